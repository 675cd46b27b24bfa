"""Figures of the emulated rack: its error against the chip in process, and the drivers' own work."""

from collections.abc import Iterator

from benchmarks.figure import Figure
from tests.support.power_racks import compare_power_bench
from tests.support.rack_comparison import commands_to_set_one_heater, compare_with_in_process
from tests.support.rack_setups import SETUPS, TYPICAL_LAB


def typical_lab() -> Figure:
    result = compare_power_bench(TYPICAL_LAB, ports=12, targets=("haar:3", "haar:4", "haar:5"))
    return Figure(
        "Error on the rack ÷ in process, N = 12: the typical lab, with one power meter",
        result.rack_error / result.in_process_error,
        at_most=1.2,
        detail=f"one chip, mean of 3 targets: {result.rack_error:.4f} against {result.in_process_error:.4f}; "
        f"{result.reads} reads to characterize; {result.drives_past_limit} drives past a limit",
    )


def figures() -> Iterator[Figure]:
    yield typical_lab()
    for name, setup in SETUPS.items():
        results = [compare_with_in_process(setup, ports=8, seed=seed) for seed in (1, 2)]
        worst = max(results, key=lambda result: result.rack_error / result.in_process_error)
        yield Figure(
            f"Error on the rack ÷ in process, N = 8: {name}",
            worst.rack_error / worst.in_process_error,
            at_most=1.2,
            detail=f"worse of 2 chips, mean of 3 targets: "
            f"{worst.rack_error:.4f} against {worst.in_process_error:.4f}",
        )
        slower = max(results, key=lambda result: result.own_ms_a_read)
        yield Figure(
            f"Own work a read in ms, N = 8: {name}",
            slower.own_ms_a_read,
            at_most=2,
            detail=f"slower of 2 chips; {slower.reads} reads with their settings; "
            f"{slower.own_ms_a_bare_read:.2f} ms for a read alone; "
            f"{slower.wall_ms_a_read:.2f} ms on the clock, with the emulators' work and all waits",
        )
    for dac in ("qontrol", "qdac2"):
        exchanges, commands = commands_to_set_one_heater(dac, ports=8)
        detail = f"the most over 64 heaters, for a step that needs no ramp; commands sent: {commands}"
        yield Figure(f"Exchanges to set one heater: {dac}", exchanges, at_most=1, at_least=1, detail=detail)
