import json

import numpy as np
import pytest

from photonctl import InputError, load_target
from photonctl.calibration.program.nudges import nudged
from photonctl.calibration.program.planner import Planner
from photonctl.control import placement
from photonctl.reports import write_report
from photonctl.runs.run import Run
from tests.reports.reading import Report
from tests.support.chips import make_chip
from tests.support.circuits import custom_chip, lab_of, true_error
from tests.support.detected import astray, scaled_error

ROUTES = {0: 3, 4: 1}
TARGET = "route:0=3,4=1"
LAYER = np.array([[3.0, -1.0, 0.0], [0.5, 2.0, 1.0], [1.0, 1.0, -2.0]])
PORTS = {"inputs": [4, 1, 2], "outputs": [3, 1, 2]}


@pytest.fixture(scope="module", params=["iq", "power"])
def lab(request):
    with lab_of(make_chip("clements", 6), receiver=request.param) as lab:
        lab.controller.characterize()
        yield lab


def detected(lab):
    block = lab.bench.true_matrix()[np.ix_(PORTS["outputs"], PORTS["inputs"])]
    return scaled_error(block, LAYER, lab.bench.power_bench), np.linalg.norm(block) / np.linalg.norm(LAYER)


def test_routes_leak_little_and_take_less_heat_than_a_permutation(lab):
    run = lab.controller.program(TARGET)
    assert astray(lab.bench.true_matrix(), ROUTES).max() < 0.005
    assert run.power_mw < 0.5 * lab.controller.plan("permutation:3,0,2,4,1,5")[0].power_mw
    assert not run.drives[[name.startswith("screen") for name in lab.chip.heater_names]].any()
    assert (run.aim, run.notes) == ("routes", [])


@pytest.mark.parametrize("refine", [0, 1])
def test_a_run_gives_the_true_loss_and_worst_leak_of_each_route(lab, refine):
    # From edge to edge, so that the leaks stand well above the noise.
    run = lab.controller.program("route:0=5,5=0", refine)
    powers = np.abs(lab.bench.true_matrix()) ** 2
    assert [(route.input, route.output) for route in run.routes] == [(0, 5), (5, 0)]
    for route in run.routes:
        passed = powers[route.output, route.input]
        others = np.delete(powers[:, route.input], route.output)
        assert route.loss_db == pytest.approx(-10 * np.log10(passed), abs=0.15)
        assert route.worst_leak_db == pytest.approx(10 * np.log10(others.max() / passed), abs=1)
        assert powers[route.worst_leak_output, route.input] == pytest.approx(others.max(), rel=0.2)
        assert route.astray == pytest.approx(others.sum() / (others.sum() + passed), rel=0.2)
    assert Run.from_summary(json.loads(json.dumps(run.summary()))).routes == run.routes
    text = Report(lab.controller.store).text
    assert f"input 5 → output 0 {run.routes[1].loss_db:.2f} dB" in text.replace("−", "-")
    assert ("measured; mean" in text) == bool(refine)


def test_later_verbs_keep_the_routes(lab):
    first = lab.controller.program(TARGET)
    lab.controller.off()
    again = lab.controller.program(**placement.program_arguments(first))
    assert again.drives == pytest.approx(first.drives)
    for run in (lab.controller.restore(first.id), lab.controller.verify(), lab.controller.correct()):
        assert {route.input: route.output for route in run.routes} == ROUTES
        assert write_report(lab.controller.store, run.id).exists()
    assert astray(lab.bench.true_matrix(), ROUTES).max() < 0.005


def test_a_route_with_one_path_leaks_only_what_its_couplers_force():
    """On this chip, c8w2 crosses best at a little less than no heat, and so needs nearly a whole turn."""
    with lab_of(make_chip("reck", 8), seed=2) as lab:
        lab.controller.program("route:0=6,5=1")
        powers = np.abs(lab.bench.true_matrix()[:, 0] / lab.bench.truth.fabrication.output_gain) ** 2
        errors_rad = lab.bench.truth.coupler_error_rad.reshape(-1, 2)
    crossed = [lab.chip.geometry.cell_names.index(f"c{6 + w}w{w}") for w in range(6)]
    least = np.sum(np.sin(errors_rad[crossed].sum(axis=1)) ** 2)
    # What leaks early is spared the loss of the later MZIs, so it counts for a little more.
    assert least < powers[:6].sum() / powers.sum() < 1.3 * least


