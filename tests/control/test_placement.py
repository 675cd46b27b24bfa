import numpy as np
import pytest

from photonctl import InputError
from photonctl.control import placement
from photonctl.control.goals import goal_of
from photonctl.targets import Target
from photonctl.targets.named import haar_unitary
from tests.support.chips import make_chip
from tests.support.circuits import lab_of

INPUTS, OUTPUTS = [4, 1, 2], [0, 5, 3]
SMALL = haar_unitary(3, 1)
LAYER = np.array([[3.0, -1.0, 0.0], [0.5, 2.0, 1.0]])


@pytest.fixture(scope="module")
def lab():
    with lab_of(make_chip("clements", 6), "lab") as lab:
        lab.controller.characterize()
        yield lab


def on_chip(lab):
    """The true matrix without the ports' gains, by another way than the metrics take."""
    made = lab.bench.truth.fabrication
    return lab.bench.true_matrix() / np.abs(np.outer(made.output_gain, made.input_gain))


def distance(block, wanted):
    fitted = block * np.vdot(block, wanted) / np.vdot(block, block)
    return np.linalg.norm(fitted - wanted) / np.linalg.norm(wanted)


def test_a_target_goes_on_the_chosen_ports_and_later_verbs_keep_it(lab):
    first = lab.controller.program(SMALL, inputs=INPUTS, outputs=OUTPUTS)
    columns = on_chip(lab)[:, INPUTS]
    assert distance(columns[OUTPUTS], SMALL) < 0.06
    assert np.linalg.norm(np.delete(columns, OUTPUTS, axis=0)) < 0.03
    lab.controller.off()
    for run in (first, lab.controller.restore(), lab.controller.verify(), lab.controller.correct()):
        assert (run.inputs, run.outputs, run.scale) == (INPUTS, OUTPUTS, None)
        assert run.error < 0.02


def test_light_that_leaks_to_other_outputs_counts(lab):
    (run,) = lab.controller.plan(np.eye(2), inputs=[0, 1], outputs=[0, 1])
    leaking = np.kron([[0.96, 0.28, 0], [-0.28, 0.96, 0], [0, 0, 1]], np.eye(2)).astype(complex)
    assert goal_of(lab.chip, run).metrics(leaking).error == pytest.approx(np.hypot(0.04, 0.28))


def test_a_matrix_that_is_not_unitary_is_embedded_only_when_asked(lab):
    with pytest.raises(InputError):
        lab.controller.program(LAYER, inputs=INPUTS, outputs=[3, 1])
    first = lab.controller.program(LAYER, inputs=INPUTS, outputs=[3, 1], embed=True)
    assert first.scale == pytest.approx(1 / np.linalg.norm(LAYER, 2))
    assert distance(on_chip(lab)[np.ix_([3, 1], INPUTS)], LAYER) < 0.06
    again = lab.controller.program(**placement.program_arguments(first))
    for run in (first, lab.controller.verify(), again):
        assert (run.outputs, run.scale) == ([3, 1], pytest.approx(first.scale))
        assert run.target[[3, 1]] == pytest.approx(first.scale * LAYER)
        assert run.error < 0.02


@pytest.mark.parametrize(
    ("matrix", "keys", "problem"),
    [
        (SMALL, {"outputs": [0, 0, 1]}, "outputs must name 3 different ports"),
        (SMALL, {"outputs": [0, 1, 6]}, "from 0 to 5"),
        (SMALL, {"outputs": [0, 1, 2.0]}, "outputs must name"),
        (SMALL, {"outputs": []}, "outputs must be a list"),
        (SMALL, {"outputs": [0, 1]}, "the target is 3×3"),
        (np.diag([4.0, 3, 2, 1]), {"embed": True}, "takes 7 ports"),
        (np.ones((7, 2)), {"embed": True}, "the chip has 6 ports"),
        (np.zeros((2, 2)), {"embed": True}, "all zeros"),
    ],
)
def test_what_does_not_fit_is_refused(lab, matrix, keys, problem):
    with pytest.raises(InputError, match=problem):
        lab.controller.program(matrix, **keys)


def test_only_connected_inputs_are_set():
    chip = make_chip("clements", 4, connected_inputs=[3, 1])
    whole = haar_unitary(4, 0)
    fields = placement.target_fields(chip, Target(whole))
    assert fields["inputs"] == [1, 3]
    assert fields["target"] == pytest.approx(whole[:, [1, 3]])
    assert placement.target_fields(chip, Target(whole[:, :1]))["inputs"] == [1]
    with pytest.raises(InputError, match="needs input 0, but the chip's connected_inputs are 1, 3"):
        placement.target_fields(chip, Target(whole[:, :2]), inputs=[0, 1])
