"""A mesh as SVG: waveguides and heaters where there is room for them, else one tile for each part."""

from collections.abc import Collection, Iterator
from dataclasses import dataclass
from typing import Literal, TypeAlias

import numpy as np
from markupsafe import Markup

from photonctl.core.arrays import Indices, Reals
from photonctl.core.chip.description import Chip
from photonctl.core.mesh.circuit import Circuit
from photonctl.reports import svg
from photonctl.reports.colours import FAULT, INK, LIMITED, LINE, MUTED, Scale, css_colours, png_element
from photonctl.reports.wording import figure

Part: TypeAlias = Literal["heater", "coupler", "MZI"]

_WIDTH, _HEIGHT = 930, 620
_LEAST_HALF_COLUMN, _MOST_PORTS_IN_DETAIL = 12, 32
_LEFT, _TOP = 56, 42
_MOST_NAMED_OUTLIERS = 6
_NAMED_FILLS = {"theta": "#f6b55a", "phi": "#8fc1ea", "screen": "#a9d8b0"}
_SMALL = 'font-size="10.5"'
_HALO = 'stroke="#fff" stroke-width="4" stroke-linejoin="round" paint-order="stroke"'


@dataclass(frozen=True, eq=False)
class Layer:
    """A value for each part of one kind, in the chip's order. NaN is a value that is not known."""

    name: str
    unit: str
    part: Part
    values: Reals
    scale: Scale
    outliers: Collection[int] = ()


def part_names(chip: Chip, part: Part) -> tuple[str, ...]:
    cells = chip.geometry.cell_names
    if part == "coupler":
        return tuple(f"{cell} {coupler}" for cell in cells for coupler in ("α", "β"))
    return chip.heater_names if part == "heater" else cells


def in_detail(circuit: Circuit) -> bool:
    """Whether the mesh is drawn with its waveguides."""
    return circuit.ports <= _MOST_PORTS_IN_DETAIL and _WIDTH / (circuit.width + 1) >= _LEAST_HALF_COLUMN


def draw_mesh(chip: Chip, layer: Layer, limited: Collection[str] = (), dead: Collection[str] = ()) -> Markup:
    """The layer in colour, with frames on `limited` MZIs, crosses on `dead` heaters and rings on outliers."""
    circuit = chip.geometry
    sheet = _Sheet(chip, min(_WIDTH / (circuit.width + 1), 52), min(_HEIGHT / circuit.ports, 36))
    at_limit = np.flatnonzero(np.isin(circuit.cell_names, list(limited)))
    parts = list(sheet.axes())
    if in_detail(circuit):
        parts += [*sheet.frames(at_limit), *sheet.waveguides(), *sheet.shapes(layer)]
    else:
        parts += [sheet.tiles(layer), sheet.dots(at_limit)]
    parts += [*sheet.crosses(np.flatnonzero(np.isin(chip.heater_names, list(dead)))), *sheet.rings(layer)]
    return svg.picture(sheet.width, sheet.height, f"{layer.name} on the mesh", parts)


def draw_named_mesh(chip: Chip) -> Markup:
    """For the manual: every heater with its name, on a background of its own so that any page can show it."""
    circuit = chip.geometry
    sheet = _Sheet(chip, 76, 62)
    card = svg.box(0.5, 0.5, sheet.width - 1, sheet.height - 1, 'rx="10" fill="#fff" stroke="#d5d9df"')
    parts = [card, *sheet.axes(), *sheet.waveguides()]
    if chip.has_diagonal:
        parts += sheet.drop_switches()
    for name, x, y in zip(chip.heater_names, *sheet.centres("heater"), strict=True):
        fill = next(colour for kind, colour in _NAMED_FILLS.items() if kind in name)
        label_y = y + (18 if y == sheet.y(circuit.ports - 1) else -18)
        parts += [sheet.shape("heater", x, y, fill), svg.text(x, label_y, name, fill=INK, style=_SMALL)]
    return svg.picture(
        sheet.width, sheet.height, f"The heaters of a {circuit.ports}-port {chip.mesh} mesh", parts
    )


