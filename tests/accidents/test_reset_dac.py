"""A DAC that is reset, or set by hand, behind the back of a controller or a daemon that stays open."""

import numpy as np
import pytest

from photonctl import Controller, HardwareError, InputError
from photonctl.core.clock import VirtualClock
from photonctl.daemon.service import Service
from photonctl.daemon.work.bench_monitor import CHECK_INTERVAL_S
from photonctl.daemon.work.jobs import JOB_REQUEST
from photonctl.sim_backend.emulators.faults import Fault


@pytest.fixture
def controller(lab):
    lab.config["bench"]["heaters"]["max_slew_v_per_s"] = 300
    with Controller(lab.chip()) as controller:
        controller.first = controller.program("haar:1")
        yield controller


def reset(lab):
    for command in ("VALL=0", "VMAXALL=12", "IMAXALL=24"):
        lab.by_hand(command)
    lab.rack.drive_log.drives.clear()


def turn_knob(lab):
    """Gives the heater that it halves."""
    name = lab.chip().heater_names[lab.rack.drives().argmax()]
    lab.rack.inject(Fault("knob", lab.dac_name, value=0.5))
    return name


def assert_on(lab, run):
    assert lab.rack.drives() == pytest.approx(run.drives, abs=1e-3)
    assert (lab.unguarded_drives(), lab.unguarded_pins()) == ([], [])


@pytest.mark.parametrize(
    "verb",
    [
        lambda controller: controller.program("haar:1"),
        lambda controller: controller.program("haar:2"),
        lambda controller: controller.restore(),
        lambda controller: controller.set(drives=controller.first.drives),
    ],
    ids=["same target", "next target", "restore", "set"],
)
def test_after_a_reset_a_verb_sets_the_limits_then_ramps_from_zero_and_says_so(lab, controller, verb):
    reset(lab)
    run = verb(controller)
    assert_on(lab, run)
    assert next(drive.value for drive in lab.rack.drive_log.drives if drive.value) <= 3.001
    assert "reset" in run.notes[run.note_codes.index("drives-changed")]
    assert (run.error or 0.0) < 0.1
    assert "drives-changed" not in controller.program("haar:1").note_codes


@pytest.mark.parametrize("command", ["IMAXALL=24", "VMAX4=12"])
def test_a_limit_that_alone_was_changed_is_set_again(lab, controller, command):
    lab.by_hand(command)
    assert lab.unguarded_pins()
    facts = controller.status()
    assert (facts["run_id"], "limits" in facts["notice"]) == (controller.first.id, True)
    assert_on(lab, controller.first)


def test_a_change_too_small_to_see_is_undone_by_programming_again(lab, controller):
    lab.rack.inject(Fault("knob", lab.dac_name, value=0.98))
    assert_on(lab, controller.program("haar:1"))


def test_status_says_that_the_heaters_are_off_and_why(lab, controller):
    reset(lab)
    facts = controller.status()
    assert (facts["heaters"], facts["run_id"], "reset" in facts["notice"]) == ("off", None, True)
    controller.close()
    assert f"run {controller.first.id}: they are off" in lab.run("status").output


def test_one_heater_that_was_turned_is_named_and_stays_as_it_was_turned(lab, controller):
    name = turn_knob(lab)
    turned = lab.rack.drives()
    facts = controller.status()
    assert (facts["heaters"], facts["error"], name in facts["notice"]) == ("on", None, True)
    with pytest.raises(InputError, match=name):
        controller.correct()
    assert name in "".join(controller.verify().notes)
    assert controller.status()["model"]["doubt"] is None
    controller.update_model()
    assert lab.rack.drives() == pytest.approx(turned, abs=0.01)


def test_off_after_a_reset_heats_nothing(lab, controller):
    reset(lab)
    controller.off()
    assert not any(drive.value for drive in lab.rack.drive_log.drives)


