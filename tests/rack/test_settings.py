"""An instrument's setting that is changed is told, with what it was, whoever changed it."""

from contextlib import contextmanager

import numpy as np
import pytest
from structlog.testing import capture_logs

from photonctl import Controller, chip_from_dict
from photonctl.checkup.procedure import check_bench
from photonctl.core.errors import InstrumentError
from photonctl.instruments.panel import Panel, Setting, in_words
from photonctl.instruments.rack import settings_watch
from photonctl.sim_backend.emulators.faults import Fault
from tests.instruments.racks import edited, emulated, opened

FAST = {"heaters.max_slew_v_per_s": 1e6}
POWERS = {"receiver": "power"}


@contextmanager
def controlled(tmp_path, equipment=None, changes=None, **effects):
    with emulated(ports=2, source="one-port", equipment=equipment, **effects) as rack:
        chip = chip_from_dict(edited(rack.config(), FAST | (changes or {})))
        with Controller(chip, store=tmp_path) as controller:
            yield rack, controller


def told(run):
    return [(note.code, str(note)) for note in run.notes if note.code.startswith("setting-")]


def lit(rack, guard):
    """The outputs for input 0, and the codes and texts of the notes."""
    guard.set_input(np.eye(2)[0])
    values = guard.inner.read_powers() if guard.inner.power_bench else guard.read_outputs()
    return np.abs(values), [(note.code, str(note)) for note in guard.offers.settings_watch.take_notes()]


@pytest.mark.parametrize("laser", ["santec-tsl570", "keysight-n777x"])
def test_verify_says_that_it_retuned_the_laser(tmp_path, laser):
    with controlled(tmp_path, {"laser": laser}) as (rack, controller):
        first = controller.verify()
        assert "laser: the wavelength was 1565 nm, and was set to 1550 nm; the power was -15 dBm" in str(
            told(first)
        )
        assert told(controller.verify()) == []
        rack.inject(Fault("knob", "laser", value=1560))
        controller.set(drives={"c0w0.theta": 1.0})
        assert rack.instruments["laser"].wavelength_nm == 1560
        run = controller.verify()
        text = "laser: the wavelength had been changed from 1550 nm to 1560 nm, and was set back"
        assert told(run) == [("setting-changed", text)]
        assert rack.instruments["laser"].wavelength_nm == 1550


def test_a_knob_that_is_turned_during_a_run_puts_its_last_reads_in_doubt(tmp_path, monkeypatch):
    monkeypatch.setattr(settings_watch, "LOOK_INTERVAL_S", 1e6)
    with controlled(tmp_path) as (rack, controller):
        controller.verify()
        turned = []

        def turn(progress):
            if progress.reads and not turned:
                turned.append(rack.inject(Fault("power-knob", "laser", value=-1)))

        controller.session.runner.on_progress = turn
        [(code, text)] = told(run := controller.verify())
    assert code == "setting-disturbed"
    assert "the power had been changed from 0 dBm to -1 dBm, and was set back" in text
    assert f"Up to {run.reads} reads before that may be wrong" in text


def test_a_read_that_is_no_run_says_it_in_the_log(tmp_path):
    with controlled(tmp_path) as (_, controller), capture_logs() as events:
        controller.read(input=0)
    assert any(one["event"] == "setting_changed" and "was 1565 nm" in one["what"] for one in events)


@pytest.mark.parametrize(
    ("equipment", "effects", "name", "change"),
    [
        ({"receiver": "thorlabs-pm103"}, POWERS, "meter", "unit had been changed from W to dBm"),
        ({"receiver": "santec-mpm"}, POWERS, "meter", "range had been changed from automatic to -30 dBm"),
        ({"receiver": "keysight-n774x"}, POWERS, "meter", "range of channels 1, 2, 3, 4 had been changed"),
        ({"receiver": "keysight-816x"}, POWERS, "meter", "unit of channels 11, 12 had been changed from W"),
        ({"receiver": "keysight-816x", "laser": "keysight-816x"}, POWERS, "laser", "1550 nm to 1560 nm"),
        ({}, {}, "daq", "range of channels 101, 102, 103, 104 had been changed from 1 V to 0.1 V"),
        ({"receiver": "sr830"}, {}, "out0", "time constant had been changed from 1e-05 s to 0.001 s"),
        ({"receiver": "sr860"}, {}, "out1", "time constant had been changed from 1e-05 s to 0.001 s"),
        *[
            ({"receiver": "santec-mpm", "output_switch": kind}, POWERS, "output_switch", "position had been")
            for kind in ("dicon", "lfiber", "efef", "sercalo-rsc")
        ],
        ({}, {}, "switch", "position had been changed from 1 to 2, and was set back"),
    ],
)
def test_every_instruments_knob_is_set_back_and_told(equipment, effects, name, change):
    with emulated(ports=2, source="one-port", equipment=equipment, **effects) as rack, opened(rack) as guard:
        before, _ = lit(rack, guard)
        rack.inject(Fault("knob", name))
        guard.offers.settings_watch.begin_run()
        after, [(code, text)] = lit(rack, guard)
    assert (code, text.split(":")[0]) == ("setting-changed", name)
    assert change in text
    np.testing.assert_allclose(after, before, atol=0.02)


