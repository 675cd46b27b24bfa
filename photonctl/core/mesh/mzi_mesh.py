"""A mesh of MZIs in columns, which can be decomposed, and the circuit that it makes.

MZI k has the couplers 2k (alpha) and 2k + 1 (beta), and the slots 2k (theta) and 2k + 1 (phi). The last N
slots are the screen. Column c spans the stretches from 2c to 2c + 2.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Literal, NamedTuple, TypeAlias

import numpy as np

from photonctl.core.arrays import Flags, Indices
from photonctl.core.mesh.circuit import Circuit, Coupler, Part, Slot
from photonctl.core.spec import Spec

Arm: TypeAlias = Literal["upper", "lower"]
Side: TypeAlias = Literal["before", "after"]


class Cell(Spec):
    """Where the heaters of each MZI are. A key that is left out keeps the mesh's own value."""

    theta_arm: Arm | None = None
    """The arm that theta heats. Both meshes have `upper`."""
    phi_side: Side | None = None
    """Whether phi is before its MZI (`clements`) or after it (`reck`). The screen is at the other end."""
    phi_arm: Arm | None = None
    """The waveguide that phi heats: `upper` on `clements`, and `lower` on `reck`."""


class NullingStep(NamedTuple):
    """One MZI of a decomposition, and the row or column of the target in which it makes a zero."""

    column: int
    waveguide: int
    line: int
    from_input: bool


@dataclass(frozen=True, eq=False)
class Family:
    """A kind of mesh, for any number of ports. Each file in `families/` defines one, as `FAMILY`."""

    name: str
    """As the YAML gives it."""
    title: str
    nulling_steps: Callable[[int], list[NullingStep]]
    """The decomposition for a number of ports. It also says where the MZIs are."""
    phi_before: Callable[[int, int, int], bool]
    """Whether the MZI at (column, waveguide, ports) is an input-phase cell, and not an output-phase one."""
    has_diagonal: bool = False
    """The screen, with drop switches and detectors, lies between the two kinds of cell, which are fixed."""
    self_configures: bool = False
    """The cells of each kind form a triangle, which the paper's methods can set."""


class Mesh:
    def __init__(self, family: Family, ports: int, cell: Cell) -> None:
        self.family = family
        self.ports = ports
        steps = np.array(family.nulling_steps(ports), dtype=np.int64)
        places = np.unique(steps[:, :2], axis=0)
        self.column: Indices = places[:, 0].copy()
        self.waveguide: Indices = places[:, 1].copy()
        """The upper waveguide of each MZI."""
        self.cells = len(places)
        self.columns = int(self.column[-1]) + 1
        self.slots = 2 * self.cells + ports
        self.theta_slots: Indices = np.arange(0, 2 * self.cells, 2)
        self.phi_slots: Indices = self.theta_slots + 1
        self.screen_slots: Indices = np.arange(2 * self.cells, self.slots)
        self.cell_at: Indices = np.full((self.columns, ports), -1, dtype=np.int64)
        """The MZI at [column, upper waveguide], or -1."""
        self.cell_at[self.column, self.waveguide] = np.arange(self.cells)
        steps[:, 0] = self.cell_at[steps[:, 0], steps[:, 1]]
        self.nulling_steps: Indices = steps
        """Rows as `NullingStep`, with the MZI's number in place of its column."""

        usual = np.array([family.phi_before(c, w, ports) for c, w in places.tolist()])
        self.input_phase: Flags = _chosen(cell.phi_side, "before", usual)
        """True where phi sits before the MZI."""
        self.phi_lower: Flags = _chosen(cell.phi_arm, "lower", ~usual)
        self.theta_lower = cell.theta_arm == "lower"

    @cached_property
    def circuit(self) -> Circuit:
        parts: list[Part] = []
        for k, (c, w) in enumerate(zip(self.column.tolist(), self.waveguide.tolist(), strict=True)):
            phi_x = 2 * c if self.input_phase[k] else 2 * c + 2
            parts += [
                Coupler(2 * c, (w, w + 1)),
                Slot(f"c{c}w{w}.theta", 2 * c + 1, w + self.theta_lower),
                Coupler(2 * c + 1, (w, w + 1)),
                Slot(f"c{c}w{w}.phi", phi_x, w + int(self.phi_lower[k])),
            ]
        parts += [Slot(f"screen{w}", x, w) for w, x in enumerate(self._screen_x().tolist())]
        return Circuit(self.ports, 2 * self.columns + 1, parts, column_width=2)

    def _screen_x(self) -> Indices:
        if not self.family.has_diagonal:
            return np.full(self.ports, 2 * self.columns if self.input_phase.all() else 0)
        screen_x = np.zeros(self.ports, dtype=np.int64)
        for row in (0, 1):
            np.maximum.at(
                screen_x, self.waveguide[self.input_phase] + row, 2 * self.column[self.input_phase] + 2
            )
        return screen_x


def _chosen(given: str | None, true_value: str, usual: Flags) -> Flags:
    return usual if given is None else np.full(len(usual), given == true_value)
