"""A whole rack whose bus instruments are served over VXI-11."""

import numpy as np
import pytest

from tests.instruments.racks import emulated, opened


@pytest.mark.parametrize(
    "equipment",
    [{}, {"receiver": "sr830", "laser": "keysight-816x"}, {"receiver": "sr860", "laser": "keysight-n777x"}],
)
def test_it_reads_the_light_of_the_chip(equipment):
    equipment = {"vxi11": True, "timeout_s": 60, **equipment}
    with (
        emulated("clements-diagonal", 2, equipment=equipment, profile="paper") as rack,
        opened(rack) as bench,
    ):
        assert all(rack.addresses[name].endswith("::INSTR") for name in ("laser", "daq", "meter"))
        bench.set_input(np.array([1, 0j]))
        assert bench.read_outputs() == pytest.approx(rack.true_matrix()[:, 0], abs=1e-3)
        bench.set_drop_ports(np.ones(2, dtype=bool))
        assert bench.read_diagonal().sum() == pytest.approx(1e-3, rel=0.01)
        bench.make_safe()
        assert rack.live_outputs() == []
