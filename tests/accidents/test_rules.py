"""Rules of docs/safety.md that no other test would miss. Each fails when its rule is taken out."""

from dataclasses import replace

import numpy as np
import pytest

from photonctl import CancelledError, HardwareError, PoorFitError
from photonctl.control import fit_verdict
from photonctl.control.agreement import why_not_drift
from photonctl.core.bench.guard import GuardedBench
from photonctl.core.clock import VirtualClock
from photonctl.instruments.rack import shutdown
from photonctl.instruments.rack.footprint import Footprint, footprint_folder
from photonctl.instruments.rack.interlock import RackInterlock
from photonctl.instruments.rack.spec import TemperatureWiring


def test_a_temperature_controller_whose_output_is_off_trips_the_interlock(programmed):
    cooler = programmed.rack.instruments[programmed.config["bench"]["temperature"]["instrument"]]
    cooler._values["OUT"] = 0
    outcome = programmed.run("measure")
    assert (outcome.status, "nothing cools the chip" in outcome.errors) == (3, True)
    assert not programmed.rack.live_outputs()


def test_a_temperature_that_is_no_number_trips_the_interlock(mocker):
    thermometer = mocker.Mock(read_celsius=lambda: float("nan"), refusal=HardwareError)
    interlock = RackInterlock(TemperatureWiring(instrument="tec", max_c=40), thermometer, VirtualClock())
    with pytest.raises(HardwareError, match="nan"):
        interlock.check()


@pytest.mark.parametrize(
    ("remembered", "found"), [("Q8iv-0001", "Q8iv-0002"), (None, None)], ids=["another", "unknown"]
)
def test_a_silent_dac_is_not_taken_to_have_moved_unless_its_identity_says_so(
    programmed, mocker, remembered, found
):
    (record,) = footprint_folder().iterdir()
    dac = next(one for one in Footprint.model_validate_json(record.read_bytes()).supplies if one.outputs)
    former, namesake = (dac.model_copy(update={"identity": identity}) for identity in (remembered, found))
    mocker.patch.object(shutdown, "turn_off", side_effect=HardwareError("silent"))
    at_home = mocker.Mock()
    with pytest.raises(HardwareError, match="silent"):
        shutdown.turn_off_former([former], [namesake], "lab", at_home)
    at_home.assert_not_called()


def test_another_instrument_at_a_remembered_address_is_sent_nothing(programmed):
    (record,) = footprint_folder().iterdir()
    dac = next(one for one in Footprint.model_validate_json(record.read_bytes()).supplies if one.outputs)
    anonymous = dac.spec.model_copy(update={"identity": None})
    former = dac.model_copy(update={"identity": "Q8iv-FFFF", "spec": anonymous})
    drives = programmed.rack.drives()
    with pytest.raises(HardwareError, match="Q8iv-FFFF"):
        shutdown.turn_off_former([former], [], "lab", lambda moved: None)
    assert np.array_equal(programmed.rack.drives(), drives)


def test_a_run_that_is_stopped_while_it_is_committed_does_not_count_as_on(simulated_lab, mocker):
    lab = simulated_lab(ports=3)
    lab.controller.characterize()
    session = lab.controller.session
    session.runner.on_finish = lambda run, found: session.runner.emergency_stop()
    with pytest.raises(CancelledError, match="emergency"):
        lab.controller.program("dft")
    assert (session.records.programmed_run(), lab.bench.read_drives().any()) == (None, False)


def test_no_input_is_lit_after_a_halt(simulated_lab):
    lab = simulated_lab(ports=2)
    guard = GuardedBench(lab.bench, lab.chip.limits())
    guard.halt()
    with pytest.raises(CancelledError):
        guard.set_input(np.array([1, 0j]))
    assert not lab.bench.truth.field.any()


@pytest.mark.parametrize(("step_rad", "refused"), [(0.45, False), (0.55, True)])
def test_a_phase_that_moves_by_over_half_a_radian_is_no_drift(simulated_lab, step_rad, refused):
    lab = simulated_lab(ports=6)
    drives = lab.controller.program("haar:1").drives
    model = lab.controller.session.models.model
    offset_rad = model.heaters.offset_rad.copy()
    offset_rad[model.heaters.segments[-1]] += step_rad
    moved = replace(model, heaters=replace(model.heaters, offset_rad=offset_rad))
    reason = why_not_drift(lab.chip, model, moved, [drives], [moved.predict(drives)])
    assert reason == ("one phase would have moved by 0.55 rad, which is more than drift" if refused else None)


def test_a_fit_that_a_fault_of_the_bench_has_spoilt_is_not_kept(simulated_lab, mocker):
    # The diagnosis is given, so that the rule stays tested however many faults the model learns to fit.
    lab = simulated_lab(ports=3)
    unsettled = mocker.Mock(kind="unsettled", share=0.9)
    mocker.patch.object(fit_verdict, "diagnose", return_value=([], [unsettled]))
    mocker.patch.object(fit_verdict, "residual_miss", return_value=0.1)
    with pytest.raises(PoorFitError, match=r"in a way that is no noise.*before they had settled"):
        lab.controller.characterize()
    assert lab.controller.session.models.model is None
