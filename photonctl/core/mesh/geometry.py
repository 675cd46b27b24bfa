"""Where the MZIs, couplers and heaters of each mesh sit.

A mesh is held as its couplers in an order that light can follow: MZI k has coupler 2k (alpha) and
2k+1 (beta). A *segment* is a stretch of waveguide between couplers: 2j and 2j+1 are the top and
bottom inputs of coupler j, and the last N are the outputs. A *slot* is a place for a heater: MZI k
has slot 2k (theta) and 2k+1 (phi), and the last N are the screen. A chip may leave slots empty.
"""

from dataclasses import dataclass
from functools import cache, cached_property
from typing import Literal, TypeAlias, get_args

import numpy as np

from photonctl.core.arrays import Flags, Indices, Reals
from photonctl.core.errors import InputError

MeshKind: TypeAlias = Literal["reck", "clements-diagonal", "clements"]
MAX_PORTS = 256


@dataclass(frozen=True, eq=False)
class Mesh:
    kind: MeshKind
    ports: int
    column: Indices
    """Of each MZI."""
    waveguide: Indices
    """The upper waveguide of each MZI."""
    input_phase: Flags
    """True where phi sits before the MZI, false where it sits after."""
    input_segment: Indices
    """The segment that each input port feeds."""
    slot_segment: Indices
    slot_x: Indices
    """In half columns."""
    slot_y: Indices
    """In waveguides."""

    @property
    def cells(self) -> int:
        return len(self.column)

    @property
    def columns(self) -> int:
        return int(self.column[-1]) + 1

    @property
    def slots(self) -> int:
        return self.ports**2

    @property
    def segments(self) -> int:
        return 4 * self.cells + self.ports

    @cached_property
    def coupler_top(self) -> Indices:
        return np.repeat(self.waveguide, 2)

    @cached_property
    def theta_slots(self) -> Indices:
        return np.arange(0, 2 * self.cells, 2)

    @cached_property
    def phi_slots(self) -> Indices:
        return np.arange(1, 2 * self.cells, 2)

    @cached_property
    def screen_slots(self) -> Indices:
        return np.arange(2 * self.cells, self.slots)

    @cached_property
    def output_segment(self) -> Indices:
        return np.arange(4 * self.cells, self.segments)

    @cached_property
    def cell_names(self) -> tuple[str, ...]:
        return tuple(f"c{c}w{w}" for c, w in zip(self.column, self.waveguide, strict=True))

    @cached_property
    def slot_names(self) -> tuple[str, ...]:
        in_cells = (f"{cell}.{heater}" for cell in self.cell_names for heater in ("theta", "phi"))
        return (*in_cells, *(f"screen{w}" for w in range(self.ports)))

    @cached_property
    def cell_at(self) -> Indices:
        """The MZI at [column, upper waveguide], or -1."""
        table = np.full((self.columns, self.ports), -1, dtype=np.int64)
        table[self.column, self.waveguide] = np.arange(self.cells)
        return table

    def near_slots(self, reach: float) -> tuple[Indices, Indices, Reals]:
        """Every ordered pair of slots within a thermal distance: (warmed, warming, distance).

        The distance is hypot(2 dx, dy / 2), so that neighbours in one column are 1 apart.
        """
        from scipy.spatial import KDTree

        points = np.column_stack([2.0 * self.slot_x, self.slot_y / 2.0])
        pairs = KDTree(points).query_pairs(reach + 1e-9, output_type="ndarray").astype(np.int64)
        warmed, warming = np.concatenate([pairs, pairs[:, ::-1]]).T
        order = np.lexsort((warming, warmed))
        warmed, warming = warmed[order], warming[order]
        return warmed, warming, np.linalg.norm(points[warmed] - points[warming], axis=1)


@cache
def build_mesh(kind: MeshKind, ports: int) -> Mesh:
    if kind not in get_args(MeshKind):
        raise InputError(f"unknown mesh {kind!r}; the meshes are {', '.join(get_args(MeshKind))}")
    if not 2 <= ports <= MAX_PORTS:
        raise InputError(f"a mesh has 2 to {MAX_PORTS} ports, not {ports}")
    if kind == "reck":
        places = [(c, w) for c in range(2 * ports - 3) for w in range(abs(c - ports + 2), ports - 1, 2)]
    else:
        places = [(c, w) for c in range(ports) for w in range(c % 2, ports - 1, 2)]
    column, waveguide = np.array(places, dtype=np.int64).T.copy()
    cells = len(places)
    if kind == "clements-diagonal":
        input_phase = column + waveguide <= ports - 2
    else:
        input_phase = np.full(cells, kind == "clements")

    # Walking against the light, `ahead` is the segment that comes next on each waveguide.
    ahead = np.arange(4 * cells, 4 * cells + ports)
    slots = np.zeros((ports**2, 3), dtype=np.int64)
    screen_placed = np.zeros(ports, dtype=bool)
    for k, (c, w) in reversed(list(enumerate(places))):
        slots[2 * k] = 4 * k + 2, 2 * c + 1, w
        if input_phase[k]:
            slots[2 * k + 1] = 4 * k, 2 * c, w
            for y in (w, w + 1):
                if not screen_placed[y]:
                    x = 2 * (places[-1][0] if kind == "clements" else c) + 2
                    slots[2 * cells + y], screen_placed[y] = (ahead[y], x, y), True
        else:
            slots[2 * k + 1] = ahead[w + 1], 2 * c + 2, w + 1
        ahead[w], ahead[w + 1] = 4 * k, 4 * k + 1
    for y in np.flatnonzero(~screen_placed).tolist():
        slots[2 * cells + y] = ahead[y], 0, y
    segment, slot_x, slot_y = slots.T.copy()
    return Mesh(kind, ports, column, waveguide, input_phase, ahead, segment, slot_x, slot_y)
