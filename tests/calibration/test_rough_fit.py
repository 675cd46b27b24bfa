"""Fits of chips with effects beyond the basic terms, against the simulator's truth."""

from dataclasses import replace

import numpy as np
import pytest

from photonctl.calibration.characterize import settings
from photonctl.calibration.characterize.appraisal import appraised
from photonctl.calibration.characterize.fit import fit_model
from photonctl.calibration.characterize.planned import loss_floor
from photonctl.calibration.characterize.survey import Survey
from photonctl.calibration.model.uncertainty import doubt_at_setting
from photonctl.calibration.program.goal import Goal
from photonctl.core.mesh.metrics import compare, port_levels
from photonctl.targets.named import haar_unitary
from tests.support.labs import floor, lab, truth

SLOW = {"heater_settle_s": 1, "read_time_s": 1}


def characterized(one):
    run = one.controller.characterize()
    return Survey.from_arrays(one.controller.store.survey(run.id)), one.controller.session.models.model


def true_miss(one, model, drives):
    one.bench.set_drives(drives)
    true, predicted = one.bench.true_matrix(settled=True), model.predict(drives)
    rows, columns = port_levels(predicted)
    return compare(true, rows[:, None] * predicted * columns, model.unseen_ports).error


def terms_of(model):
    return {term.name: term for term in model.optional_terms}


@pytest.mark.parametrize("receiver", ["iq", "power"])
def test_program_aims_at_the_settled_chip_and_slow_heat_is_not_taken_for_loose_fibres(receiver):
    with lab("clements", 6, "rough", 1, receiver=receiver, **SLOW) as one:
        survey, model = characterized(one)
        assert model.basis == {"iq": "fields", "power": "powers"}[receiver]
        assert model.heaters.lags_s[0] == pytest.approx(30, rel=0.2)
        assert model.budget["slow_heat"] > model.held_out_error
        target = haar_unitary(6, 1)
        run = one.controller.program(target)
        error = truth(one, target).error
        assert error < 1.3 * floor(one, target)
        assert 1 / 1.4 < error / run.error < 1.4
        without_times = fit_model(one.chip, replace(survey, history=None, read_s=None)).model
        assert not without_times.heaters.lags_s
        assert model.held_out_error < without_times.held_out_error < 0.2


@pytest.mark.parametrize(
    ("effects", "name"),
    [
        ({"ground_bus_ohm": 0.5}, "ground_bus"),
        ({"dac_zero_mv": 60}, "free_law"),
        ({"dark_level": 3e-3}, "dark"),
        ({"substrate_light": 3e-3}, "stray_light"),
        ({"neighbour_light": 0.01}, "neighbours"),
        ({"receiver_compression": 0.3}, "compression"),
        ({"loss_db_per_pi": 0.1}, "phase_loss"),
    ],
)
def test_an_effect_is_found_by_its_own_term(effects, name):
    with lab("clements", 5, "lab", 0, receiver="power", **effects) as one:
        _, model = characterized(one)
        assert max(terms_of(model), key=model.budget.get) == name
        assert model.held_out_error < model.budget[name] / 2


@pytest.mark.parametrize("receiver", ["iq", "power"])
def test_a_plain_chip_keeps_no_optional_term_and_is_judged_on_planned_settings(receiver):
    with lab("clements", 6, "packaged", 0, receiver=receiver) as one:
        survey, model = characterized(one)
        assert not model.optional_terms
        assert not model.alternatives
        target = haar_unitary(6, 0)
        one.controller.program(target)
        assert loss_floor(model, survey.drives[survey.fitted :]) == pytest.approx(floor(one, target), rel=0.4)
        # Random drives send little light across the whole mesh, and a random unitary as much as anywhere.
        across = [abs(model.predict(drives)[[0, 5], [5, 0]]) ** 2 for drives in survey.drives]
        assert np.mean(across[survey.fitted :]) > 2 * np.mean(across[: survey.round_ends[0]])


@pytest.mark.parametrize("receiver", ["iq", "power"])
def test_the_held_out_error_is_the_true_one_from_both_sides(receiver):
    with lab("clements", 6, "packaged", 2, receiver=receiver, facet_reflection=0.03) as one:
        _, model = characterized(one)
        plans = [one.controller.plan(f"haar:{seed}")[0] for seed in range(6)]
        miss = np.sqrt(np.mean([true_miss(one, model, plan.drives) ** 2 for plan in plans]))
        assert 1 / 1.4 < model.held_out_error / miss < 1.4


def test_later_rounds_vary_the_total_power_and_keep_the_limits():
    with lab("clements", 8, "lab", 0) as one:
        limits = one.chip.limits()
        even, leaning = (settings.plan_drives(one.chip, 40, leaning=part) for part in (0, 1))
        totals_mw = [[limits.power_mw(setting).sum() for setting in drives] for drives in (even, leaning)]
        assert np.std(totals_mw[1]) > 2 * np.std(totals_mw[0])
        assert (leaning <= limits.highest).all()


def test_a_fit_of_sweeps_says_that_it_does_not_know_other_settings():
    with lab("clements", 3, "packaged", 0, receiver="power") as one:
        swept = np.linspace(0, 8.5, 12)[:, None, None] * np.eye(9)[:6]
        drives = np.random.default_rng(0).permutation(swept.reshape(-1, 9))
        values = np.empty((len(drives), 3, 3))
        for setting, port in np.ndindex(len(drives), 3):
            one.bench.set_drives(drives[setting])
            one.bench.set_input(np.eye(3, dtype=complex)[port])
            values[setting, port] = one.bench.read_powers()
        inputs = np.tile(np.arange(3), (len(drives), 1))
        model = appraised(
            fit_model(one.chip, Survey(drives, inputs, values, 8, values[:0, :2], np.array([72])))
        )
        doubts, misses = [], []
        for setting in settings.plan_drives(one.chip, 6) * ~model.dead:
            rows, columns = port_levels(predicted := model.predict(setting))
            goal = Goal(rows[:, None] * predicted * columns, np.arange(3), model.unseen_ports)
            doubts.append(doubt_at_setting(model, setting, goal.levelled))
            misses.append(true_miss(one, model, setting))
        assert np.mean(misses) > 3 * model.held_out_error
        assert np.mean(misses) < 1.4 * np.mean(doubts) < 10 * np.mean(misses)


def test_heaters_that_are_read_before_they_settle_are_fitted_as_slow_heat():
    with lab("clements", 5, "packaged", 1, thermal_time_constant_s=0.005, receiver="power") as one:
        _, model = characterized(one)
        assert model.heaters.lags_s[0] == pytest.approx(0.005, rel=0.5)
        target = haar_unitary(5, 1)
        run = one.controller.program(target)
        assert truth(one, target).error < 1.4 * run.error
