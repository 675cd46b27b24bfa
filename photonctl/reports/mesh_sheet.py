"""A circuit on a sheet of pixels: where each part is, and the waveguides that every drawing shares."""

from collections import Counter
from collections.abc import Iterator
from itertools import compress
from typing import Literal, TypeAlias

import numpy as np

from photonctl.core.arrays import Flags, Reals
from photonctl.core.chip.description import Chip
from photonctl.core.mesh.circuit import Coupler, Crossing
from photonctl.core.mesh.places import Places
from photonctl.reports import svg
from photonctl.reports.colours import LINE, MUTED, UNKNOWN

Part: TypeAlias = Literal["heater", "coupler", "MZI"]

_LEFT = 56
_TOP = 42
_WIDEST_BEND = 19
_WIDEST_MULTIPORT = 22
_MULTIPORT_FILL = "#dfe5ec"
_COUPLER_GAP = 2.6
"""Between the two waveguides where they meet."""
_COUPLER_LETTERS = "αβγδεζηθ"


def part_names(chip: Chip, part: Part) -> tuple[str, ...]:
    """A lone coupler has the name of its cell."""
    circuit = chip.geometry
    if part != "coupler":
        return chip.heater_names if part == "heater" else circuit.cell_names
    sizes = np.bincount(circuit.coupler_cell)
    met: Counter[int] = Counter()
    names = []
    for cell in circuit.coupler_cell.tolist():
        met[cell] += 1
        letter = _COUPLER_LETTERS[met[cell] - 1] if sizes[cell] <= len(_COUPLER_LETTERS) else met[cell]
        names.append(f"{circuit.cell_names[cell]} {letter}" if sizes[cell] > 1 else circuit.cell_names[cell])
    return tuple(names)


