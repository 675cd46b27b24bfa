"""Drivers that others wrote, against the emulators, through pyserial and pyvisa."""

import time
import warnings
from contextlib import closing, contextmanager

import numpy as np
import pytest

from photonctl.sim_backend.emulators.optics import FULL_FIELD_V
from tests.rack.racks import (
    PATIENCE_S,
    needs_terminals,
    rack_for,
    simulated_chip,
    skip_without_port_list,
    tell,
)

with warnings.catch_warnings():
    skip_without_port_list()
    # Their sources have invalid escapes and deprecated calls, which are not ours to mend.
    warnings.simplefilter("ignore")
    import qontrol
    from pymeasure.adapters import VISAAdapter
    from pymeasure.instruments.keysight import KeysightN7776C
    from pymeasure.instruments.santec import TSL570
    from pymeasure.instruments.srs import SR830, SR860

pytestmark = pytest.mark.filterwarnings("ignore:It is (not known|deprecated):FutureWarning")


@contextmanager
def opened(driver, address, ending, write_ending=None):
    resource = address if address.startswith("TCPIP") else f"ASRL{address}::INSTR"
    endings = {"read_termination": ending, "write_termination": write_ending or ending}
    with closing(VISAAdapter(resource, visa_library="@py", timeout=1000 * PATIENCE_S, **endings)) as adapter:
        yield driver(adapter)


@needs_terminals
@pytest.mark.parametrize("binary", [False, True], ids=["ascii", "binary"])
def test_qontrol(binary):
    with rack_for(simulated_chip(profile="paper")) as rack:
        # It waits out its whole time-out for replies of unknown length, so that starts short.
        opening = {"serial_port_name": rack.addresses["dac"], "response_timeout": 0.4}
        with closing(qontrol.QXOutput(binary_mode=binary, **opening)) as chain:
            chain.response_timeout = PATIENCE_S
            assert (chain.device_id, chain.n_chs, chain.v_full, chain.i_full) == ("Q8iv-0001", 16, 12, 24)
            chain.vmax[9], chain.v[9] = 5, 3
            assert (chain.vmax[9], chain.v[9], chain.i[9]) == pytest.approx((5, 3, 2), abs=0.02)
            chain.i[2] = 4
            assert chain.v[2] == pytest.approx(6, abs=0.01)
            volts = [0.25 * channel for channel in range(16)]
            chain.set_all_values("V", list(volts))
            assert chain.get_all_values("V") == pytest.approx(volts, abs=0.005)
            assert np.sort(rack.drives()) == pytest.approx(volts, abs=2e-4)
            assert [entry for entry in chain.log if entry["type"] == "err"] == []


def test_pymeasure_tsl570():
    with rack_for(simulated_chip()) as rack, opened(TSL570, rack.addresses["laser"], "\r") as laser:
        assert laser.id.startswith("SANTEC,TSL-570")
        laser.command_set, laser.wavelength_setpoint = "Legacy", 1551.25
        laser.power_unit, laser.power_setpoint, laser.output_enabled = "dBm", 3, True
        assert (laser.wavelength_setpoint, laser.power, laser.output_enabled) == (1551.25, 3, True)
        assert (laser.wavelength_min, laser.wavelength_max, laser.sweep_status) == (1490, 1640, 0)
        laser.command_set, laser.power_unit, laser.frequency_setpoint = "SCPI", "mW", 193.4e12
        assert (laser.wavelength_setpoint, laser.power) == pytest.approx((1550.116e-9, 1.995), rel=2e-4)
        assert laser.check_errors() == []
        laser.write(":WAVelength 1")
        assert [error[0] for error in laser.check_errors()] == [-222]


def test_pymeasure_n7776c():
    rack = rack_for(simulated_chip(), laser="keysight-n777x")
    with rack, opened(KeysightN7776C, rack.addresses["laser"], "\n") as laser:
        assert "N7776C" in laser.id
        laser.locked, laser.wavelength, laser.output_power_mW, laser.output_enabled = False, 1549.5, 2, True
        found = (laser.wavelength, laser.output_power_mW, laser.output_power_dBm)
        assert found == pytest.approx((1549.5, 2, 3.0103))
        assert laser.output_enabled is rack.laser_on() is True
        assert laser.check_errors() == []
        laser.locked, laser.output_enabled = True, False
        assert (laser.locked, laser.output_enabled) == (True, True)


@pytest.mark.parametrize("model", ["sr830", "sr860"])
def test_pymeasure_lock_ins(model):
    chip = simulated_chip(source="one-port", iq_noise=0)
    with rack_for(chip, receiver=model) as rack:
        tell(rack, "laser", ":POW 0;:POW:STAT 1;:POW:SHUT 0\r")
        tell(rack, "switch", "I1 1\r")
        column = FULL_FIELD_V * rack.true_matrix()[:, 0]
        output = int(np.abs(column).argmax())
        driver, ending = (SR830, "\r") if model == "sr830" else (SR860, "\n")
        with opened(driver, rack.addresses[f"out{output}"], ending, "\n") as lock_in:
            if model == "sr830":
                lock_in.write("OUTX 0")
            else:
                assert "SR860" in lock_in.read()
            lock_in.time_constant, lock_in.frequency = 1e-5, 1234.5
            assert (lock_in.time_constant, lock_in.frequency) == (1e-5, 1234.5)
            time.sleep(0.01)
            field = column[output]
            assert complex(*lock_in.snap("X", "Y")) == pytest.approx(field, abs=2e-6)
            assert (lock_in.x, lock_in.y, lock_in.magnitude, lock_in.theta) == pytest.approx(
                (field.real, field.imag, abs(field), np.angle(field, deg=True)), rel=1e-5
            )
            assert int(lock_in.ask("*ESR?")) == 128
            if model == "sr830":
                assert not lock_in.is_out_of_range()
                lock_in.sensitivity = 0.01
                assert (lock_in.sensitivity, lock_in.magnitude < 0.02) == (0.01, True)
                assert lock_in.is_out_of_range()
