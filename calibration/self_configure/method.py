"""What a method of self-configuration is: a way to set one diagonal of MZIs."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass

from photonctl.calibration.self_configure.diagonals import Diagonal
from photonctl.calibration.self_configure.phase_setter import PhaseSetter
from photonctl.calibration.self_configure.probes import Probe
from photonctl.core.arrays import Complexes
from photonctl.core.mesh.mzi_mesh import Mesh


@dataclass(frozen=True, eq=False)
class Task:
    """Make the vector that `probe` sees parallel to `goal`, by the knobs of one diagonal."""

    mesh: Mesh
    diagonal: Diagonal
    goal: Complexes
    setter: PhaseSetter
    probe: Probe
    faint: float
    """A vector shorter than this is noise."""
    on_faint: Callable[[], None]
    """Raises if the light has gone."""


@dataclass(frozen=True, eq=False)
class Method:
    set_diagonal: Callable[[Task], Iterable[int]]
    """Gives the MZIs that hit their splitting limit."""
    reads: Callable[[Diagonal, int], int]
    """For a diagonal, given how many reads one whole vector takes."""
    uses_detectors: bool = False
    """With a vector source, the left triangle is set by `ratio.set_by_power` instead."""
    warning: str | None = None