def test_a_read_of_a_chip_that_was_reset_is_refused(lab, controller):
    controller.read(input=0)
    reset(lab)
    with pytest.raises(HardwareError, match="reset"):
        controller.read()


@pytest.mark.parametrize("accident", [reset, turn_knob])
@pytest.mark.parametrize("verb", ["verify", "correct", "restore"])
def test_a_change_within_a_run_fails_it_and_is_not_blamed_on_the_model(lab, controller, accident, verb):
    pending = [accident]
    controller.session.runner.on_progress = lambda progress: progress.reads and pending and pending.pop()(lab)
    with pytest.raises(HardwareError, match="reset or set by hand"):
        getattr(controller, verb)()
    assert (controller.status()["model"]["doubt"], lab.unguarded_drives()) == (None, [])


@pytest.mark.parametrize("moving", [1, 9])
def test_a_sequence_ends_at_the_step_after_a_reset_with_nothing_driven(lab, controller, moving):
    rows = np.full((4, 9), 3.0)
    rows[:, :moving] += np.arange(4)[:, None]
    with pytest.raises(HardwareError, match="reset"):  # noqa: PT012
        for step in controller.sequence(rows):
            if step.index == 1:
                reset(lab)
    assert (step.index, any(drive.value for drive in lab.rack.drive_log.drives)) == (1, False)


def test_a_sequence_ends_even_if_its_body_has_caught_the_error(lab, controller):
    with pytest.raises(HardwareError, match="reset"):  # noqa: PT012
        for _ in controller.sequence(np.full((1, 9), 3.0)):
            reset(lab)
            assert "reset" in controller.status()["problem"] or controller.read() is None


@pytest.mark.parametrize("accident", [reset, turn_knob])
@pytest.mark.parametrize("probe_s", [1, 600])
def test_the_daemon_shows_it_at_its_next_poll_or_probe_and_hold_names_the_cause(
    programmed, accident, probe_s
):
    lab = programmed
    lab.config["hold"] = {"interval_s": probe_s, "tolerance": 0.1}
    clock = VirtualClock()
    with Service(lab.chip(), lab.store, clock=clock) as service:
        service.worker.step()
        before = service.status()
        assert before.hold.state == "holding"
        cause = accident(lab) or "reset"
        left = lab.rack.drives()
        clock.sleep(min(probe_s, CHECK_INTERVAL_S))
        service.worker.step()
        after = service.status()
        assert after.bench.power_mw == pytest.approx(lab.chip().limits().power_mw(left).sum(), abs=0.1)
        assert (after.hold.state, after.run_id, after.model.doubt) == ("alarm", None, None)
        assert (cause in after.hold.message, cause in after.bench.notice) == (True, True)
        assert (np.array_equal(lab.rack.drives(), left), lab.unguarded_pins()) == (True, [])

        service.submit(JOB_REQUEST.validate_python({"kind": "restore"}), None)
        service.worker.step()
        mended = service.status()
        assert (mended.hold.state, mended.bench.notice) == ("holding", None)
        assert mended.bench.power_mw == pytest.approx(before.bench.power_mw, abs=0.1)


def test_a_reset_within_a_correction_of_holds_is_a_fault_that_is_named(programmed):
    programmed.config["hold"] = {"tolerance": 1e-4}
    with Service(programmed.chip(), programmed.store) as service:
        with programmed.when_driven(1, lambda: programmed.rack.inject(Fault("reset", "dac", after=3))):
            service.worker.step()
        status = service.status()
        assert (status.state, "reset" in status.message, status.bench.heaters) == ("paused", True, "off")


def test_hold_names_what_it_found_when_the_drives_are_on_but_the_light_is_wrong(programmed):
    programmed.config["hold"] = {"tolerance": 0.1}
    programmed.swap_fibres()
    with Service(programmed.chip(), programmed.store) as service:
        service.worker.step()
        assert "missed the model" in service.status().hold.message
