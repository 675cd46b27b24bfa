"""A mesh as SVG: waveguides and heaters where there is room for them, else one tile for each part."""

from collections.abc import Collection, Iterator
from dataclasses import dataclass
from typing import Literal, TypeAlias

import numpy as np
from markupsafe import Markup

from photonctl.core.arrays import Indices, Reals
from photonctl.core.chip.description import Chip
from photonctl.core.mesh.geometry import Mesh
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


def in_detail(mesh: Mesh) -> bool:
    """Whether the mesh is drawn with its waveguides."""
    return mesh.ports <= _MOST_PORTS_IN_DETAIL and _WIDTH / (2 * mesh.columns + 2) >= _LEAST_HALF_COLUMN


def draw_mesh(chip: Chip, layer: Layer, limited: Collection[str] = (), dead: Collection[str] = ()) -> Markup:
    """The layer in colour, with frames on `limited` MZIs, crosses on `dead` heaters and rings on outliers."""
    mesh = chip.geometry
    sheet = _Sheet(chip, min(_WIDTH / (2 * mesh.columns + 2), 52), min(_HEIGHT / mesh.ports, 36))
    at_limit = np.flatnonzero(np.isin(mesh.cell_names, list(limited)))
    parts = list(sheet.axes())
    if in_detail(mesh):
        parts += [*sheet.frames(at_limit), *sheet.waveguides(), *sheet.shapes(layer)]
    else:
        parts += [sheet.tiles(layer), sheet.dots(at_limit)]
    parts += [*sheet.crosses(np.flatnonzero(np.isin(chip.heater_names, list(dead)))), *sheet.rings(layer)]
    return svg.picture(sheet.width, sheet.height, f"{layer.name} on the mesh", parts)


def draw_named_mesh(chip: Chip) -> Markup:
    """For the manual: every heater with its name, on a background of its own so that any page can show it."""
    mesh = chip.geometry
    sheet = _Sheet(chip, 76, 62)
    card = svg.box(0.5, 0.5, sheet.width - 1, sheet.height - 1, 'rx="10" fill="#fff" stroke="#d5d9df"')
    parts = [card, *sheet.axes(), *sheet.waveguides()]
    if mesh.kind == "clements-diagonal":
        parts += sheet.drop_switches()
    for name, x, y in zip(chip.heater_names, *sheet.centres("heater"), strict=True):
        fill = next(colour for kind, colour in _NAMED_FILLS.items() if kind in name)
        label_y = y + (18 if y == sheet.y(mesh.ports - 1) else -18)
        parts += [sheet.shape("heater", x, y, fill), svg.text(x, label_y, name, fill=INK, style=_SMALL)]
    return svg.picture(
        sheet.width, sheet.height, f"The heaters of a {mesh.ports}-port {mesh.kind} mesh", parts
    )


