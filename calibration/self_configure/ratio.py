"""The Ratio method on one diagonal: from the far end to the entry, align the light with the target.

See "The Ratio method" in docs/theory.md.
"""

import math
from collections.abc import Callable, Iterator
from itertools import product

import numpy as np

from photonctl.calibration.self_configure.diagonals import Diagonal
from photonctl.calibration.self_configure.method import Method, Task
from photonctl.calibration.self_configure.mzi_solvers import (
    GRID_RAD,
    MziSetting,
    align_crippled,
    align_fields,
    maximise_power,
    path_weights,
)
from photonctl.calibration.self_configure.phase_setter import PhaseSetter

_CORNERS_RAD = ((0.0, 0.0), (0.0, math.pi), (math.pi, 0.0), (math.pi, math.pi))
# From the outputs at those corners of (theta, phi), and at the last with psi flipped,
# to what the MZI's two paths give, and to the light that bypasses it.
_READS_TO_PATHS = (
    np.array([[1, 1, 0, -1, -1], [0, 0, 1, 0, -1], [1, -1, 0, 0, 0], [0, 0, 1, -1, 0], [0, 0, 0, 1, 1]]) / 2
).astype(np.complex128)


def power_reads(diagonal: Diagonal) -> int:
    """Two grids for each MZI, but one for the last."""
    return len(GRID_RAD) ** 2 * (2 * len(diagonal.cells) - 1)


def set_by_fields(task: Task) -> Iterator[int]:
    """Set every MZI of the diagonal, yielding those that hit their splitting limit.

    The outputs are a + e^{i psi} v(theta, phi), with v bilinear in e^{i theta} and e^{i phi}: five
    unknown vectors. One MZI's psi is the next one's phi, so two of the next five are known already.
    """
    diagonal = task.diagonal
    goal = task.goal
    setter = task.setter
    probe = task.probe
    reads = np.empty((5, len(goal)), dtype=np.complex128)
    known = 0
    for position in reversed(range(len(diagonal.cells))):
        theta, phi = diagonal.knobs(position)
        psi = _phase_before(diagonal, position, setter)
        for corner in range(known, 4):
            setter.turn(theta, _CORNERS_RAD[corner][0])
            setter.turn(phi, _CORNERS_RAD[corner][1])
            reads[corner] = probe.vector()
        if psi is None:
            reads[4] = -reads[3]
        else:
            setter.turn(psi, math.pi)
            reads[4] = probe.vector()
            setter.turn(psi, 0.0)
        paths = _READS_TO_PATHS.dot(reads)
        setting = None
        if (
            setter.usable[theta]
            and setter.usable[phi]
            and not (setting := align_fields(paths, goal, task.faint))
        ):
            task.on_faint()
        known = 2 if setting and psi == diagonal.phase_slots[position] else 0
        if setting and known:
            passed = np.array(path_weights(setting.theta_rad, setting.phi_rad)).dot(paths[:4])
            np.add(paths[4], passed, out=reads[0])
            np.subtract(paths[4], passed, out=reads[1])
        yield from _apply(setting or align_crippled(paths, goal), diagonal, position, setter)


def set_by_power(diagonal: Diagonal, setter: PhaseSetter, read_power: Callable[[], float]) -> Iterator[int]:
    """The reciprocal method: with the target's row launched, send all the light to the diagonal's detector.

    Averaged over psi and psi + pi, the light that bypasses the MZI adds only a constant.
    """
    for position in reversed(range(len(diagonal.cells))):
        theta, phi = diagonal.knobs(position)
        # Nothing bypasses the MZI next to the detector.
        psi = _phase_before(diagonal, position, setter) if position else None
        power = np.zeros((3, 3))
        for flip_rad in (math.pi, 0.0) if psi is not None else (0.0,):
            if psi is not None:
                setter.turn(psi, flip_rad)
            for row, column in product(range(3), repeat=2):
                setter.turn(theta, GRID_RAD[row])
                setter.turn(phi, GRID_RAD[column])
                power[row, column] += read_power()
        yield from _apply(maximise_power(power), diagonal, position, setter)


def _phase_before(diagonal: Diagonal, position: int, setter: PhaseSetter) -> int | None:
    """The nearest phase shifter that works between the entry and this MZI."""
    while position >= 0 and not setter.usable[diagonal.phase_slots[position]]:
        position -= 1
    return diagonal.phase_slots[position] if position >= 0 else None


def _apply(setting: MziSetting, diagonal: Diagonal, position: int, setter: PhaseSetter) -> list[int]:
    theta, phi = diagonal.knobs(position)
    setter.turn(theta, setting.theta_rad)
    setter.turn(phi, setting.phi_rad)
    return [diagonal.cells[position]] if setting.limited else []


METHOD = Method(
    set_diagonal=set_by_fields,
    reads=lambda diagonal, reads_a_vector: (3 * len(diagonal.cells) + 2) * reads_a_vector,
    uses_detectors=True,
)
