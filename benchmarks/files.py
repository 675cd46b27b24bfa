"""Reading files: speed, refusals, damaged files, and the heater fit on simulated sweeps."""

import re
import sys
import tempfile
import time
import warnings
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path

import numpy as np

from benchmarks import long_log
from benchmarks.figure import Figure
from photonctl import InputError
from photonctl.config.chip_file import load_chip
from photonctl.core.chip.description import Chip
from photonctl.own_data.checks import checked_survey
from photonctl.own_data.reading import read_log
from photonctl.targets import load_target
from photonctl.targets.named import haar_unitary
from tests.support.chips import make_chip
from tests.support.damaged_files import damaged, samples
from tests.support.heater_sweeps import FITTABLE, HOPELESS
from tests.support.own_data import log_text, random_log
from tests.support.target_forms import TEXT_FORMS

_SEEDS = 15
_LOG_ROWS = 30_000
_DAMAGED = {
    "binary target": 8000,
    "MATLAB target": 300,
    "text target": 10_000,
    "chip": 1500,
    "table": 1000,
    "sweep": 150,
}


def figures() -> Iterator[Figure]:
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "file"
        yield from _speed(path)
        yield from _refusals(path)
        yield _damage(path)
        if sys.platform == "linux":
            yield from _large_log(path)
    yield from long_log.figures()
    yield from _fits()


def _speed(path: Path) -> Iterator[Figure]:
    unitary, seconds = haar_unitary(256, 0), {}
    for form, write in TEXT_FORMS.items():
        path.write_text(write(unitary), encoding="utf-8")
        start = time.process_time()
        matrix = load_target(path).matrix
        seconds[form] = time.process_time() - start
        np.testing.assert_allclose(matrix, unitary, rtol=0, atol=1e-12, err_msg=form)
    slowest = max(seconds, key=lambda form: seconds[form])
    median = float(np.median([*seconds.values()]))
    yield Figure("256-port text target, CPU s", median, at_most=1, detail=f"median of {len(seconds)} forms")
    yield Figure("256-port text target, slowest form, CPU s", seconds[slowest], at_most=1.5, detail=slowest)


def _large_chip() -> Chip:
    return make_chip("clements", 25, heaters={"absent": ["screen*"]})


def _large_log(path: Path) -> Iterator[Figure]:
    chip = _large_chip()
    drives, inputs = random_log(chip, _LOG_ROWS)
    outputs = np.random.default_rng(0).random((_LOG_ROWS, chip.ports))
    path.write_text(log_text(chip, drives, inputs, outputs), encoding="utf-8")
    # A process of its own, so that its peak memory is that of the reading.
    with ProcessPoolExecutor(1, get_context("spawn")) as pool:
        seconds, peak_mib = pool.submit(_read_large_log, path).result(timeout=600)
    detail = f"{_LOG_ROWS:,} rows of {len(chip.heater_names)} heaters, {path.stat().st_size / 2**20:.0f} MiB"
    yield Figure("Reading and checking a large log, CPU s", seconds, at_most=30, detail=detail)
    yield Figure("Reading and checking a large log, peak MiB", peak_mib, at_most=2000, detail=detail)


def _read_large_log(path: Path) -> tuple[float, float]:
    chip = _large_chip()
    start = time.process_time()
    checked_survey(chip, read_log(chip, path))
    # Linux keeps the parent's peak in `ru_maxrss`, but starts this one afresh.
    peak_kib = re.findall(r"VmHWM:\s*([0-9]+)", Path("/proc/self/status").read_text(encoding="ascii"))[0]
    return time.process_time() - start, int(peak_kib) / 1024


def _refusals(path: Path) -> Iterator[Figure]:
    with path.open("wb") as file:
        file.truncate(10**9)
    aliases = "a0: &a0 x\n" + "".join(f"a{n + 1}: &a{n + 1} [{f'*a{n}, ' * 9}]\n" for n in range(30))
    for name, read, text in [
        ("a 1 GB target", load_target, None),
        ("YAML whose aliases expand to 9³⁰ values", load_chip, aliases),
        ("YAML nested 100,000 deep", load_chip, "[" * 100_000),
    ]:
        if text is not None:
            path.write_text(text, encoding="utf-8")
        start = time.perf_counter()
        try:
            read(path)
        except InputError:
            yield Figure(f"Refusing {name}, s", time.perf_counter() - start, at_most=0.5)
        else:
            raise AssertionError(f"{name} was accepted")


def _damage(path: Path) -> Figure:
    random, tracebacks = np.random.default_rng(1), 0
    for kind, (read, files) in samples(Path(__file__).parent.parent / "configs").items():
        for index in range(_DAMAGED[kind]):
            path.write_bytes(damaged(files[index % len(files)], random))
            try:
                with warnings.catch_warnings(action="error"):
                    read(path)
            except Exception as error:
                tracebacks += not isinstance(error, InputError)
    detail = f"of {sum(_DAMAGED.values()):,} targets, chip files, tables and sweeps"
    return Figure("Damaged files that give a traceback or a warning", tracebacks, at_most=0, detail=detail)


def _fits() -> Iterator[Figure]:
    errors, covered, count = {}, [], len(FITTABLE) * _SEEDS
    for name, case in FITTABLE.items():
        fits = [case.fit(100 + seed)[0] for seed in range(_SEEDS)]
        values, sigmas = np.transpose([fit.estimates["p_pi_mw"] for fit in fits if fit.reliable])
        errors[name] = 100 * float(np.sqrt(np.mean((values / case.p_pi_mw - 1) ** 2)))
        covered += list(np.abs(values - case.p_pi_mw) <= 2 * sigmas)
    worst = max(errors, key=lambda name: errors[name])
    detail = f"{count} simulated sweeps of {len(FITTABLE)} kinds"
    yield Figure("Hard sweeps fitted as reliable, %", 100 * len(covered) / count, at_least=95, detail=detail)
    yield Figure("Rms error of P_pi, worst kind of sweep, %", errors[worst], at_most=2, detail=worst)
    yield Figure("True P_pi within two uncertainties, %", 100 * float(np.mean(covered)), at_least=90)
    trusted = [case.fit(100 + seed)[0].reliable for case in HOPELESS.values() for seed in range(_SEEDS)]
    detail = f"{len(trusted)} simulated sweeps of {len(HOPELESS)} kinds"
    yield Figure(
        "Hopeless sweeps called reliable, %", 100 * float(np.mean(trusted)), at_most=2, detail=detail
    )