class _Sheet:
    """Places are given in half columns and waveguides, as in `Mesh`, and turned into pixels here."""

    def __init__(self, chip: Chip, half_column: float, pitch: float) -> None:
        self.chip, self.mesh, self.half_column, self.pitch = chip, chip.geometry, half_column, pitch
        self.last_x = 2 * self.mesh.columns
        self.width = round(2 * _LEFT + (self.last_x + 2) * half_column)
        self.height = round(_TOP + self.mesh.ports * pitch + 12)
        self.heater_size = (min(0.52 * half_column, 30), min(0.42 * pitch, 15))

    def x(self, half_columns: float) -> float:
        return _LEFT + (half_columns + 1) * self.half_column

    def y(self, waveguide: float) -> float:
        return _TOP + (waveguide + 0.5) * self.pitch

    def centres(self, part: Part) -> tuple[list[float], list[float]]:
        mesh, slots = self.mesh, self.chip.heater_slots
        if part == "heater":
            x, y = mesh.slot_x[slots] + 0.0, mesh.slot_y[slots] + 0.0
        elif part == "coupler":
            x, y = (2 * mesh.column[:, None] + [0.5, 1.5]).ravel(), mesh.coupler_top + 0.5
        else:
            x, y = 2 * mesh.column + 1.0, mesh.waveguide + 0.5
        return list(map(self.x, x.tolist())), list(map(self.y, y.tolist()))

    def axes(self) -> Iterator[str]:
        mesh, middle = self.mesh, self.y((self.mesh.ports - 1) / 2)
        for w in svg.labelled(mesh.ports, self.pitch, 17 if in_detail(mesh) else 30):
            yield svg.text(self.x(-1) - 6, self.y(w), w, "end")
            yield svg.text(self.x(self.last_x + 1) + 6, self.y(w), w, "start")
        for column in svg.labelled(mesh.columns, 2 * self.half_column, 30 if in_detail(mesh) else 56):
            yield svg.text(self.x(2 * column + 1), _TOP - 14, f"c{column}")
        yield svg.upright_text(14, middle, "input")
        yield svg.upright_text(self.width - 14, middle, "output")

    def waveguides(self) -> Iterator[str]:
        """Each bends towards its neighbour at a coupler."""
        mesh, bend = self.mesh, 0.25 * self.half_column
        for w in range(mesh.ports):
            path = [f"M{self.x(-1):.1f} {self.y(w):.1f}"]
            for cell in np.flatnonzero((mesh.waveguide == w) | (mesh.waveguide == w - 1)):
                dip = (self.pitch / 2 - 1.3) * (1 if mesh.waveguide[cell] == w else -1)
                there, back = (
                    f"c{bend * 0.6:.2f} 0 {bend * 0.4:.2f} {dy:.1f} {bend:.2f} {dy:.1f}" for dy in (dip, -dip)
                )
                for coupler in (0.5, 1.5):
                    path.append(f"H{self.x(2 * mesh.column[cell] + coupler) - bend:.1f}{there}{back}")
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
        mesh, colours = self.mesh, layer.scale.rgba(layer.values)
        pixels = np.zeros((mesh.ports, self.last_x + 1, 4), dtype=np.uint8)
        if layer.part == "heater":
            slots, shift = self.chip.heater_slots, -0.5
            in_cell = slots < 2 * mesh.cells
            for row in (0, 1):
                rows = mesh.coupler_top[slots[in_cell]] + row
                pixels[rows, mesh.slot_x[slots[in_cell]]] = colours[in_cell]
            pixels[mesh.slot_y[slots], mesh.slot_x[slots]] = colours
        else:
            colours, shift = np.repeat(colours, 2 if layer.part == "MZI" else 1, axis=0), 0
            for row in (0, 1):
                pixels[mesh.coupler_top + row, (2 * mesh.column[:, None] + np.arange(2)).ravel()] = colours
        size = ((self.last_x + 1) * self.half_column, mesh.ports * self.pitch)
        return png_element(pixels, self.x(shift), self.y(-0.5), *size)

    def frames(self, cells: Indices) -> Iterator[str]:
        width, height = 1.3 * self.half_column, 1.72 * self.pitch
        style = f'class="limited" rx="5" fill="{LIMITED}" fill-opacity=".12" stroke="{LIMITED}"'
        xs, ys = self.centres("MZI")
        for cell in cells:
            tooltip = f"{self.mesh.cell_names[cell]}: at its splitting limit"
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
        for slot in self.mesh.screen_slots:
            x = self.x(self.mesh.slot_x[slot]) + self.heater_size[0] / 2 + size + 1
            y = self.y(self.mesh.slot_y[slot])
            path = f"M{x - size:.1f} {y:.1f}h{2 * size:.1f}l{-size:.1f} {2 * size:.1f}z"
            yield f'<path d="{path}" fill="{INK}"/>'
        yield svg.text(self.width - 16, self.height - 14, "▼ drop switch and detector", "end", INK, _SMALL)
