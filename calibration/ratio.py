"""The Ratio method on one chain: from the far end to the entry, align the light with the target."""

import math
from collections.abc import Callable, Iterator
from itertools import product

import numpy as np

from photonctl.calibration.chains import Chain
from photonctl.calibration.mzi_solvers import (
    GRID_RAD,
    MziSetting,
    align_crippled,
    align_fields,
    maximise_power,
    path_weights,
)
from photonctl.calibration.phase_panel import PhasePanel
from photonctl.calibration.probes import Probe
from photonctl.core.arrays import Complexes

# From the outputs at (theta, phi) = (0, 0), (0, pi), (pi, 0), (pi, pi), and at the last with psi flipped,
# to what the MZI's two paths give, and to the light that bypasses it.
_READS_TO_PATHS = (
    np.array([[1, 1, 0, -1, -1], [0, 0, 1, 0, -1], [1, -1, 0, 0, 0], [0, 0, 1, -1, 0], [0, 0, 0, 1, 1]]) / 2
).astype(np.complex128)


def field_probings(chain: Chain) -> int:
    return 3 * len(chain.cells) + 2


def power_probings(chain: Chain) -> int:
    return 18 * len(chain.cells) - 9


def set_by_fields(
    chain: Chain, goal: Complexes, panel: PhasePanel, probe: Probe, faint: float, on_faint: Callable[[], None]
) -> Iterator[int]:
    """Set every MZI of the chain, yielding those that hit their splitting limit.

    The outputs are a + e^{i psi} v(theta, phi), with v bilinear in e^{i theta} and e^{i phi}: five
    unknown vectors. One MZI's psi is the next one's phi, so two of the next five are known already.
    """
    reads = np.empty((5, len(goal)), dtype=np.complex128)
    known = 0
    for position in reversed(range(len(chain.cells))):
        cell = chain.cells[position]
        theta, phi, psi = 2 * cell, 2 * cell + 1, _phase_before(chain, position, panel)
        corners = [[(phi, 0.0)], [(phi, math.pi)], [(theta, math.pi), (phi, 0.0)], [(phi, math.pi)]]
        if psi is None:
            reads[known:4] = probe.vectors(corners[known:])
            reads[4] = -reads[3]
        else:
            reads[known:] = probe.vectors([*corners[known:], [(psi, math.pi)]])
            panel.turn(psi, 0.0)
        paths = _READS_TO_PATHS.dot(reads)
        setting = None
        if panel.usable[theta] and panel.usable[phi] and not (setting := align_fields(paths, goal, faint)):
            on_faint()
        known = 2 if setting and psi == chain.phase_slots[position] else 0
        if setting and known:
            passed = np.array(path_weights(setting.theta_rad, setting.phi_rad)).dot(paths[:4])
            np.add(paths[4], passed, out=reads[0])
            np.subtract(paths[4], passed, out=reads[1])
        yield from _apply(setting or align_crippled(paths, goal), cell, panel)


def set_by_power(chain: Chain, panel: PhasePanel, read_power: Callable[[], float]) -> Iterator[int]:
    """The reciprocal method: with the target's row launched, send all the light to the chain's detector.

    Averaged over psi and psi + pi, the light that bypasses the MZI adds only a constant.
    """
    for position in reversed(range(len(chain.cells))):
        cell = chain.cells[position]
        # Nothing bypasses the MZI next to the detector.
        psi = _phase_before(chain, position, panel) if position else None
        power = np.zeros((3, 3))
        for flip_rad in (math.pi, 0.0) if psi is not None else (0.0,):
            if psi is not None:
                panel.turn(psi, flip_rad)
            for row, column in product(range(3), repeat=2):
                panel.turn(2 * cell, GRID_RAD[row])
                panel.turn(2 * cell + 1, GRID_RAD[column])
                power[row, column] += read_power()
        yield from _apply(maximise_power(power), cell, panel)


def _phase_before(chain: Chain, position: int, panel: PhasePanel) -> int | None:
    """The nearest phase shifter that works between the entry and this MZI."""
    while position >= 0 and not panel.usable[chain.phase_slots[position]]:
        position -= 1
    return chain.phase_slots[position] if position >= 0 else None


def _apply(setting: MziSetting, cell: int, panel: PhasePanel) -> list[int]:
    panel.turn(2 * cell, setting.theta_rad)
    panel.turn(2 * cell + 1, setting.phi_rad)
    return [cell] if setting.limited else []