class Sheet:
    """`step` and `pitch` are the pixels of the usual spacing, along and across the waveguides."""

    def __init__(self, chip: Chip, places: Places, step: float, pitch: float) -> None:
        self.chip = chip
        self.circuit = circuit = chip.geometry
        self.step = step
        self.pitch = pitch
        self.places = places
        self.stretches: Reals = (places.stretches + np.array([1, 0.5])) * (step, pitch) + (_LEFT, _TOP)
        """[x, waveguide, axis]"""
        right, bottom = self.stretches.max(axis=(0, 1))
        self.width = round(right + step + _LEFT)
        self.height = round(bottom + pitch / 2 + 12)
        self.heater_size = (min(0.52 * step, 30), min(0.42 * pitch, 15))
        self._bend = min(0.25 * step, _WIDEST_BEND)
        self._far = np.array([not _joins_neighbours(coupler) for coupler in circuit.couplers])
        self._multiport_width = min(0.3 * step, _WIDEST_MULTIPORT)

    def centres(self, part: Part) -> Reals:
        """[part, axis]. A coupler lies just below its upper waveguide, where no other in its column can."""
        circuit = self.circuit
        if part == "heater":
            slots = self.chip.heater_slots
            return self.stretches[circuit.slot_x[slots], circuit.slot_y[slots]]
        x = np.array([coupler.x for coupler in circuit.couplers])
        upper = np.array([min(coupler.waveguides) for coupler in circuit.couplers])
        before, after = ((self.stretches[at, upper] + self.stretches[at, upper + 1]) / 2 for at in (x, x + 1))
        couplers = before + self.places.coupler_along[:, None] * (after - before)
        if part == "coupler":
            return np.asarray(couplers)
        return np.asarray((couplers[circuit.cell_first_coupler] + couplers[circuit.cell_last_coupler]) / 2)

    def sizes(self, part: Part) -> Reals:
        """[part, axis]"""
        if part == "heater":
            return np.tile(self.heater_size, (len(self.chip.heater_names), 1))
        if part == "coupler":
            return np.asarray(np.where(self._far[:, None], (0.4, 0.6), (0.68, 0.8)) * (self.step, self.pitch))
        first = self.circuit.cell_first_coupler
        last = self.circuit.cell_last_coupler
        along = self.centres("coupler")[:, 0]
        heights = np.where(self._far[first], 0.7, 1.3) * self.pitch
        return np.column_stack([np.abs(along[last] - along[first]) + 0.55 * self.step, heights])

    def shapes(self, part: Part, fills: list[str], tooltips: list[str]) -> Iterator[str]:
        """A multiport has none: it is neither a coupler of two waveguides nor an MZI."""
        centres = self.centres(part).tolist()
        sizes = self.sizes(part).tolist()
        for k in np.flatnonzero(~self.in_multiport(part)).tolist():
            x, y = centres[k]
            width, height = sizes[k]
            fill = fills[k]
            style = f'rx="{min(width, height, 20) / 4:.1f}" fill="{fill}" stroke="{MUTED}" stroke-width=".7"'
            yield svg.box(x - width / 2, y - height / 2, width, height, style, tooltips[k])

    def in_multiport(self, part: Part) -> Flags:
        circuit = self.circuit
        if part == "heater":
            return np.zeros(len(self.chip.heater_names), dtype=np.bool_)
        return circuit.is_inner if part == "coupler" else circuit.is_inner[circuit.cell_first_coupler]

    def multiports(self) -> Iterator[str]:
        """A box over its waveguides. If it passes some by, those that it joins have a dot."""
        circuit = self.circuit
        width = self._multiport_width
        style = f'class="multiport" rx="3" fill="{_MULTIPORT_FILL}" stroke="{MUTED}" stroke-width="1"'
        for (x, joined), inside in zip(circuit.multiports, circuit.insides, strict=True):
            first = inside.couplers[0]
            ends = np.array([self._between(x, w, self.places.coupler_along[first]) for w in joined])
            left, top = ends.min(axis=0) - (width / 2, 0.3 * self.pitch)
            right, bottom = ends.max(axis=0) + np.array([width / 2, 0.3 * self.pitch])
            name = circuit.cell_names[circuit.coupler_cell[first]]
            yield svg.box(
                left,
                top,
                right - left,
                bottom - top,
                style,
                f"{name}: a {len(joined)}×{len(joined)} multiport",
            )
            passed = sorted(set(range(joined[0], joined[-1])) - set(joined))
            for w in passed:
                y = self._between(x, w, self.places.coupler_along[first])[1]
                yield svg.stroke(f"M{left:.1f} {y:.1f}H{right:.1f}", LINE, 1.3)
            if passed:
                yield svg.stroke(
                    "".join(f"M{_point(end)}h0" for end in ends), MUTED, min(0.25 * self.step, 7)
                )

    def axes(self, sparse: bool = False, columns: bool = True) -> Iterator[str]:
        """The numbers of the ports and, unless it follows given positions, of the columns."""
        circuit = self.circuit
        for w in svg.labelled(circuit.ports, self.pitch, 30 if sparse else 17):
            for x, connected in ((0, self.chip.lit_inputs), (-1, self.chip.seen_outputs)):
                fill = MUTED if w in connected else UNKNOWN
                end_x, end_y = self._port(x, w)
                leftwards = end_x < self.stretches[x, w, 0]
                yield svg.text(
                    end_x + (-6 if leftwards else 6), end_y, w, "end" if leftwards else "start", fill
                )
        span = circuit.column_width
        if columns and not self.places.as_given:
            for column in svg.labelled((circuit.width - 1) // span, span * self.step, 56 if sparse else 30):
                middle = self.stretches[[span * column, span * (column + 1)], 0, 0].mean()
                yield svg.text(middle, _TOP - 14, f"c{column}")
        for x, side in ((0, "input"), (-1, "output")):
            on_left = self._port(x, 0)[0] < self.stretches[x, 0, 0]
            yield svg.upright_text(14 if on_left else self.width - 14, self.stretches[x, :, 1].mean(), side)

    def waveguides(self) -> Iterator[str]:
        """Neighbours bend towards each other at a coupler. Others get a link with a dot at each end."""
        circuit = self.circuit
        joints: list[tuple[Coupler | Crossing, float]] = [
            *compress(
                zip(circuit.couplers, self.places.coupler_along.tolist(), strict=True), ~circuit.is_inner
            ),
            *zip(circuit.crossings, self.places.crossing_along.tolist(), strict=True),
        ]
        joint_at = {(joint.x, w): (joint, along) for joint, along in joints for w in joint.waveguides}
        for start in range(circuit.ports):
            w = start
            path = ["M", _point(self._port(0, w))]
            for x in range(circuit.width):
                if self.places.as_given:
                    path.append(f"L{_point(self.stretches[x, w])}")
                if (x, w) in joint_at:
                    joint, along = joint_at[x, w]
                    path.append(self._through(joint, along, w))
                    w = sum(joint.waveguides) - w if isinstance(joint, Crossing) else w
            yield svg.stroke(f"{''.join(path)}L{_point(self._port(-1, w))}", LINE, 1.3)
        for joint, along in joints:
            if isinstance(joint, Coupler) and not _joins_neighbours(joint):
                upper, lower = (_point(self._between(joint.x, w, along)) for w in joint.waveguides)
                link = svg.stroke(f"M{upper}L{lower}", MUTED, 1.3)
                dots = svg.stroke(f"M{upper}h0M{lower}h0", MUTED, min(0.25 * self.step, 7))
                yield f'<g class="link">{link}{dots}</g>'
        yield from self.multiports()

    def _through(self, joint: Coupler | Crossing, along: float, waveguide: int) -> str:
        """The path of one waveguide through a joint."""
        own = self._between(joint.x, waveguide, along)
        other = self._between(joint.x, sum(joint.waveguides) - waveguide, along)
        onwards = self.stretches[joint.x + 1, waveguide] - self.stretches[joint.x, waveguide]
        onwards /= np.hypot(*onwards) or 1.0
        bend = self._bend * onwards
        # The two waveguides meet abreast, even if their stretches are not.
        skew = (other - own) @ onwards * onwards / 2
        own += skew
        other -= skew
        if isinstance(joint, Crossing):
            return f"L{_point(own - bend)}L{_point(other + bend)}"
        if not _joins_neighbours(joint):
            return ""
        meeting = (own + other) / 2 + _COUPLER_GAP / 2 * (own - other) / (np.hypot(*(own - other)) or 1.0)
        there = " ".join(map(_point, (own - 0.4 * bend, meeting - 0.6 * bend, meeting)))
        back = " ".join(map(_point, (own + 0.4 * bend, own + bend)))
        return f"L{_point(own - bend)}C{there}S{back}"

    def _between(self, x: int, waveguide: int, along: float) -> Reals:
        return np.asarray(
            (1 - along) * self.stretches[x, waveguide] + along * self.stretches[x + 1, waveguide]
        )

    def _port(self, x: int, waveguide: int) -> Reals:
        """One step beyond the first stretch (x = 0) or the last (x = -1), away from the one next to it."""
        end = self.stretches[x, waveguide]
        inner = self.stretches[1 if x == 0 else -2, waveguide]
        return np.array([end[0] + np.copysign(self.step, end[0] - inner[0]), end[1]])


def _joins_neighbours(joint: Coupler | Crossing) -> bool:
    return abs(joint.waveguides[0] - joint.waveguides[1]) == 1


def _point(point: Reals) -> str:
    return f"{point[0]:.1f} {point[1]:.1f}"
