"""Benches with fewer meters than outputs."""

import numpy as np
import pytest

from photonctl import Controller, HardwareError, InputError, chip_from_dict
from photonctl.calibration.characterize.settings import plan_drives
from photonctl.calibration.measuring.moves import USUAL_ORDER
from photonctl.calibration.measuring.recorder import Recorder
from photonctl.calibration.measuring.sweep import sweep
from photonctl.core.errors import NoLightError
from photonctl.sim_backend.bench import simulated_bench
from tests.rack.racks import rack_for
from tests.support.chips import make_chip
from tests.support.rack_setups import config_without_ramps

EQUIPMENT = {
    "iq": ("iq", {}),
    "a meter each": ("power", {}),
    "one meter behind a switch": ("power", {"output_switch": "dicon"}),
}


@pytest.mark.parametrize(("receiver", "equipment"), EQUIPMENT.values(), ids=EQUIPMENT)
def test_a_rack_lists_only_the_connected_outputs_in_their_order(receiver, equipment, tmp_path):
    bench = {"kind": "simulated", "heater_settle_s": 0, "source": "one-port", "receiver": receiver}
    chip = make_chip("clements", 4, bench=bench, connected_outputs=[3, 1])
    with rack_for(chip, tcp_only=True, **equipment) as rack:
        config = config_without_ramps(rack)
        with Controller(chip_from_dict(config), store=tmp_path) as controller:
            read = controller.read(input=1)
        expected = np.abs(rack.true_matrix()[:, 1]) ** (2 if receiver == "power" else 1)
    assert np.allclose(np.abs(read), expected * [0, 1, 0, 1], atol=0.01)
    config["chip"]["connected_outputs"] = [0, 1, 3]
    with pytest.raises(InputError, match="3"):
        chip_from_dict(config)


class OwnBench:
    vector_source = False

    def __init__(self, read):
        self.read_powers = lambda: read
        self.set_drives = self.set_input = lambda values: None


@pytest.mark.parametrize("read", [[0.3, 0.1], [np.nan, 0.1, 7.0, 0.3]])
def test_a_bench_gives_the_connected_outputs_or_a_place_for_each(read):
    chip = make_chip("clements", 4, connected_outputs=[3, 1])
    assert Recorder(chip, OwnBench(read)).read_outputs().tolist() == [0, 0.1, 0, 0.3]


@pytest.mark.parametrize("read", [[0.3, 0.1, 0.2], [0.0, np.nan, 0.0, 0.3]])
def test_any_other_read_is_a_fault(read):
    chip = make_chip("clements", 4, connected_outputs=[3, 1])
    with pytest.raises(HardwareError, match="2 or 4 finite numbers"):
        Recorder(chip, OwnBench(read)).read_outputs()


@pytest.mark.parametrize("inputs", [None, [0]])
@pytest.mark.parametrize("lit_reads", [0, 20, 1000])
def test_a_dark_output_is_no_fault_but_a_lost_laser_is(inputs, lit_reads):
    chip = make_chip("clements", 2, connected_inputs=inputs, connected_outputs=[1])
    bench = simulated_bench(chip, "packaged", receiver="power")

    def lose_light(progress):
        if progress.reads == lit_reads:
            bench.truth.spec = bench.truth.spec.model_copy(update={"source_amplitude": 0.0})

    arguments = (Recorder(chip, bench, on_progress=lose_light), plan_drives(chip, 100), USUAL_ORDER, 1e-3)
    if lit_reads == 1000:
        assert sweep(*arguments).values[..., 1].min() < 0.003
    else:
        with pytest.raises(NoLightError):
            sweep(*arguments)
