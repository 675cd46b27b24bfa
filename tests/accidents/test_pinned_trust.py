"""Rules of docs/safety.md on what is believed of the model and the chip. Each fails without its rule."""

from dataclasses import replace

import numpy as np
import pytest

from photonctl import Controller, HardwareError
from photonctl.calibration.model.port_changes import PortChange
from photonctl.checkup import procedure
from photonctl.control import agreement, bench_handle, drive_checks, open_run
from photonctl.control.agreement import Agreement
from photonctl.control.conditions import Conditions, changes, level_change
from photonctl.control.wiring_record import wiring_changes, wiring_of
from photonctl.daemon.service import Service
from photonctl.daemon.work import hold
from tests.accidents.test_reset_dac import turn_knob
from tests.instruments.racks import edited
from tests.support.daemon_process import until
from tests.support.plain_bench import WatchedBench, small_chip


@pytest.fixture
def controller(programmed):
    with Controller(programmed.chip()) as opened:
        yield opened


@pytest.mark.parametrize(
    ("miss", "expected", "widens", "agrees"),
    [
        (0.057, 0.03, False, True),
        (0.063, 0.03, True, True),
        (0.087, 0.03, True, True),
        (0.093, 0.03, True, False),
        (0.048, 0.001, True, True),
        (0.052, 0.001, True, False),
    ],
)
def test_which_misses_widen_a_prediction_and_which_put_it_in_doubt(miss, expected, widens, agrees):
    found = Agreement(miss, miss, expected)
    assert (found.excess > 0, found.agrees) == (widens, agrees)


@pytest.mark.parametrize(
    ("before", "after", "reason"),
    [
        ((0.45, 0.65), 0.01, None),
        ((0.55, 0.65), 0.01, "more than drift"),
        ((0.45, 0.75), 0.01, "more than drift"),
        ((0.45, 0.65), 0.1, "no drift explains"),
    ],
)
def test_which_misses_can_be_drift(mocker, before, after, reason):
    found = [Agreement(*before, expected=0.01), Agreement(after, after, expected=0.01)]
    mocker.patch.object(agreement, "agreement", side_effect=found)
    mocker.patch.object(agreement, "_failed_heater", return_value=None)
    model = mocker.Mock(heaters=mocker.Mock(offset_rad=np.zeros(3)))
    told = agreement.why_not_drift(small_chip(), model, model, [None], [None])
    assert told is None if reason is None else reason in told


def test_readings_that_one_failed_heater_explains_are_no_drift(controller):
    model = controller.session.models.model
    drives = controller.session.records.programmed_run().drives
    heat_rad = model.heaters.law.phase_rad(drives)
    heat_rad[0] = 0.4
    drives = model.heaters.law.drives(heat_rad)
    measured = model.predict(np.r_[0, drives[1:]])
    offset_rad = model.heaters.offset_rad.copy()
    offset_rad[model.heaters.segments[0]] -= 0.4
    drifted = replace(model, heaters=replace(model.heaters, offset_rad=offset_rad))
    told = agreement.why_not_drift(controller.chip, model, drifted, [drives], [measured])
    assert f"if heater {controller.chip.heater_names[0]} had failed" in told


def test_a_heater_that_check_finds_open_puts_the_model_in_doubt(controller, mocker):
    checkup = mocker.Mock(figures={"heaters": {"open": ["screen0"], "shorted": []}})
    procedure._check_model(controller.session, None, checkup)
    assert "screen0 has failed" in controller.status()["model"]["doubt"]


def test_a_measurement_with_the_heaters_off_ends_no_doubt(controller):
    controller.session.models.trust.contradict("a heater has failed")
    model = controller.session.models.model
    cold = np.zeros(len(controller.chip.heater_names))
    controller.session.models.trust.judge(model, cold, model.predict(cold), "a test")
    assert controller.status()["model"]["doubt"] == "a heater has failed"


@pytest.mark.parametrize(
    "change",
    [
        {"source.switch.positions": [2, 1, 3]},
        {"receiver.outputs": [{"i": "daq/102", "q": "daq/101"}]},
        {"instruments.laser.wavelength_nm": 1560},
        {"chip.rewired": {"outputs": [1, 0, 2]}},
    ],
    ids=lambda change: next(iter(change)),
)
def test_each_part_of_the_wiring_is_compared(lab, change):
    before = edited(lab.config, {"instruments.laser.wavelength_nm": 1550})
    assert wiring_changes(wiring_of(before), wiring_of(before)) == []
    assert wiring_changes(wiring_of(edited(before, change)), wiring_of(before))


@pytest.mark.parametrize(
    ("now", "matters"),
    [
        ({"wavelength_nm": 1550.04}, []),
        ({"wavelength_nm": 1550.06}, [True]),
        ({"temperature_c": (25.9, 25.9)}, []),
        ({"temperature_c": (26.9, 26.9)}, [False]),
        ({"temperature_c": (27.1, 27.1)}, [True]),
    ],
)
def test_where_a_condition_is_named_and_where_it_matters(now, matters):
    fitted = Conditions(wavelength_nm=1550, temperature_c=(25, 25))
    assert [change.matters for change in changes(Conditions(**now), fitted)] == matters


def test_where_a_ports_level_matters():
    found = [level_change(PortChange([("output", 1)], change_db)) for change_db in (-2.4, -2.6)]
    assert [change.matters for change in found] == [False, True]


def test_a_survey_puts_back_what_another_store_had_set(programmed):
    drives = programmed.rack.drives()
    with Controller(programmed.chip(), store=programmed.elsewhere) as other:
        other.characterize()
    np.testing.assert_allclose(programmed.rack.drives(), drives, atol=1e-3)


def test_a_knob_that_is_turned_in_the_body_of_a_sequence_is_found_by_a_look(
    programmed, controller, monkeypatch
):
    monkeypatch.setattr(bench_handle, "WATCH_INTERVAL_S", 0.0)
    monkeypatch.setattr(open_run, "WATCH_TICK_S", 0.005)
    monkeypatch.setattr(drive_checks, "_REST_FACTOR", 0)

    def play():
        # A glance reads one output, which is not the one that is turned.
        for _ in controller.sequence([[3, 3, 3, 3, 6, 3, 3, 3, 3]]):
            turn_knob(programmed)
            until(lambda: not programmed.rack.drives().any(), 20)

    with pytest.raises(HardwareError, match="set by hand"):
        play()


def test_a_probe_during_which_the_dac_changed_is_not_used(programmed, mocker):
    measure = hold.scoring.measure
    mocker.patch.object(hold.scoring, "measure", lambda *given: (turn_knob(programmed), measure(*given))[1])
    programmed.config["hold"] = {"tolerance": 9}
    with Service(programmed.chip(), programmed.store) as service:
        service.worker.step()
        history = service.job_store.history(9)
        assert (history.points, "set by hand" in history.gaps[0].reason) == ([], True)
        assert service.status().model.doubt is None


def test_status_tells_of_a_chip_that_is_too_hot(programmed):
    programmed.config["bench"]["temperature"]["max_c"] = 20
    programmed.save()
    outcome = programmed.run("status")
    assert (outcome.status, "over-temperature" in outcome.output) == (3, True)


def test_the_chosen_input_is_lit_again_after_a_run_until_the_chip_is_turned_off(tmp_path):
    bench = WatchedBench(small_chip())
    with Controller(small_chip(), bench, tmp_path) as controller:
        controller.light(0)
        controller.measure()
        assert np.flatnonzero(bench.simulated.truth.field).tolist() == [0]
        controller.off()
        controller.measure()
        assert np.flatnonzero(bench.simulated.truth.field).tolist() != [0]
