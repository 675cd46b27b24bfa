"""The NI drivers through the real package `nidaqmx`, over the stand-in for NI's C library."""

import inspect
import sys
from contextlib import closing

import nidaqmx
import numpy as np
import pytest
from nidaqmx._base_interpreter import BaseInterpreter
from nidaqmx.constants import TerminalConfiguration

from photonctl import InputError, chip_from_dict
from photonctl.core.clock import VirtualClock
from photonctl.core.errors import InstrumentError, SaturationError
from photonctl.instruments.drivers.ni_daqmx import NiInputSpec
from photonctl.instruments.rack.registry import build_driver
from photonctl.sim_backend.emulators.faults import Fault
from photonctl.sim_backend.emulators.models.ni_daqmx import NiLibrary
from tests.instruments.racks import edited, emulated, opened

NO_RAMP = {"heaters.max_slew_v_per_s": 1e6}


@pytest.fixture
def rack(monkeypatch, tmp_path):
    monkeypatch.setenv("PHOTONCTL_LOCK_DIR", str(tmp_path))
    equipment = {"dac": "nidaqmx", "receiver": "nidaqmx", "timeout_s": 60}
    with emulated(ports=2, equipment=equipment, source="one-port", receiver="power") as rack:
        yield rack


def inputs(address, **keys):
    spec = NiInputSpec(driver="nidaqmx-input", address=address, **keys)
    return closing(build_driver("unit", spec, "", VirtualClock()))


def library():
    return nidaqmx.utils._select_interpreter()


def test_the_stand_in_has_the_signatures_of_the_real_library():
    calls = [name for name in vars(NiLibrary) if not name.startswith("_")]
    for name in calls:
        ours, theirs = (inspect.signature(getattr(kind, name)) for kind in (NiLibrary, BaseInterpreter))
        assert list(ours.parameters) == list(theirs.parameters), name
    assert "read_analog_f64" in calls


def test_the_exact_calls_of_a_reading(rack, mocker):
    rack.instruments["daq"].sample = lambda channels: [channel / 10 for channel in channels]
    added, timed, read = (
        mocker.spy(library(), call)
        for call in ("create_ai_voltage_chan", "cfg_samp_clk_timing", "read_analog_f64")
    )
    with inputs(rack.addresses["daq"], terminals="diff", range_v=2, samples=50) as meter:
        assert meter.read_volts([7, 2]) == pytest.approx([0.7, 0.2])
        assert meter.read_volts([7, 2]) == pytest.approx([0.7, 0.2])
        assert meter.read_volts([3]) == pytest.approx([0.3])
        assert meter.identity == "NI PCIe-6363, serial 1A2B3C4"
    assert [call.args[1:6] for call in added.call_args_list] == [
        (f"{rack.addresses['daq']}/ai{channel}", "", TerminalConfiguration.DIFF.value, -2, 2)
        for channel in (7, 2, 3)
    ]
    assert {(call.args[1], call.args[5]) for call in timed.call_args_list} == {(1000, 50)}
    assert {call.args[1:3] for call in read.call_args_list} == {(50, 2.05)}
    assert library().tasks == {}


@pytest.mark.parametrize(("rate_hz", "convert_hz"), [(1000, 3000), (40_000, 1 / 11e-6), (100_000, 200_000)])
def test_conversions_are_spread_over_the_sample_and_never_hurried(rack, mocker, rate_hz, convert_hz):
    timed = mocker.spy(library(), "set_timing_attribute_double")
    with inputs(rack.addresses["daq"], rate_hz=rate_hz) as meter:
        meter.read_volts([8, 9])
    assert [call.args[1:] for call in timed.call_args_list] == [(0x1848, convert_hz)]


@pytest.mark.parametrize("has_convert_clock", [True, False])
def test_a_dark_photodiode_does_not_show_the_bright_one_before_it(rack, has_convert_clock):
    rack.instruments["daq"].sample = lambda channels: [5.0, 0.0]
    rack.instruments["daq"].has_convert_clock = has_convert_clock
    with inputs(rack.addresses["daq"]) as meter:
        assert meter.read_volts([0, 1]) == pytest.approx([5, 0], abs=1e-6)


def test_inputs_that_another_program_reads_are_named(rack):
    rack.instruments["daq"].reserved_reads = 1
    with inputs(rack.addresses["daq"]) as meter, pytest.raises(InstrumentError, match="another program"):
        meter.read_volts([0])


@pytest.mark.parametrize("volts", [2.0, -7.0])
def test_silent_clipping_is_an_overload(rack, volts):
    rack.instruments["daq"].sample = lambda channels: [0.0, volts]
    with inputs(rack.addresses["daq"], range_v=2) as meter, pytest.raises(SaturationError, match="on ai5"):
        meter.read_volts([4, 5])


