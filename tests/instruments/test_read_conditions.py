"""What a bench tells of its conditions, without changing them."""

import numpy as np
import pytest

from photonctl import simulated_bench
from photonctl.sim_backend.emulators.faults import Fault
from tests.instruments.racks import emulated, opened
from tests.support.chips import make_chip


@pytest.mark.parametrize("laser", ["santec-tsl570", "keysight-n777x", "keysight-816x"])
@pytest.mark.parametrize("other_units", [False, True])
def test_a_laser_that_was_set_by_hand_is_read_and_left_alone(laser, other_units):
    with emulated(source="one-port", equipment={"laser": laser}) as rack, opened(rack) as guard:
        guard.set_input(np.eye(3)[0])
        panel = rack.instruments["laser"]
        panel.wavelength_nm = 1560.0
        panel.power_dbm = 3.0
        panel.linear_unit = panel.scpi_set = other_units
        before = len(rack.exchanges())
        found = guard.offers.read_conditions()
        assert (found.wavelength_nm, found.laser_power_mw) == pytest.approx((1560, 1.995), abs=1e-3)
        assert found.laser_on
        assert all(one.command.endswith(b"?") for one in rack.exchanges()[before:])
        assert "Q8" in found.identities["heaters"]
        guard.make_safe()
        assert guard.offers.read_conditions().laser_on is False


def test_what_is_not_open_or_does_not_answer_is_none_and_is_not_asked_at_once_again():
    with emulated(source="one-port", equipment={"timeout_s": 0.1}) as rack, opened(rack) as guard:
        rack.inject(Fault("disconnect", "laser", times=None))
        found = guard.offers.read_conditions()
        assert (found.wavelength_nm, found.laser_power_mw, found.laser_on) == (None, None, None)
        assert found.identities == dict.fromkeys(["heaters", "laser", "source", "receiver", "temperature"])
        rack.mend()
        assert guard.offers.read_conditions().wavelength_nm is None
        guard.set_input(np.eye(3)[0])
        assert guard.offers.read_conditions().wavelength_nm == 1550


def test_a_simulated_bench_tells_of_its_source():
    bench = simulated_bench(make_chip("reck", 2), wavelength_nm=1310, source_amplitude=0.5)
    found = bench.read_conditions()
    assert (found.wavelength_nm, found.laser_power_mw) == (1310, 0.25)
