"""What the emulated DACs read back of heaters that share a ground wire."""

import numpy as np
import pytest

from photonctl.sim_backend.devices import SimulatedDac
from tests.rack.racks import channel_of, rack_for, simulated_chip, tell

BY_CURRENT = {"drive": "current", "max_ma": 6}


@pytest.mark.parametrize(("heaters", "letter"), [({}, "V"), (BY_CURRENT, "I")])
def test_a_dac_reads_back_what_the_bench_in_process_does(heaters, letter):
    rack = rack_for(simulated_chip(heaters=heaters, profile="lab", ground_ohm=20))
    channels = [channel_of(rack, name) for name in rack.chip.heater_names]
    for channel in channels[1:]:
        tell(rack, "dac", f"{letter}{channel}=4\n")
    volts, milliamps = (
        np.array([float(line.split()[0]) for line in tell(rack, "dac", query).splitlines()])[channels]
        for query in ("vall?\n", "iall?\n")
    )
    true_v, true_a = SimulatedDac(rack._optics.chip).read_back()
    assert volts == pytest.approx(true_v, abs=0.003)
    assert milliamps == pytest.approx(1e3 * true_a, abs=0.015)
    assert max(volts[0], -milliamps[0]) > 0.2, "the idle heater shows the ground's rise"
    assert len(rack.live_outputs()) == len(channels) - 1
