"""The Direct method on one diagonal: from the entry outwards, match one matrix element at a time.

It is unstable: what one MZI cannot reach is pushed into the elements that are never looked at.
"""

import cmath
import math
from collections.abc import Iterator

import numpy as np

from photonctl.calibration.self_configure.diagonals import outermost_ports
from photonctl.calibration.self_configure.method import Method, Task
from photonctl.calibration.self_configure.phase_setter import PhaseSetter
from photonctl.calibration.self_configure.probes import Probe
from photonctl.core.mesh.splitting import Reach, splitting_phase


def set_by_elements(task: Task) -> Iterator[int]:
    """Set every MZI of the diagonal, yielding those that hit their splitting limit."""
    diagonal = task.diagonal
    setter = task.setter
    probe = task.probe
    ports = outermost_ports(task.mesh, diagonal)
    wanted = task.goal * np.linalg.norm(probe.vector())
    for cell, theta, psi, port in zip(
        diagonal.cells, diagonal.theta_slots, diagonal.phase_slots, ports, strict=False
    ):
        crossed = probe.element(port)
        setter.turn(theta, math.pi)
        bypass, barred = _split_by_phase(psi, port, setter, probe)
        steady = (crossed - bypass + barred) / 2
        swing = (crossed - bypass - barred) / 2
        missing = complex(wanted[port]) - bypass
        reach = Reach(abs(steady) - abs(swing), abs(steady) + abs(swing), 1.0, 1.0)
        split_rad, limited = splitting_phase(abs(missing), 1.0, reach)
        theta_rad = cmath.phase(-steady * swing.conjugate()) + float(split_rad)
        setter.turn(theta, theta_rad)
        setter.turn(psi, cmath.phase(missing * (steady + swing * cmath.rect(1, theta_rad)).conjugate()))
        if limited:
            yield cell
    bypass, passed = _split_by_phase(diagonal.phase_slots[-1], ports[-1], setter, probe)
    setter.turn(diagonal.phase_slots[-1], cmath.phase((wanted[ports[-1]] - bypass) * passed.conjugate()))


def _split_by_phase(slot: int, port: int, setter: PhaseSetter, probe: Probe) -> tuple[complex, complex]:
    """The parts of an element that do not and that do pass a phase shifter which stands at zero."""
    plain = probe.element(port)
    setter.turn(slot, math.pi)
    flipped = probe.element(port)
    return (plain + flipped) / 2, (plain - flipped) / 2


METHOD = Method(
    set_diagonal=set_by_elements,
    reads=lambda diagonal, reads_a_vector: reads_a_vector + 3 * len(diagonal.cells) + 2,
    warning="the Direct method is unstable: on a large mesh or a sparse target it is worse than none",
)
