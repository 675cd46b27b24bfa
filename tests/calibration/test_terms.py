"""What every term must keep to. A new file in `model/terms/` is tested here by itself."""

from dataclasses import replace

import numpy as np
import pytest

from photonctl.calibration.characterize.estimate import Estimate
from photonctl.calibration.characterize.linearisation import Linearisation
from photonctl.calibration.characterize.residual import Weights
from photonctl.calibration.characterize.settings import plan_drives
from photonctl.calibration.characterize.survey import Survey
from photonctl.calibration.model.catalogue import TERMS
from photonctl.calibration.model.chip_model import ChipModel
from photonctl.calibration.model.design import Design
from photonctl.calibration.model.drive_solver import DriveSolver
from photonctl.calibration.model.history import History
from photonctl.calibration.model.term import as_readings
from photonctl.calibration.model.terms.spill import Spill
from photonctl.core.errors import InputError
from photonctl.core.mesh.metrics import FreePhases
from tests.support.chips import make_chip

CHIP = make_chip("clements", 4)
DESIGN = Design(CHIP)
SETTINGS = 20


def blank_survey(readout):
    """The reads of a setting are taken at one time, since the slopes leave out what changes between them."""
    drives = plan_drives(CHIP, SETTINGS)
    inputs = np.tile(np.arange(4), (SETTINGS, 1))
    values = np.ones((SETTINGS, 4, 4), readout)
    times_s = 10.0 * np.arange(SETTINGS)
    survey = Survey(drives, inputs, values, 0, values[:0, :2], np.array([SETTINGS]))
    return replace(survey, history=History(times_s, drives), read_s=times_s[:, None] + np.full(4, 5.0))


def as_read_on(estimate, survey):
    fields = estimate.predict(survey).fields
    light = fields if survey.has_fields else np.abs(fields) ** 2
    return replace(survey, values=as_readings(estimate.terms, light, survey.launched))


def linearised(estimate, survey):
    survey = as_read_on(estimate, survey)
    return Linearisation(
        estimate, estimate.predict(survey), estimate.residual(survey, Weights.initial(survey))
    )


def disturbed(term, random, part):
    beliefs = term.beliefs(np.ones(DESIGN.heaters, bool))
    step = {name: random.normal(0, part * beliefs[name].sd, len(one)) for name, one in term.values.items()}
    return term.moved(step, Estimate.nominal(DESIGN).heating(np.zeros((1, DESIGN.heaters))))


def chip_with(kind, readout):
    """Its crosstalk is weak, since a slope may leave out what a heater's change does to its neighbours."""
    random = np.random.default_rng(0)
    estimate = Estimate.nominal(DESIGN)
    for term in estimate.terms:
        estimate = estimate.with_term(disturbed(term, random, 0.02))
    estimate = estimate.with_values(offset=random.uniform(0, 7, len(DESIGN.offset_segments)))
    certain = np.full(DESIGN.distances.matrix_shape, 4e-5, np.float32)
    spill, _ = estimate[Spill].with_pairs_chosen(estimate.alive, np.zeros(0), 0 * certain, certain)
    estimate = estimate.with_term(spill)
    if kind.optional:
        term = next(kind.proposals(linearised(estimate, blank_survey(readout)).point))
        estimate = estimate.with_term(disturbed(term, random, 0.2))
    return estimate


def pytest_generate_tests(metafunc):
    if "kind" in metafunc.fixturenames:
        cases = {
            f"{name}-{readout.__name__}": (kind, readout)
            for readout in (complex, float)
            for name, kind in TERMS.items()
            if any(kind.proposals(linearised(Estimate.nominal(DESIGN), blank_survey(readout)).point))
        }
        assert {kind for kind, _ in cases.values()} == set(TERMS.values())
        metafunc.parametrize(("kind", "readout"), cases.values(), ids=cases)


def test_push_matches_a_difference_quotient_and_pull_is_its_adjoint(kind, readout):
    random = np.random.default_rng(1)
    estimate = chip_with(kind, readout)
    linear = linearised(estimate, blank_survey(readout))
    weights = linear.residual.weights
    for name, value in estimate[kind].values.items():
        few = len(value) <= 6
        for entries in np.eye(len(value)) if few else random.normal(size=(2, len(value))):
            step = estimate.joined({name: entries * estimate[kind].beliefs(estimate.alive)[name].sd})
            step *= min(1e-3 / np.abs(linear.push(step)).max(), 0.02)
            pushed = linear.push(step)
            survey = as_read_on(linear.moved(step), linear.residual.survey)
            quotient = estimate.residual(survey, weights).weighed()
            expected = linear.residual.weigh(pushed.copy())
            assert np.linalg.norm(quotient - expected) < 0.04 * np.linalg.norm(expected), name
            assert linear.pull(expected) @ step == pytest.approx(np.vdot(expected, pushed), rel=1e-3), name


def test_a_stored_model_predicts_what_the_fit_does_and_gives_the_fit_back(kind, readout):
    estimate = chip_with(kind, readout)
    settled = replace(blank_survey(readout), history=None, read_s=None)
    model = ChipModel.from_arrays(CHIP, estimate.model().to_arrays())
    model = replace(model, basis="fields" if readout is complex else "powers")
    survey = as_read_on(estimate, settled)
    predicted = np.array([model.predict(drives) for drives in survey.drives])
    light = predicted if readout is complex else np.abs(predicted) ** 2
    assert model.as_light(survey.values.swapaxes(1, 2)) == pytest.approx(light, abs=1e-5)
    again = as_read_on(Estimate.of_model(DESIGN, model), blank_survey(readout))
    assert again.values == pytest.approx(as_read_on(estimate, blank_survey(readout)).values, abs=1e-5)
    assert estimate[kind].describe()


def test_a_term_holds_in_any_unit_of_the_readings(kind, readout):
    estimate = chip_with(kind, readout)
    survey = as_read_on(estimate, blank_survey(readout))
    scaled = as_read_on(estimate.in_units_of(7.0), survey)
    assert scaled.values == pytest.approx(survey.in_units_of(7.0).values, abs=1e-7)


def test_the_drives_are_solved_through_the_term(kind, readout):
    model = chip_with(kind, readout).model()
    solver = DriveSolver(model.heaters, CHIP.limits(), FreePhases.of_sides(4))
    wanted_rad = model.heaters.phases_rad(0.8 * plan_drives(CHIP, 2)[1] + 1)
    missed_rad = model.heaters.phases_rad(solver.solve(wanted_rad).drives) - wanted_rad
    assert np.exp(1j * solver.gauge.push(missed_rad).segments_rad) == pytest.approx(1, abs=1e-4)


def test_inputs_that_are_lit_together_add_their_fields():
    estimate = chip_with(Spill, complex)
    survey = blank_survey(complex)
    together = survey.launched.copy()
    together[:, 0, 2] = True
    apart = linearised(estimate, survey)
    both = linearised(estimate, replace(survey, together=together))
    assert both.residual.fields[:, 0] == pytest.approx(apart.residual.fields[:, [0, 2]].sum(axis=1))
    step = estimate.joined({"angle": np.ones(1)})
    assert both.push(step)[:, 0] == pytest.approx(apart.push(step)[:, [0, 2]].sum(axis=1), abs=1e-5)


def test_a_model_with_a_term_of_a_later_version_is_refused_by_name():
    arrays = Estimate.nominal(DESIGN).model().to_arrays() | {"tides.value.height": np.ones(1)}
    with pytest.raises(InputError, match=r"'tides'.*upgrade"):
        ChipModel.from_arrays(CHIP, arrays)
