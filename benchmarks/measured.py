"""Seven measured scans of a real 4×4 multimode coupler behind four heaters, fitted as `--from` fits a log.

They are V. Foriel's, in github.com/VForiel/PhD-Experiments at commit 66b95f1. They have no licence, so they
are no part of this project: give the path of a copy with `--scans`. Only their shape is changed here.
"""

import csv
import re
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np

from benchmarks.figure import Figure
from photonctl.calibration.characterize.fit import USELESS_FIT_ERROR
from photonctl.calibration.characterize.survey import Survey
from photonctl.calibration.model.term import as_readings
from photonctl.control.controller import Controller
from photonctl.core.arrays import Flags, Reals
from photonctl.core.chip.description import Chip
from tests.support.chips import make_chip

PATTERN = "highlighted_results/*/*/systematic_scan.npz"
FREE_BLOCK_MISSES = (0.026, 0.112, 0.042, 0.057, 0.043, 0.040, 0.039)
"""Of a free complex matrix with crosstalk and dark levels, for each scan in the order of their paths."""
MARGIN = 1.2
PORTS = 4
HELD_OUT_EVERY = 4


class Rows(NamedTuple):
    lit: Flags
    phases_rad: Reals
    powers: Reals
    """Each is [row, port]."""


def figures(copy: Path) -> Iterator[Figure]:
    paths = sorted(copy.glob(PATTERN))
    if len(paths) != len(FREE_BLOCK_MISSES):
        raise FileNotFoundError(f"{copy} has {len(paths)} files {PATTERN}, and not {len(FREE_BLOCK_MISSES)}")
    circuit = [{"heater": f"shifter{w}", "waveguide": w} for w in range(PORTS)]
    # The drives are phases, so the heaters' nominal values cancel.
    chip = make_chip("custom", PORTS, circuit=[*circuit, {"multiport": list(range(PORTS))}])
    for number, (path, free_miss) in enumerate(zip(paths, FREE_BLOCK_MISSES, strict=True), 1):
        miss, detail = _held_out_miss(chip, _rows_of(path))
        name = f"scan {number} ({path.parent.parent.name[:10]}): miss of the held-out powers"
        yield Figure(
            name, miss, MARGIN * free_miss, detail=f"{miss / free_miss:.2f} × a free block's; {detail}"
        )


def _rows_of(path: Path) -> Rows:
    """Each key names the lit inputs. Its array is [swept heater, output, phase from 0 to 2π]."""
    rows = []
    with np.load(path, allow_pickle=False) as scans:
        for key, scan in scans.items():
            lit = np.isin(np.arange(PORTS), [int(port) for port in re.findall(r"\d+", key)])
            for swept, powers in zip(np.eye(PORTS), scan, strict=True):
                phases_rad = np.linspace(0, 2 * np.pi, powers.shape[1])
                rows += [(lit, rad * swept, read) for rad, read in zip(phases_rad, powers.T, strict=True)]
    return Rows(*map(np.array, zip(*rows, strict=True)))


def _write_log(chip: Chip, rows: Rows, path: Path) -> None:
    with path.open("w", newline="", encoding="utf-8") as file:
        writer = csv.writer(file)
        heaters = [f"{name} (rad)" for name in chip.heater_names]
        writer.writerow(["input", *heaters, *(f"out{port}" for port in range(PORTS))])
        for lit, phases_rad, powers in zip(*rows, strict=True):
            writer.writerow(["+".join(map(str, np.flatnonzero(lit))) or "none", *phases_rad, *powers])


def _held_out_miss(chip: Chip, rows: Rows) -> tuple[float, str]:
    """‖predicted − measured‖ / ‖measured‖, on rows that the log does not have. Nothing is fitted to them."""
    held_out = np.arange(len(rows.lit)) % HELD_OUT_EVERY == HELD_OUT_EVERY - 1
    with tempfile.TemporaryDirectory() as folder, Controller(chip, store=folder) as controller:
        _write_log(chip, Rows(*(part[~held_out] for part in rows)), log := Path(folder, "log.csv"))
        run = controller.fit_table(log, accept=USELESS_FIT_ERROR)
        model = controller.session.models.model
        survey = Survey.from_arrays(controller.session.store.survey(run.id))
    lit, phases_rad, measured = (part[held_out] for part in rows)
    matrices = np.array([model.predict(drives) for drives in chip.nominal_law().drives(phases_rad)])
    light = np.abs(np.vecdot(lit[:, None], matrices)) ** 2
    predicted = as_readings(model.detectors, light, lit) + survey.dark.mean(axis=0)
    miss = np.linalg.norm(predicted - measured) / np.linalg.norm(measured)
    terms = ", ".join(term.name for term in model.optional_terms) or "none"
    return float(miss), f"held-out error {run.error:.3f}; optional terms: {terms}"