@pytest.mark.parametrize("target", [TARGET, "permutation:3,0,2,4,1,5"])
def test_powers_alone_bring_drifted_leaks_back(target):
    with lab_of(make_chip("clements", 6), receiver="power", drift_rad_per_sqrt_h=0.05) as lab:
        run = lab.controller.program(target)
        errors = []
        for _ in range(4):
            lab.bench.clock.sleep(1800)
            drifted = true_error(lab, run)
            assert lab.controller.correct().reads == 5 * 6
            errors.append((drifted, true_error(lab, run)))
    drifted, corrected = np.median(errors, axis=0)
    assert corrected < 0.6 * drifted


def test_nudges_keep_the_limits_and_the_budget(lab):
    model = lab.controller.session.models.model
    drives = lab.controller.plan(TARGET)[0].drives
    drives[0] = 10.0
    assert [setting.max() <= 10 for setting in nudged(Planner(lab.chip, model), drives)] == [True] * 3
    tight = make_chip("clements", 6, power_budget_mw=lab.chip.limits().power_mw(drives).sum() + 1)
    assert nudged(Planner(tight, model), drives) == []


def test_the_dark_levels_of_the_meters_at_a_routes_nulls_do_not_contradict_the_model():
    with lab_of(make_chip("clements", 6), "rough", receiver="power") as lab:
        assert "model-contradicted" not in lab.controller.program(TARGET, refine=1).note_codes


def test_routes_that_need_one_waveguide_are_called_out_of_reach():
    with lab_of(custom_chip("butterfly", 4), receiver="power") as lab:
        lab.controller.characterize()
        runs = lab.controller.plan([f"route:0=0,1={output}" for output in (1, 2, 3)])
    blocked = ["out-of-reach" in run.note_codes for run in runs]
    assert blocked == [run.routes[0].astray + run.routes[1].astray > 0.5 for run in runs]
    assert sum(blocked) == 1
    # Powers show no phi of a butterfly, and routes need none.
    assert not any("hidden-phases" in run.note_codes for run in runs)


@pytest.mark.parametrize(
    ("target", "problem"),
    [
        ("route:", "a route is INPUT=OUTPUT"),
        ("route:0=1,", "a route is INPUT=OUTPUT"),
        ("route:0=-1", "a route is INPUT=OUTPUT"),
        ("route:0=1=2", "a route is INPUT=OUTPUT"),
        ("route:0=6", "needs ports from 0 to 5"),
        ("route:0=1,0=2", "input 0 is in two routes"),
        ("route:0=1,2=1", "output 1 is in two routes"),
    ],
)
def test_bad_routes_are_refused(target, problem):
    with pytest.raises(InputError, match=problem):
        load_target(target, 6)


@pytest.mark.parametrize("keys", [{"inputs": [0, 1]}, {"embed": True}, {"as_detected": True}])
def test_routes_take_no_placement(keys):
    with pytest.raises(InputError, match="routes name their own ports"):
        placement.target_fields(make_chip("clements", 6), load_target(TARGET, 6), **keys)


def test_a_run_says_how_far_off_the_detectors_see_it(lab):
    run = lab.controller.program(LAYER, embed=True, **PORTS)
    error, scale = detected(lab)
    assert error > 5 * run.error
    assert (run.detected_error, run.detected_scale) == pytest.approx((error, scale), rel=0.05)
    assert "uneven-gains" in run.note_codes


def test_as_detected_makes_up_for_the_gains_and_later_verbs_keep_to_it(lab):
    first = lab.controller.program(LAYER, embed=True, as_detected=True, **PORTS)
    error, scale = detected(lab)
    assert error < 0.015
    assert first.detected_scale == pytest.approx(scale, rel=0.02)
    assert "uneven-gains" not in first.note_codes
    again = lab.controller.program(**placement.program_arguments(first))
    for run in (first, again, lab.controller.correct(), lab.controller.verify()):
        assert (run.aim, run.error) == ("as_detected", pytest.approx(run.detected_error))
        assert run.error < 0.02
    assert "left in" in Report(lab.controller.store).text


def test_refine_follows_a_gain_that_has_changed(lab, mocker):
    truth = lab.bench.truth
    gains = truth._port_gains().copy()
    gains[1, PORTS["outputs"][0]] *= 0.88
    mocker.patch.object(truth, "_port_gains", return_value=gains)
    lab.controller.program(LAYER, embed=True, as_detected=True, **PORTS)
    assert detected(lab)[0] > 0.04
    run = lab.controller.program(LAYER, 2, embed=True, as_detected=True, **PORTS)
    assert max(detected(lab)[0], run.error) < 0.02


def test_a_whole_chip_has_no_room_to_make_up_for_gains(lab):
    before = lab.bench.truth.drives.copy()
    with pytest.raises(InputError, match="to make up for the ports' gains takes 11 ports"):
        lab.controller.program("dft", as_detected=True)
    assert np.array_equal(lab.bench.truth.drives, before)
