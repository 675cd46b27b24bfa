"""Each kind of DAC is asked what is on it, and one that cannot tell is sent everything."""

import numpy as np
import pytest

from photonctl import Controller, HardwareError, chip_from_dict, simulated_bench
from photonctl.core.clock import VirtualClock
from photonctl.core.errors import DrivesChangedError
from photonctl.instruments.rack.dac_unit import GLANCE_INTERVAL_S, DacUnit
from photonctl.sim_backend.emulators.faults import Fault
from tests.instruments.racks import edited, emulated, opened
from tests.instruments.test_dac_units import MemoryDac
from tests.support.chips import make_chip

DACS = ["qontrol", "qdac2", "scpi-dac", "nidaqmx", "text-dac"]
NO_RAMPS = {"heaters.max_slew_v_per_s": 1e6, "heaters.settle_s": 0, "temperature.interval_s": 600}
DRIVES = np.linspace(2, 6, 9)


@pytest.mark.parametrize("dac", DACS)
@pytest.mark.parametrize(("accident", "told"), [("reset", "gone to zero"), ("knob", "went from 6 to 0 V")])
def test_a_look_finds_the_change_and_the_same_drives_are_sent_again(dac, accident, told):
    with emulated(source="one-port", equipment={"dac": dac}) as rack, opened(rack, NO_RAMPS) as guard:
        guard.set_drives(DRIVES)
        assert guard.look() is None
        for name in guard.inner.units:
            rack.inject(Fault(accident, name))
        assert told in guard.look()
        assert guard.present_drives() == pytest.approx(rack.drives(), abs=0.02)
        guard.set_drives(DRIVES)
        assert rack.drives() == pytest.approx(DRIVES, abs=2e-3)


@pytest.mark.parametrize("dac", DACS)
def test_a_setting_glances_first_in_two_exchanges_at_most(dac):
    with emulated(source="one-port", equipment={"dac": dac}) as rack, opened(rack, NO_RAMPS) as guard:
        guard.set_drives(DRIVES)
        before = len(rack.exchanges())
        guard.glance()
        assert len(rack.exchanges()) - before <= 2
        rack.inject(Fault("reset", next(iter(guard.inner.units))))
        with pytest.raises(DrivesChangedError):
            guard.set_drives(DRIVES + 1)
        assert rack.drives()[0] == 0


def test_a_dac_of_modulators_that_is_reset_is_set_afresh_or_fails_the_run(tmp_path):
    with emulated(source="vector") as rack:
        config = edited(rack.config(), NO_RAMPS)
        bias = config["bench"]["source"]["modulators"]["amplitude"]["pins"][0].split("/")[0]
        with Controller(chip_from_dict(config), store=tmp_path) as controller:
            before = np.abs(controller.read(input=0))
            rack.inject(Fault("reset", bias))
            assert np.abs(controller.read()) == pytest.approx(before, abs=0.05 * before.max())
            controller.session.runner.on_progress = lambda progress: (
                progress.reads == 2 and rack.inject(Fault("reset", bias))
            )
            with pytest.raises(HardwareError, match=f"{bias} was reset"):
                controller.measure()


class GuardedMemoryDac(MemoryDac):
    """Its limits cannot be read."""

    def has_limits(self):
        return True


class BlindDac(GuardedMemoryDac):
    def read(self, channels):
        return np.full(len(channels), np.nan)


def unit_at(volts, kind, mocker):
    dac = kind("dac", mocker.Mock(is_serial=False, is_socket=False), VirtualClock())
    unit = DacUnit(dac)
    unit.write([0, 1], np.array(volts), 0)
    dac.volts[:], dac.set_ups = 0.0, 0
    return unit, dac


@pytest.mark.parametrize(("kind", "volts"), [(BlindDac, [4.0, 5.0]), (GuardedMemoryDac, [0.0, 0.0])])
def test_where_a_reset_cannot_show_the_limits_and_then_all_outputs_are_sent(mocker, kind, volts):
    unit, dac = unit_at(volts, kind, mocker)
    writes = []
    dac.before_write = lambda values: writes.append((dac.set_ups, values))
    unit.glance()
    unit.write([0, 1], np.array([volts[0], 6.0]), 0)
    assert writes == [(1, {0: volts[0], 1: 6.0})]


def test_limits_that_cannot_be_read_are_sent_at_each_look_while_an_output_is_on(mocker):
    unit, dac = unit_at([4.0, 5.0], GuardedMemoryDac, mocker)
    dac.volts[:] = [4.0, 5.0]
    assert (unit.look(), dac.set_ups) == (None, 1)


def test_steps_of_one_output_are_glanced_between_by_the_clock(mocker):
    unit, dac = unit_at([4.0, 5.0], MemoryDac, mocker)
    unit.write([0], np.array([4.5]), 0)
    dac.clock.sleep(GLANCE_INTERVAL_S)
    with pytest.raises(DrivesChangedError, match="h1 went from 5 to 0 V"):
        unit.write([0], np.array([5.0]), 0)


def test_a_slow_ramp_down_ends_at_a_reset(mocker):
    unit, dac = unit_at([4.0, 5.0], MemoryDac, mocker)
    dac.volts[:] = [4.0, 5.0]
    dac.outputs.update({at: output._replace(slew_per_s=1.0) for at, output in dac.outputs.items()})
    mocker.patch.object(dac, "peek", return_value=np.zeros(1))
    unit.make_safe()
    assert (dac.clock.now_s() < 2 * GLANCE_INTERVAL_S, dac.volts.any()) == (True, False)


class OwnBench:
    def __init__(self, chip, readable):
        self.inner = simulated_bench(chip, seed=1)
        for name in ["vector_source", "set_drives", "set_input", "read_outputs", "make_safe"]:
            setattr(self, name, getattr(self.inner, name))
        if readable:
            self.read_drives = self.inner.read_drives


@pytest.mark.parametrize("readable", [False, True])
def test_a_bench_of_ones_own_gets_the_same_drives_again_after_a_reset(tmp_path, readable):
    chip = make_chip("reck", 3)
    bench = OwnBench(chip, readable)
    with Controller(chip, bench, tmp_path) as controller:
        controller.set(drives=DRIVES)
        bench.inner.make_safe()
        assert ("drives-changed" in controller.set(drives=DRIVES).note_codes) == readable
        assert bench.inner.read_drives() == pytest.approx(DRIVES, abs=1e-3)
