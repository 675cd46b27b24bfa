"""Circuits with multiport couplers, from a cold start."""

import numpy as np
import pytest

from photonctl.calibration.characterize.multiport_search import MultiportSearch
from photonctl.calibration.characterize.settings import plan_drives
from photonctl.calibration.characterize.survey import Survey
from photonctl.calibration.characterize.unmixed_multiports import guessed_phases
from photonctl.core.mesh.metrics import FreePhases
from photonctl.reports.health import health_of
from tests.support.chips import make_chip
from tests.support.circuits import lab_of, multiport_layers, true_error

FOUR = {"multiport": [0, 1, 2, 3]}
HEATERS = [{"heater": f"h{w}", "waveguide": w} for w in range(4)]
PAIRS = [{"coupler": [0, 1]}, {"coupler": [2, 3]}]


@pytest.mark.parametrize("receiver", ["power", "iq"])
def test_multiports_that_are_not_unitary_are_fitted_and_programmed(receiver):
    chip = multiport_layers(3)
    with lab_of(chip, receiver=receiver, multiport_matrix="random", multiport_spread=0.1) as lab:
        fitted = lab.controller.characterize()
        assert fitted.error < 0.004
        assert "hidden-phases" not in fitted.note_codes
        lab.controller.set(drives=(drives := plan_drives(chip, 1, seed=9)[0]))
        true = lab.bench.true_matrix()
        assert np.abs(lab.controller.model.predict(drives)) == pytest.approx(np.abs(true), abs=0.005)
        left, _, right = np.linalg.svd(true)
        run = lab.controller.program(left @ right)
        assert run.error == pytest.approx(true_error(lab, run), rel=0.1)
        assert run.error < 0.15
        assert not health_of(chip, lab.controller.session.models.model).coupler_error_rad.outliers


def test_a_dead_heater_between_multiports_is_named():
    with lab_of(multiport_layers(2), receiver="power", dead_heaters=["L1w2"]) as lab:
        assert lab.controller.characterize().dead_heaters == ["L1w2"]


def test_the_search_has_the_gradient_of_its_miss():
    circuit = [*HEATERS[:2], {"crossing": [0, 2]}, {"multiport": [0, 1, 3]}, HEATERS[2], PAIRS[1], FOUR]
    chip = make_chip("custom", 4, circuit=circuit)
    random = np.random.default_rng(0)
    lit = random.random((20, 1, 4)) < [1, 0.5, 0.5, 0.5]
    powers = random.random((20, 1, 4))
    drives = plan_drives(chip, 20)
    survey = Survey(drives, lit.argmax(-1), powers, 0, powers[:0], np.array([20]), together=lit, unread=(1,))
    search = MultiportSearch(chip, survey, random)
    guesses = search._start(with_dead_heater=False)
    gradient = search._misses(guesses, np.arange(20))[1]
    for name in guesses._fields[:-1]:
        step = random.normal(0, 1e-3, getattr(guesses, name).shape).astype(np.float32)
        above, below = (
            search._misses(guesses._replace(**{name: getattr(guesses, name) + way}), np.arange(20))[0]
            for way in (step, -step)
        )
        assert (above - below) / 8 == pytest.approx(np.vecdot(getattr(gradient, name), step), abs=2e-5), name


@pytest.mark.parametrize(
    ("circuit", "linked", "fields", "guessed"),
    [
        ([FOUR, *HEATERS, *PAIRS], [], False, True),
        ([FOUR, *HEATERS, *PAIRS], [], True, False),
        ([FOUR, *HEATERS, *PAIRS, {"coupler": [1, 2]}], [], False, False),
        ([FOUR, *HEATERS, FOUR], [], False, False),
        ([*HEATERS, FOUR], [0, 1], False, True),
        ([*HEATERS, FOUR], [0, 1, 2, 3], False, False),
    ],
)
def test_a_multiport_is_in_doubt_unless_one_of_its_sides_interferes(circuit, linked, fields, guessed):
    unseen = FreePhases.of_sides(4, inputs=True, outputs=not fields).but_inputs(linked)
    assert bool(len(guessed_phases(make_chip("custom", 4, circuit=circuit), unseen))) == guessed


def test_the_predicted_error_counts_that_doubt():
    chip = make_chip("custom", 4, circuit=[FOUR, *HEATERS[::2], *PAIRS])
    with lab_of(chip, receiver="power", multiport_matrix="random") as lab:
        run = lab.controller.characterize()
    assert "hidden-phases" in run.note_codes
    assert run.error > 0.1
