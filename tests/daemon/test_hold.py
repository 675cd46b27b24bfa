import numpy as np
import pytest

import photonctl
from photonctl.config.hold_spec import HoldSpec
from photonctl.core.errors import InstrumentError
from photonctl.daemon.work import hold
from tests.support.drifting_day import simulate

DRIFT = {"drift_rad_per_sqrt_h": 0.05}


def true_error(lab, target="haar:1"):
    return photonctl.compare(lab.bench.true_matrix(), photonctl.load_target(target, 4).matrix).error


def jolt(lab, size_rad):
    """Every phase jumps, as when the chip is knocked."""
    truth = lab.bench.truth
    truth.fabrication.offset_rad[:] += np.random.default_rng(0).normal(0, size_rad, truth.circuit.slots)
    truth.set_drives(truth.drives)


def kinds_of_runs(lab):
    return [run.kind for run in lab.service.controller.store.runs()][::-1]


def holding(make_lab, effects=None, **settings):
    lab = make_lab(hold=settings, effects=effects).open()
    lab.do("program", target="haar:1", refine=1)
    return lab


def test_hold_keeps_a_chip_that_would_drift_away():
    left, held = (simulate("clements", "program", 8, 3, 0.015, enabled) for enabled in (False, True))
    assert left.errors[-1] > 3 * left.errors[0]
    assert np.mean(held.errors <= 1.5 * held.errors[0]) >= 0.99
    assert left.corrections == 0 < held.corrections


def test_a_steady_chip_is_probed_but_not_moved_and_no_probe_is_stored_as_a_run(make_lab):
    lab = holding(make_lab)
    lab.bench.calls.clear()
    lab.pass_time(630)
    assert (lab.status.hold.state, lab.status.hold.probes) == ("holding", 10)
    assert "set_drives" not in lab.bench.calls
    assert kinds_of_runs(lab) == ["characterize", "program"]


def test_hold_is_off_unless_asked_for(lab):
    lab.do("program", target="haar:1")
    lab.pass_time(600)
    assert (lab.status.hold.state, lab.status.hold.probes) == ("off", 0)
    lab.service.set_hold(HoldSpec(tolerance=0.05))
    lab.step()
    assert (lab.status.hold.state, lab.status.hold.probes, lab.status.hold.tolerance) == ("holding", 1, 0.05)
    lab.do("off")
    lab.pass_time(600)
    assert (lab.status.hold.state, lab.status.hold.probes, lab.bench.heated) == ("waiting", 1, False)


def test_corrections_are_small_steps_and_only_the_newest_are_kept(make_lab, monkeypatch):
    monkeypatch.setattr(hold, "KEPT_CORRECTIONS", 2)
    lab = holding(make_lab, DRIFT)
    first_mw = lab.bench.truth.powers_mw()
    lab.pass_time(1800)
    assert lab.status.hold.corrections > 3
    assert kinds_of_runs(lab) == ["characterize", "program", "correct", "correct", "correct"]
    # A heater that is almost cold may drift out of its range, and then has to go a whole turn.
    assert np.abs(lab.bench.truth.powers_mw() - first_mw)[first_mw > 1].max() < 1


@pytest.mark.parametrize("kind", ["program", "restore"])
def test_drift_from_before_a_job_does_not_loosen_the_tolerance(make_lab, kind):
    lab = holding(make_lab)
    first = lab.status.hold.first_error
    lab.do("off")
    jolt(lab, 0.05)
    lab.do(kind, **({"target": "haar:1"} if kind == "program" else {}))
    lab.pass_time(130)
    assert lab.status.hold.first_error < 1.3 * first
    assert true_error(lab) < 1.5 * first


def test_a_jump_raises_an_alarm_and_leaves_the_model_alone(make_lab):
    lab = holding(make_lab)
    jolt(lab, 1.0)
    lab.pass_time(300)
    assert (lab.status.hold.state, lab.status.hold.corrections) == ("alarm", 0)
    assert "above the tolerance" in lab.status.hold.message
    assert (lab.status.state, kinds_of_runs(lab)) == ("idle", ["characterize", "program"])


