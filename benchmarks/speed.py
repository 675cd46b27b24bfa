"""Speed as a ratio to T, the time of `interferometer.square_decomposition` at N = 64 in the same run."""

import multiprocessing
import sys
import time
from collections.abc import Callable, Iterator
from concurrent.futures import ProcessPoolExecutor
from functools import partial

import interferometer
import numpy as np
import psutil

from benchmarks.figure import Figure
from photonctl.core.mesh.decomposition import decompose
from photonctl.targets.named import haar_unitary
from tests.support.labs import lab, median, truth


def seconds(action: Callable[[], object], repeats: int = 5) -> float:
    """The median, after one call that compiles and fills caches."""
    times = []
    for _ in range(repeats + 1):
        started = time.perf_counter()
        action()
        times.append(time.perf_counter() - started)
    return median(times[1:])


def figures() -> Iterator[Figure]:
    unit_s = seconds(lambda: interferometer.square_decomposition(haar_unitary(64, 0)))
    yield Figure("T, in seconds", unit_s)
    yield Figure("a whole Ratio run, `paper`, reck, N = 64, / T", seconds(_ratio_run) / unit_s, 2)
    yield Figure("its process's peak memory, MB", _in_new_process(_ratio_run)[1], 500)

    decompose_s = {ports: _decomposition_s(ports) for ports in (64, 256)}
    yield Figure("decomposition with local correction, N = 64, / T", decompose_s[64] / unit_s, 0.01)
    yield Figure(
        "its exponent of N, from 64 to 256", float(np.log(decompose_s[256] / decompose_s[64]) / np.log(4)), 3
    )

    for ports, fit_bound in ((16, 10), (32, 120)):
        timings = [_fit_and_program_s(mesh, ports) for mesh in ("reck", "clements-diagonal", "clements")]
        fit_s, program_s = np.max(timings, axis=0)
        yield Figure(
            f"the fit, N = {ports}, / T",
            fit_s / unit_s,
            fit_bound,
            detail=f"slowest mesh, all rounds: {fit_s:.1f} s",
        )
        if ports == 16:
            yield Figure(
                "`program`, N = 16, / T",
                program_s / unit_s,
                0.1,
                detail=f"slowest mesh, with storing the run: {1e3 * program_s:.0f} ms",
            )
    yield from _largest("lab", unit_s, program_bound=2)
    # Its shared ground leaves the heaters short of a full turn, so `program` searches, and in vain.
    yield from _largest("packaged", unit_s, program_bound=None)
    yield from rough_fits(unit_s)


def rough_fits(unit_s: float) -> Iterator[Figure]:
    for ports, bound in ((16, 60), (32, 600)):
        for receiver in ("iq", "power"):
            (fit_s, held_out), peak_mb = _in_new_process(partial(_rough_fit, ports, receiver))
            detail = f"{fit_s:.0f} s of CPU with the survey; held-out error {held_out:.4f}"
            yield Figure(
                f"the fit, `rough`, {receiver}, N = {ports}, / T", fit_s / unit_s, bound, detail=detail
            )
            yield Figure("its process's peak memory, MB", peak_mb, 2000)


def _rough_fit(ports: int, receiver: str) -> tuple[float, float]:
    """After a small chip, which loads the compiled loops."""
    for size in (4, ports):
        with lab("clements", size, "rough", 0, receiver=receiver) as one:
            started_s = time.process_time()
            error = one.controller.characterize().error
    return time.process_time() - started_s, error


def _largest(profile: str, unit_s: float, program_bound: float | None) -> Iterator[Figure]:
    (fit_s, program_s, held_out, error), peak_mb = _in_new_process(partial(_largest_fit, profile))
    detail = f"{fit_s:.0f} s with the survey; held-out error {held_out:.4f}"
    yield Figure(f"the fit, `{profile}` `clements`, N = 64, / T", fit_s / unit_s, 2000, detail=detail)
    yield Figure("its process's peak memory, MB", peak_mb, 4000)
    detail = f"{program_s:.2f} s; error {error:.4f}"
    yield Figure("`program` on it / T", program_s / unit_s, program_bound, detail=detail)


def _ratio_run() -> None:
    """With making the chip, the last measurement, and storing every reading."""
    with lab("reck", 64, "paper", 0, {"exact": True}) as one:
        one.controller.calibrate("haar:0")


def _decomposition_s(ports: int) -> float:
    target = haar_unitary(ports, 0)
    alpha, beta = np.random.default_rng(0).normal(0, 0.02, (2, ports * (ports - 1) // 2))
    return max(
        seconds(lambda mesh=mesh: decompose(target, mesh, alpha, beta), 9) for mesh in ("reck", "clements")
    )


def _fit_and_program_s(mesh: str, ports: int) -> tuple[float, float]:
    with lab(mesh, ports, "packaged", 0) as one:
        survey, target = one.controller.characterize(), haar_unitary(ports, 0)
        return one.controller.refit(survey.id).seconds, seconds(lambda: one.controller.program(target), 9)


def _largest_fit(profile: str) -> tuple[float, float, float, float]:
    with lab("clements", 64, profile, 0) as one:
        survey, target = one.controller.characterize(), haar_unitary(64, 0)
        return (
            survey.seconds,
            seconds(lambda: one.controller.program(target), 1),
            survey.error,
            truth(one, target).error,
        )


def _in_new_process(action: Callable[[], object]) -> tuple:
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(_with_peak_mb, action).result(timeout=3600)


def _with_peak_mb(action: Callable[[], object]) -> tuple[object, float]:
    result = action()
    if sys.platform == "win32":
        return result, psutil.Process().memory_info().peak_wset / 1e6
    import resource

    return result, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (
        1e6 if sys.platform == "darwin" else 1e3
    )
