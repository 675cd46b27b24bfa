"""The `circuit:` list of a custom chip, and how it is laid out in columns."""

import math
from collections.abc import Sequence
from typing import Annotated, Self

import numpy as np
from pydantic import Field, model_validator

from photonctl.core.arrays import Reals
from photonctl.core.mesh.circuit import Circuit, Coupler, Crossing, Multiport, Part, Slot
from photonctl.core.spec import Count, KeyProblemError, Number, Spec

_MULTIPORT_SIZES = range(3, 9)


class ListedPart(Spec):
    """One part of a circuit: a coupler, a multiport, a crossing, or a heater."""

    coupler: tuple[Count, Count] | None = None
    """The two waveguides that it joins. They need not be neighbours."""
    split: Annotated[Number, Field(gt=0, lt=1)] | None = None
    """Of a coupler: the nominal part of the power that crosses. 0.5 if left out."""
    multiport: tuple[Count, ...] | None = None
    """The 3 to 8 waveguides of one coupler, such as a multimode one. Its matrix is fitted freely."""
    crossing: tuple[Count, Count] | None = None
    """The two waveguides that change places."""
    heater: Annotated[str, Field(min_length=1, max_length=100)] | None = None
    """Its name, as you type it."""
    waveguide: Count | None = None
    """Of a heater."""
    x_um: Number | None = None
    """Position on the mask, along the light."""
    y_um: Number | None = None
    """Position on the mask, across the waveguides."""

    @model_validator(mode="after")
    def _check_keys(self) -> Self:
        if [self.coupler, self.multiport, self.crossing, self.heater].count(None) != 3:
            raise ValueError("give exactly one of coupler, multiport, crossing and heater")
        if self.multiport is not None and len(self.multiport) not in _MULTIPORT_SIZES:
            problem = f"a multiport joins 3 to 8 waveguides, not {len(self.multiport)}"
            hint = "; for two, write `coupler`" if len(self.multiport) == 2 else ""
            raise KeyProblemError(("multiport",), problem + hint)
        if self.heater is not None and self.waveguide is None:
            raise ValueError(f"heater '{self.heater}' needs its waveguide")
        if self.heater is not None and not (self.heater.isprintable() and self.heater == self.heater.strip()):
            problem = f"{self.heater!r} has an invisible character, or a space at one end"
            raise KeyProblemError(("heater",), problem)
        for key, owner in (("waveguide", "heater"), ("split", "coupler")):
            if getattr(self, key) is not None and getattr(self, owner) is None:
                raise KeyProblemError((key,), f"only a {owner} has this key")
        if (self.x_um is None) != (self.y_um is None):
            raise ValueError("give both x_um and y_um, or neither")
        if len(set(self.waveguides)) < len(self.waveguides):
            twice = max(self.waveguides, key=self.waveguides.count)
            raise ValueError(f"it joins waveguide {twice} to itself")
        return self

    @property
    def waveguides(self) -> tuple[int, ...]:
        return self.coupler or self.multiport or self.crossing or (self.waveguide or 0,)


def lay_out(ports: int, listed: Sequence[ListedPart]) -> Circuit:
    """Each coupler and crossing goes as far left as it can, and each heater beside the one that it feeds."""
    x_of = [0] * len(listed)
    first_free = [0] * ports
    waiting: list[list[int]] = [[] for _ in range(ports)]
    for index, part in enumerate(listed):
        if part.heater is not None:
            waiting[part.waveguides[0]].append(index)
            continue
        x_of[index] = x = max(first_free[w] + max(len(waiting[w]) - 1, 0) for w in part.waveguides)
        for waveguide in part.waveguides:
            for back, heater in enumerate(reversed(waiting[waveguide])):
                x_of[heater] = x - back
            waiting[waveguide] = []
            first_free[waveguide] = x + 1
    width = max(first_free[w] + max(len(waiting[w]), 1) for w in range(ports))
    for heaters in waiting:
        for back, heater in enumerate(reversed(heaters)):
            x_of[heater] = width - 1 - back
    parts = [_placed(part, x) for part, x in zip(listed, x_of, strict=True)]
    return Circuit(ports, width, parts, positions_um=_positions_um(ports, width, listed, x_of))


def _placed(part: ListedPart, x: int) -> Part:
    if part.coupler is not None:
        return Coupler(x, part.coupler, math.asin(math.sqrt(part.split or 0.5)))
    if part.multiport is not None:
        return Multiport(x, tuple(sorted(part.multiport)))
    if part.crossing is not None:
        return Crossing(x, part.crossing)
    return Slot(str(part.heater), x, part.waveguides[0])


def _positions_um(ports: int, width: int, listed: Sequence[ListedPart], x_of: list[int]) -> Reals | None:
    """Of every stretch: an even grid fitted to the given positions, bent to pass through the heaters'."""
    given = [(part, x) for part, x in zip(listed, x_of, strict=True) if part.x_um is not None]
    # A coupler lies halfway between its stretches, and between its waveguides.
    on_grid = np.array([(x + 0.5 * (part.heater is None), np.mean(part.waveguides)) for part, x in given])
    if len(given) < 2 or not np.ptp(on_grid, axis=0).all():
        return None
    given_um = np.array([(part.x_um, part.y_um) for part, _ in given], dtype=np.float64)
    positions_um = np.empty((width, ports, 2))
    for axis, steps in enumerate(np.indices((width, ports))):
        pitch_um, origin_um = np.polyfit(on_grid[:, axis], given_um[:, axis], 1)
        positions_um[..., axis] = origin_um + pitch_um * steps
    for waveguide in range(ports):
        heaters = [k for k, (part, _) in enumerate(given) if part.heater and part.waveguide == waveguide]
        if heaters:
            xs = on_grid[heaters, 0].astype(int)
            for axis, off_grid_um in enumerate((given_um[heaters] - positions_um[xs, waveguide]).T):
                positions_um[:, waveguide, axis] += np.interp(np.arange(width), xs, off_grid_um)
    return positions_um