def test_a_jump_is_mended_by_a_new_characterization_if_so_configured(make_lab):
    lab = holding(make_lab, fallback="characterize")
    first = lab.status.hold.first_error
    jolt(lab, 1.0)
    lab.pass_time(130)
    assert kinds_of_runs(lab)[:4] == 2 * ["characterize", "program"]
    assert (lab.status.hold.state, lab.status.hold.first_error) == ("holding", first)
    assert true_error(lab) < 1.5 * first


def test_a_tolerance_out_of_reach_is_tried_once_and_then_only_alarmed(make_lab):
    lab = holding(make_lab, tolerance=1e-4, fallback="characterize", interval_s=600)
    lab.pass_time(3 * 3600)
    assert lab.status.hold.state == "alarm"
    assert kinds_of_runs(lab).count("characterize") == 2
    assert lab.status.hold.corrections <= 2


def test_turning_hold_off_cancels_its_fallback_and_puts_the_drives_back(make_lab):
    lab = holding(make_lab, fallback="characterize")
    good = lab.bench.truth.drives.copy()
    jolt(lab, 1.0)
    lab.bench.before["set_drives"] = lambda: lab.service.set_hold(HoldSpec(enabled=False))
    lab.pass_time(61)
    assert lab.service.controller.store.runs()[0].state == "cancelled"
    np.testing.assert_array_equal(lab.bench.truth.drives, good)
    assert lab.status.state == "idle"


def test_a_blocked_beam_is_an_alarm_that_passes(make_lab):
    lab = holding(make_lab)
    truth = lab.bench.truth
    lit, truth.spec = truth.spec, truth.spec.model_copy(update={"source_amplitude": 0.0})
    lab.pass_time(61)
    assert (lab.status.hold.state, lab.bench.heated) == ("alarm", True)
    assert "no light" in lab.status.hold.message
    truth.spec = lit
    lab.pass_time(61)
    assert lab.status.hold.state == "holding"


def test_a_fault_in_a_probe_makes_the_bench_safe(make_lab):
    lab = holding(make_lab)
    lab.bench.fail("read_outputs", InstrumentError("receiver", "READ?", "no answer"))
    lab.pass_time(61)
    assert (lab.status.state, lab.status.hold.state, lab.bench.heated) == ("paused", "waiting", False)


def test_with_no_model_hold_alarms_and_characterizes_nothing(make_lab):
    lab = make_lab(hold={}, heaters={"exact": True}, effects={"profile": "paper", **DRIFT}).open()
    lab.do("calibrate", target="haar:1")
    lab.pass_time(600)
    assert "hold needs a model" in lab.status.hold.message
    assert kinds_of_runs(lab) == ["calibrate"]


def test_a_partial_target_is_held(make_lab):
    lab = make_lab(hold={}, effects=DRIFT).open()
    target = photonctl.load_target("haar:1", 4).matrix[:, :2]
    matrix = {"real": target.real.tolist(), "imag": target.imag.tolist()}
    lab.do("program", target=matrix, inputs=[3, 1], refine=1)
    lab.pass_time(1800)
    assert lab.status.hold.corrections > 0
    assert photonctl.compare(lab.bench.true_matrix(), target, inputs=np.array([3, 1])).error < 0.03


def test_hold_stays_off_where_a_person_moves_the_fibre(make_lab):
    lab = make_lab(ports=2, hold={})
    lab.bench.manual_input = True
    lab.open()
    assert (lab.status.hold.state, "by hand" in lab.status.hold.message) == ("off", True)


def test_hold_waits_for_slow_heat_and_does_not_take_it_for_drift(make_lab):
    slow = {"thermal_resistance_c_per_w": 5, "stretch_rad_per_k": 0.015, "heater_settle_s": 3}
    lab = make_lab(hold={"interval_s": 10, "tolerance": 0.03}, effects=slow).open()
    settle_s = lab.do("program", target="haar:1").result["settle_s"]
    assert settle_s > 20
    lab.pass_time(settle_s - 2)
    assert lab.status.hold.probes == 0
    assert "heat that is still arriving" in lab.status.hold.message
    lab.pass_time(300)
    status = lab.status.hold
    assert (status.probes > 10, status.corrections, status.message) == (True, 0, None)
