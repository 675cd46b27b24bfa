"""`program` on an emulated power bench, against the same chip in process."""

from collections.abc import Sequence
from statistics import fmean
from typing import NamedTuple

from photonctl.config.chip_file import chip_from_dict
from photonctl.control.controller import Controller
from tests.support.rack_setups import Setup, config_without_ramps, errors_in_process, scratch_folder


class PowerComparison(NamedTuple):
    """Errors are means over the targets, against the simulator's hidden truth, up to port phases."""

    rack_error: float
    in_process_error: float
    reads: int
    """Of the characterization."""
    drives_past_limit: int


def compare_power_bench(setup: Setup, ports: int, targets: Sequence[str], seed: int = 1) -> PowerComparison:
    errors = []
    with (
        setup.rack(ports, seed, timeout_s=30) as rack,
        scratch_folder() as store,
        Controller(chip_from_dict(config_without_ramps(rack)), store=store) as controller,
    ):
        reads = controller.characterize().reads
        for target in targets:
            controller.program(target)
            errors.append(setup.true_error(rack.true_matrix(), target))
    in_process = errors_in_process(setup, ports, targets, seed)
    return PowerComparison(fmean(errors), fmean(in_process), reads, rack.drive_log.count_past_limit)
