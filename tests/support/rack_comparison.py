"""The Ratio method through pyserial and pyvisa on the emulated rack, against the same chip in process."""

import time
from statistics import fmean
from typing import Any, NamedTuple, cast
from unittest import mock

import numpy as np

from photonctl.config.chip_file import chip_from_dict
from photonctl.control.controller import Controller
from photonctl.instruments.rack import dac_unit
from tests.support.rack_setups import (
    TARGET,
    Setup,
    config_without_ramps,
    errors_in_process,
    scratch_folder,
)

# Noise alone moves the error of one run on a small mesh by a fifth, so means of three are compared.
_TARGETS = (TARGET, "haar:4", "haar:5")
_BARE_READS = 50


class Comparison(NamedTuple):
    """Errors are means over the targets. The first two are of the simulator's hidden truth."""

    rack_error: float
    in_process_error: float
    reported_error: float
    reads: int
    own_ms_a_read: float
    """Processor time of the calling thread: calibration, store, drivers, pyvisa and pyserial."""
    own_ms_a_bare_read: float
    """The same for a read of the outputs with no setting before it."""
    wall_ms_a_read: float
    drives_past_limit: int


def compare_with_in_process(setup: Setup, ports: int, seed: int = 1) -> Comparison:
    runs, errors, own_s, wall_s = [], [], 0.0, 0.0
    with setup.rack(ports, seed, timeout_s=30) as rack, scratch_folder() as store:
        with Controller(chip_from_dict(config_without_ramps(rack)), store=store) as controller:
            controller.characterize()
            for target in _TARGETS:
                own_start_s, wall_start_s = time.thread_time(), time.perf_counter()
                runs.append(controller.calibrate(target))
                own_s += time.thread_time() - own_start_s
                wall_s += time.perf_counter() - wall_start_s
                errors.append(setup.true_error(rack.true_matrix(), target))
            bench, bare_start_s = controller.session.bench.open(), time.thread_time()
            for _ in range(_BARE_READS):
                bench.read_outputs()
            bare_s = time.thread_time() - bare_start_s
        reads = sum(run.reads for run in runs)
        return Comparison(
            rack_error=fmean(errors),
            in_process_error=fmean(errors_in_process(setup, ports, _TARGETS, seed)),
            reported_error=fmean(cast(float, run.error) for run in runs),
            reads=reads,
            own_ms_a_read=1e3 * own_s / reads,
            own_ms_a_bare_read=1e3 * bare_s / _BARE_READS,
            wall_ms_a_read=1e3 * wall_s / reads,
            drives_past_limit=rack.drive_log.count_past_limit,
        )


def commands_to_set_one_heater(dac: Any, ports: int) -> tuple[int, int]:
    """To all instruments together, the most over all heaters: commands that are answered, and all."""
    most = (0, 0)
    with Setup("reck", "one-port").rack(ports, dac=dac, timeout_s=30) as rack, scratch_folder() as store:
        config = config_without_ramps(rack)
        # The temperature is asked for by the clock, whatever else is done, and so is a glance at the DAC.
        config["bench"]["temperature"]["interval_s"] = 600
        with (
            mock.patch.object(dac_unit, "GLANCE_INTERVAL_S", 600),
            Controller(chip_from_dict(config), store=store) as controller,
        ):
            bench, drives = controller.session.bench.open(), np.ones(ports * ports)
            bench.set_drives(drives)
            for heater in range(len(drives)):
                before, drives[heater] = len(rack.exchanges()), 2.0
                bench.set_drives(drives)
                sent = rack.exchanges()[before:]
                most = max(most, (sum(bool(exchange.reply) for exchange in sent), len(sent)))
            assert np.allclose(rack.drives(), 2.0, atol=1e-3)
    return most