class _Sheet:
    """Places are given in half columns and waveguides, as in `Circuit`, and turned into pixels here."""

    def __init__(self, chip: Chip, half_column: float, pitch: float) -> None:
        self.chip, self.circuit, self.half_column, self.pitch = chip, chip.geometry, half_column, pitch
        self.last_x = self.circuit.width - 1
        self.width = round(2 * _LEFT + (self.last_x + 2) * half_column)
        self.height = round(_TOP + self.circuit.ports * pitch + 12)
        self.heater_size = (min(0.52 * half_column, 30), min(0.42 * pitch, 15))

    def x(self, half_columns: float) -> float:
        return _LEFT + (half_columns + 1) * self.half_column

    def y(self, waveguide: float) -> float:
        return _TOP + (waveguide + 0.5) * self.pitch

    def centres(self, part: Part) -> tuple[list[float], list[float]]:
        circuit, slots = self.circuit, self.chip.heater_slots
        x = np.array([coupler.x + 0.5 for coupler in circuit.couplers])
        y = np.array([sum(coupler.waveguides) / 2 for coupler in circuit.couplers])
        if part == "heater":
            x, y = circuit.slot_x[slots] + 0.0, circuit.slot_y[slots] + 0.0
        elif part == "MZI":
            x, y = ((one[circuit.cell_first_coupler] + one[circuit.cell_last_coupler]) / 2 for one in (x, y))
        return list(map(self.x, x.tolist())), list(map(self.y, y.tolist()))

    def axes(self) -> Iterator[str]:
        circuit, middle = self.circuit, self.y((self.circuit.ports - 1) / 2)
        for w in svg.labelled(circuit.ports, self.pitch, 17 if in_detail(circuit) else 30):
            yield svg.text(self.x(-1) - 6, self.y(w), w, "end")
            yield svg.text(self.x(self.last_x + 1) + 6, self.y(w), w, "start")
        step = circuit.column_width
        for column in svg.labelled(
            self.last_x // step, step * self.half_column, 30 if in_detail(circuit) else 56
        ):
            yield svg.text(self.x(step * (column + 0.5)), _TOP - 14, f"c{column}")
        yield svg.upright_text(14, middle, "input")
        yield svg.upright_text(self.width - 14, middle, "output")

    def waveguides(self) -> Iterator[str]:
        """Each bends towards its partner at a coupler."""
        bend = 0.25 * self.half_column
        for w in range(self.circuit.ports):
            path = [f"M{self.x(-1):.1f} {self.y(w):.1f}"]
            for coupler in (coupler for coupler in self.circuit.couplers if w in coupler.waveguides):
                apart = sum(coupler.waveguides) - 2 * w
                dip = self.pitch * apart / 2 - 1.3 * np.sign(apart)
                there, back = (
                    f"c{bend * 0.6:.2f} 0 {bend * 0.4:.2f} {dy:.1f} {bend:.2f} {dy:.1f}" for dy in (dip, -dip)
                )
                path.append(f"H{self.x(coupler.x + 0.5) - bend:.1f}{there}{back}")
            yield svg.stroke(f"{''.join(path)}H{self.x(self.last_x + 1):.1f}", LINE, 1.3)

    def shape(self, part: Part, x: float, y: float, fill: str, tooltip: str = "") -> str:
        width, height = {
            "heater": self.heater_size,
            "coupler": (0.68 * self.half_column, 0.8 * self.pitch),
            "MZI": (1.55 * self.half_column, 1.3 * self.pitch),
        }[part]
        style = f'rx="{min(width, height, 20) / 4:.1f}" fill="{fill}" stroke="{MUTED}" stroke-width=".7"'
        return svg.box(x - width / 2, y - height / 2, width, height, style, tooltip)

    def shapes(self, layer: Layer) -> Iterator[str]:
        names, fills = part_names(self.chip, layer.part), css_colours(layer.scale.rgba(layer.values))
        for name, value, fill, x, y in zip(
            names, layer.values, fills, *self.centres(layer.part), strict=True
        ):
            amount = f"{figure(value)} {layer.unit}" if np.isfinite(value) else "not known"
            yield self.shape(layer.part, x, y, fill, f"{name}: {amount}")

    def tiles(self, layer: Layer) -> str:
        """A part of an MZI covers both of its waveguides, so that the picture has no holes."""
        circuit, colours = self.circuit, layer.scale.rgba(layer.values)
        pixels = np.zeros((circuit.ports, circuit.width, 4), dtype=np.uint8)
        x = np.array([coupler.x for coupler in circuit.couplers])
        waveguides = np.array([coupler.waveguides for coupler in circuit.couplers])
        shift = -0.5 if layer.part == "heater" else 0
        if layer.part == "heater":
            slots = self.chip.heater_slots
            # The coupler that each heater feeds, or on an output the one that feeds it.
            segments = circuit.slot_segment[slots]
            beside = np.where(segments < 2 * len(x), segments // 2, circuit.segment_start[segments]) % len(x)
            pixels[waveguides[beside].T, circuit.slot_x[slots]] = colours
            pixels[circuit.slot_y[slots], circuit.slot_x[slots]] = colours
        else:
            pixels[waveguides.T, x] = colours[circuit.coupler_cell] if layer.part == "MZI" else colours
        size = (circuit.width * self.half_column, circuit.ports * self.pitch)
        return png_element(pixels, self.x(shift), self.y(-0.5), *size)

    def frames(self, cells: Indices) -> Iterator[str]:
        width, height = 1.3 * self.half_column, 1.72 * self.pitch
        style = f'class="limited" rx="5" fill="{LIMITED}" fill-opacity=".12" stroke="{LIMITED}"'
        xs, ys = self.centres("MZI")
        for cell in cells:
            tooltip = f"{self.circuit.cell_names[cell]}: at its splitting limit"
            yield svg.box(xs[cell] - width / 2, ys[cell] - height / 2, width, height, style, tooltip)

    def dots(self, cells: Indices) -> str:
        xs, ys = self.centres("MZI")
        path = "".join(f"M{xs[cell]:.1f} {ys[cell]:.1f}h0" for cell in cells)
        return svg.stroke(path, LIMITED, round(max(min(self.half_column, self.pitch), 3), 1))

    def crosses(self, heaters: Indices) -> Iterator[str]:
        xs, ys = self.centres("heater")
        arm = round(min(max(self.heater_size) / 2, 5)) + 2
        strokes = f"l{2 * arm} {2 * arm}m0 {-2 * arm}l{-2 * arm} {2 * arm}"
        if path := "".join(f"M{xs[k] - arm:.1f} {ys[k] - arm:.1f}{strokes}" for k in heaters):
            halo, cross = svg.stroke(path, "#fff", 5.5), svg.stroke(path, FAULT, 2.5)
            yield f'<g class="dead" pointer-events="none">{halo}{cross}</g>'

    def rings(self, layer: Layer) -> Iterator[str]:
        if not layer.outliers:
            return
        names, (xs, ys) = part_names(self.chip, layer.part), self.centres(layer.part)
        span = {"heater": 0.5, "coupler": 0.6, "MZI": 1.0}[layer.part]
        radius = max(span * max(self.half_column, self.pitch), 7)
        for k in layer.outliers:
            circle = f'<circle cx="{xs[k]:.1f}" cy="{ys[k]:.1f}" r="{radius:.1f}" fill="none"'
            yield f'{circle} stroke="#fff" stroke-width="5"/>'
            yield f'{circle} class="outlier" stroke="{FAULT}" stroke-width="2"/>'
        if len(layer.outliers) <= _MOST_NAMED_OUTLIERS:
            for k in layer.outliers:
                yield svg.text(
                    xs[k], ys[k] - radius - 9, names[k], fill=FAULT, style=f'font-weight="700" {_HALO}'
                )

    def drop_switches(self) -> Iterator[str]:
        """A small triangle after each screen heater."""
        size = min(0.09 * self.half_column, 5)
        for slot in range(-self.circuit.ports, 0):
            x = self.x(self.circuit.slot_x[slot]) + self.heater_size[0] / 2 + size + 1
            y = self.y(self.circuit.slot_y[slot])
            path = f"M{x - size:.1f} {y:.1f}h{2 * size:.1f}l{-size:.1f} {2 * size:.1f}z"
            yield f'<path d="{path}" fill="{INK}"/>'
        yield svg.text(self.width - 16, self.height - 14, "▼ drop switch and detector", "end", INK, _SMALL)