def test_a_passing_fault_is_survived_and_a_refusal_is_not_repeated(rack):
    rack.inject(Fault("late", "daq", times=2))
    with inputs(rack.addresses["daq"]) as meter:
        assert meter.read_volts([9]).tolist() == [0.0]
        with pytest.raises(InstrumentError, match=r"'read ai99'.*-200170$"):
            meter.read_volts([99])
        with pytest.raises(ValueError, match="32 channels"):
            meter.check_channel(32)
    assert rack.faults_struck()["late", "daq"] == 2


def test_a_missing_device_driver_or_package_is_named(rack, mocker):
    with inputs("Dev9") as meter, pytest.raises(InstrumentError, match="-200220"):
        meter.connect()
    mocker.patch.object(
        library(), "get_device_attribute_string", side_effect=nidaqmx.errors.DaqNotFoundError("no NI")
    )
    with inputs("Dev1") as meter, pytest.raises(InstrumentError, match="no NI"):
        meter.connect()
    mocker.patch.dict(sys.modules, {"nidaqmx.system": None})
    with inputs("Dev1") as meter, pytest.raises(InstrumentError, match=r"pip install 'photonctl\[ni\]'"):
        meter.connect()


def test_a_second_program_ramps_from_what_the_first_left_on(rack):
    with opened(rack, NO_RAMP) as bench:
        bench.set_drives([1.0, 2.0, 3.0, 4.0])
    with opened(rack) as bench:
        assert bench.present_drives() == pytest.approx([1, 2, 3, 4])
        bench.make_safe()
    assert rack.live_outputs() == []


def test_outputs_that_cannot_be_measured_are_zeroed_before_a_ramp(rack):
    rack.instruments["dac"].measures_outputs = False
    with opened(rack, NO_RAMP) as bench:
        bench.set_drives(np.full(4, 5.0))
    rack.drive_log.drives.clear()
    with opened(rack) as bench:
        assert np.isnan(bench.present_drives()).all()
        bench.set_drives(np.full(4, 2.0))
        assert [drive.value for drive in rack.drive_log.drives] == pytest.approx(np.repeat([0, 1, 2], 4))
        rack.inject(Fault("disconnect", "dac"))
        with pytest.raises(InstrumentError, match="cannot tell what is now on"):
            bench.set_drives(np.full(4, 2.5))
        bench.make_safe()
    assert rack.live_outputs() == []


def test_outputs_open_and_ramp_down_while_another_program_reads_the_inputs(rack):
    rack.instruments["dac"].reserved_reads = np.inf
    with opened(rack) as bench:
        bench.set_drives(np.full(4, 3.0))
        rack.drive_log.drives.clear()
        bench.inner.make_safe()
    assert [drive.value for drive in rack.drive_log.drives] == pytest.approx(np.repeat([2, 1, 0], 4))


def test_a_second_program_waits_for_a_gap_between_anothers_readings(rack):
    with opened(rack, NO_RAMP) as bench:
        bench.set_drives(np.full(4, 3.0))
    rack.instruments["dac"].reserved_reads = 3
    rack.drive_log.drives.clear()
    with opened(rack) as bench:
        bench.inner.make_safe()
    assert [drive.value for drive in rack.drive_log.drives] == pytest.approx(np.repeat([2, 1, 0], 4))


def test_an_amplifier_is_allowed_for(rack):
    with opened(rack, {**NO_RAMP, "instruments.dac.gain": 4}) as bench:
        bench.set_drives(np.full(4, 8.0))
        assert rack.drives() == pytest.approx(2.0)
        assert bench.inner.dac.units[0].driver.read([0]) == pytest.approx(8.0)


@pytest.mark.parametrize(
    ("changes", "problem"),
    [
        ({"instruments.dac.max_ma": None}, "its max_ma is 2, and the heater takes 6.667 mA"),
        ({"instruments.dac.max_v": 5}, "its range is -10 to 5 V"),
        ({"chip.heaters.drive": "current"}, "only voltages"),
        ({"instruments.dac.address": "Dev1/ao0:3"}, "the name of the device alone"),
    ],
)
def test_outputs_that_do_not_fit_are_refused_as_the_file_loads(rack, changes, problem):
    with pytest.raises(InputError, match=problem):
        chip_from_dict(edited(rack.config(), changes))


def test_one_device_may_serve_for_both(rack):
    assert (
        chip_from_dict(edited(rack.config(), {"instruments.daq.address": rack.addresses["dac"]})).ports == 2
    )
