"""Chips with meters on only some of their outputs."""

import numpy as np
import pytest

from photonctl import InputError
from photonctl.calibration.characterize.readouts import residual_of
from photonctl.calibration.characterize.residual import Weights
from photonctl.calibration.characterize.survey import Survey
from photonctl.calibration.model.reconcile import reconcile
from photonctl.core.mesh.metrics import compare
from photonctl.reports.health import health_of
from photonctl.targets.named import haar_unitary
from tests.support.chips import make_chip
from tests.support.circuits import lab_of, true_error

CHIP = make_chip("clements", 4, connected_outputs=[1, 0])


@pytest.fixture(scope="module", params=["power", "iq"])
def lab(request):
    with lab_of(CHIP, receiver=request.param) as lab:
        assert lab.controller.characterize().error < 0.005
        yield lab


def test_a_target_is_set_and_judged_on_the_rows_that_are_read(lab):
    run = lab.controller.program("haar:1")
    assert "connected-outputs" in run.note_codes
    assert true_error(lab, run) < 0.015
    assert 0.4 < true_error(lab, run) / run.error < 2
    measured = lab.controller.verify()
    assert measured.unread_outputs == [2, 3]
    assert measured.error < 0.015
    assert measured.measured[:2].all()
    assert not measured.measured[2:].any()


def test_heaters_whose_light_reaches_no_meter_stay_off_and_are_not_called_dead(lab):
    beyond = ["screen2", "screen3"]
    run = lab.controller.plan("haar:2")[0]
    assert not run.drives[[CHIP.heater_index[name] for name in beyond]].any()
    health = health_of(CHIP, lab.controller.session.models.model)
    assert set(beyond) <= set(health.unseen)
    assert not health.dead
    assert np.isnan(health.port_level_db.values).tolist() == [False] * 6 + [True] * 2


def test_a_measurement_shows_a_chip_that_has_changed(lab):
    run = lab.controller.program("haar:1")
    model = lab.controller.session.models.model
    moved = run.drives * (1 + 0.01 * np.random.default_rng(0).standard_normal(len(run.drives)))
    lab.controller.set(drives=moved)
    found = reconcile(model, run.drives, lab.controller.measure())
    true = lab.bench.true_matrix()
    assert (
        compare(np.abs(found.matrix), np.abs(run.target) * CHIP.is_seen[:, None], outputs=[0, 1]).error
    ) == pytest.approx(
        compare(np.abs(true), np.abs(run.target) * CHIP.is_seen[:, None], outputs=[0, 1]).error, rel=0.25
    )


@pytest.mark.parametrize(
    ("target", "placed", "problem"),
    [
        ("route:0=3", {}, "needs output 3, but the chip's connected_outputs are 0, 1"),
        ("dft", {"inputs": [0, 1], "outputs": [1, 2]}, "needs output 2"),
        (np.eye(4)[:, 3:], {"inputs": [0]}, "sends no light to the chip's connected_outputs"),
    ],
)
def test_a_target_that_no_meter_can_judge_is_refused(target, placed, problem):
    with lab_of(CHIP) as lab, pytest.raises(InputError, match=problem):
        lab.controller.program(target, **placed)


def test_one_meter_on_one_mzi_is_enough():
    chip = make_chip("clements", 2, connected_inputs=[0], connected_outputs=[1])
    with lab_of(chip, receiver="power") as lab:
        lab.controller.characterize()
        for share in (0.2, 0.9):
            run = lab.controller.program(np.sqrt([[1 - share], [share]]))
            assert true_error(lab, run) < 0.005


@pytest.mark.parametrize("as_read", [lambda fields: fields, lambda fields: np.abs(fields) ** 2])
def test_the_total_of_some_outputs_counts_as_a_miss_and_the_rest_do_not(as_read):
    """With a free gain for each read, any model would fit one meter exactly."""
    fields = haar_unitary(3, 0)[None]

    def miss(read, unread):
        values = as_read(read * ~np.isin(range(3), unread))
        survey = Survey(
            np.zeros((1, 1)), np.arange(3)[None], values, 0, values[:0], np.ones(1), unread=unread
        )
        return residual_of(survey, fields, Weights(survey.taken, softening=1e-12)).squared_miss(False)

    assert miss(fields, (2,)) < 1e-12
    assert miss(1.1 * fields, ()) < 1e-12
    assert miss(1.1 * fields, (2,)) > 0.009


@pytest.mark.parametrize("inputs", [[0, 1, 2, 3], [0, 2]])
def test_with_no_model_the_ports_are_taken_for_equal(inputs):
    unitary = np.fft.fft(np.eye(4)) / 2
    is_read = np.outer([1, 0, 1, 0], np.isin(range(4), inputs))
    assert np.abs(reconcile(None, None, 3 * unitary * is_read).matrix[:, inputs] / 3)[::2] == pytest.approx(
        0.5
    )
    levelled = compare(
        reconcile(None, None, 3 * unitary * is_read).matrix,
        (unitary * is_read)[:, inputs],
        inputs=np.array(inputs),
        outputs=np.array([0, 2]),
    )
    assert levelled.error < 1e-9


def test_the_command_line_shows_only_the_connected_outputs(cli, tmp_path):
    (tmp_path / "chip.yaml").write_text(
        "chip: {name: few, mesh: clements, ports: 4, connected_outputs: [2],\n"
        "  heaters: {resistance_ohm: 1500, p_pi_mw: 20, max_v: 10}}\n"
        "bench: {kind: simulated, receiver: power}\n"
    )
    assert [line[0] for line in cli("read", "chip.yaml", "--input", 0)[1].splitlines()[1:]] == ["2"]
    status, out, _ = cli("check", "chip.yaml")
    assert status == 0
    assert "every connected output is lit" in out