@pytest.mark.parametrize("meter", ["thorlabs-pm100d", "keysight-n774x"])
def test_a_knob_that_spoils_a_reading_is_found_at_once(monkeypatch, meter):
    monkeypatch.setattr(settings_watch, "LOOK_INTERVAL_S", 1e6)
    rack = emulated(ports=2, source="one-port", equipment={"receiver": meter}, **POWERS)
    with rack, opened(rack) as guard:
        before, _ = lit(rack, guard)
        rack.inject(Fault("knob", "meter"))
        after, [(code, _)] = lit(rack, guard)
    assert code == "setting-disturbed"
    np.testing.assert_allclose(after, before, atol=0.02)


def test_settings_are_looked_at_again_in_a_long_run(mocker):
    with emulated(ports=2, source="one-port") as rack, opened(rack) as guard:
        lit(rack, guard)
        rack.inject(Fault("knob", "laser"))
        mocker.patch.object(guard.clock, "now_s", return_value=guard.clock.now_s() + 25)
        assert [code for code, _ in lit(rack, guard)[1]] == ["setting-disturbed"]


def test_what_is_left_to_the_panel_is_kept_and_waited_for():
    with emulated(ports=2, source="one-port", equipment={"receiver": "sr860"}) as rack:
        rack.instruments["out0"].settings["OFLT"] = 2
        with opened(rack, {"instruments.out0.time_constant_s": None}) as guard:
            lit(rack, guard)
            rack.inject(Fault("knob", "out0"))
            guard.offers.settings_watch.begin_run()
            assert lit(rack, guard)[1][0][1].endswith("from 1e-05 s to 0.001 s, and was left so")
            assert guard.inner.drivers["out0"].settling_s() == pytest.approx(9.3e-3)


def test_a_laser_that_was_turned_off_is_not_lit_by_setting_it_back():
    with emulated(ports=2, source="one-port") as rack, opened(rack) as guard:
        lit(rack, guard)
        rack.instruments["laser"].emitting = False
        rack.inject(Fault("knob", "laser"))
        guard.offers.settings_watch.end_run()
        assert (rack.instruments["laser"].wavelength_nm, rack.laser_on()) == (1550, False)


def test_a_relay_that_was_moved_is_set_back():
    with emulated("clements-diagonal", 2, source="one-port") as rack, opened(rack) as guard:
        guard.set_drop_ports(np.array([False, False]))
        before, _ = lit(rack, guard)
        rack.instruments["daq"].answer(b"ROUT:CLOS (@301,302)")
        guard.offers.settings_watch.begin_run()
        after, [(_, text)] = lit(rack, guard)
    assert (
        text == "daq: the relay of channels 301, 302 had been changed from open to closed, and was set back"
    )
    np.testing.assert_allclose(after, before, atol=0.02)


def test_a_thermopile_is_named_on_a_run_and_by_check(tmp_path):
    with controlled(tmp_path, {"receiver": "thorlabs-pm101"}, **POWERS) as (rack, controller):
        rack.instruments["meter"].has_thermopile = True
        findings = check_bench(controller.session).findings
        assert [one.level for one in findings if "thermopile" in one.text] == ["warning"]
        assert any(one.subject == "settings" and "the unit was dBm" in one.text for one in findings)
        assert "meter-caution" in controller.verify().note_codes


@pytest.mark.parametrize("ending", ["\r", "\r\n"])
def test_a_read_of_an_mpm_on_tcp_ends_at_its_cr(ending):
    with emulated(ports=2, source="one-port", equipment={"receiver": "santec-mpm"}, **POWERS) as rack:
        rack.instruments["meter"].terminator = ending
        with opened(rack, {"instruments.meter.retries": 0}) as guard:
            assert lit(rack, guard)[0].sum() > 0.1
            assert guard.inner.drivers["meter"].link.transport._resource.read_termination == "\r"


def test_an_mpm_215_gives_no_false_overload():
    with emulated(ports=2, source="one-port", equipment={"receiver": "santec-mpm"}, **POWERS) as rack:
        narrow = {"instruments.meter.range_dbm": -30}
        with opened(rack, narrow) as guard, pytest.raises(InstrumentError, match="overload"):
            lit(rack, guard)
        rack.instruments["meter"].module = "215"
        with opened(rack, narrow) as guard:
            assert lit(rack, guard)[0].sum() > 0.1


def test_an_exchange_that_is_repeated_still_tells_what_it_first_found():
    panel, unit = Panel(), Setting("unit")
    for found in ("dBm", "W"):
        panel.note_found({unit: found})
    panel.note_set({unit: "W"})
    assert in_words(panel.take_changes()) == "the unit was dBm, and was set to W"
