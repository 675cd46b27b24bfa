"""A mesh as SVG: waveguides and heaters where there is room for them, else one tile for each part."""

from collections.abc import Collection, Iterator
from dataclasses import dataclass

import numpy as np
from markupsafe import Markup

from photonctl.core.arrays import Flags, Reals
from photonctl.core.chip.description import Chip
from photonctl.core.mesh.arms import arm_cells
from photonctl.core.mesh.circuit import Circuit
from photonctl.core.mesh.places import even_places, places_of
from photonctl.core.spelling import name_some
from photonctl.reports import svg, wording
from photonctl.reports.colours import FAULT, INK, LIMITED, MUTED, UNKNOWN, Scale, css_colours, png_element
from photonctl.reports.mesh_sheet import Part, Sheet, part_names

_WIDTH = 930
_HEIGHT = 620
_LEAST_STEP = 12
_LEAST_PITCH = 19
_MOST_NAMED_OUTLIERS = 6
_ON_AN_ARM = "#f6b55a"
_ELSEWHERE = "#8fc1ea"
_SMALL = 'font-size="10.5"'
_LETTER_WIDTH = 6.4
"""Of the small text, on the wide side."""
_KEY_LINE = 17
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


def in_detail(circuit: Circuit) -> bool:
    """Whether the mesh is drawn with its waveguides."""
    if _HEIGHT / circuit.ports < _LEAST_PITCH:
        return False
    return _spacing(places_of(circuit).stretches)[0] >= _LEAST_STEP


def draw_mesh(chip: Chip, layer: Layer, limited: Collection[str] = (), dead: Collection[str] = ()) -> Markup:
    """The layer in colour, with frames on `limited` MZIs, crosses on `dead` heaters and rings on outliers."""
    circuit = chip.geometry
    detailed = in_detail(circuit)
    places = places_of(circuit) if detailed else even_places(circuit)
    step, pitch = _spacing(places.stretches)
    sheet = Sheet(chip, places, step, max(pitch, _LEAST_PITCH) if detailed else pitch)
    at_limit = np.isin(circuit.cell_names, list(limited))
    parts = list(sheet.axes(sparse=not detailed))
    if detailed:
        fills = css_colours(layer.scale.rgba(layer.values))
        named = zip(part_names(chip, layer.part), layer.values.tolist(), strict=True)
        tooltips = [f"{name}: {wording.amount(value, layer.unit)}" for name, value in named]
        parts += [*_frames(sheet, at_limit), *sheet.waveguides(), *sheet.shapes(layer.part, fills, tooltips)]
    else:
        parts += [_tiles(sheet, layer), *sheet.multiports(), _dots(sheet, at_limit)]
    parts += [*_crosses(sheet, np.isin(chip.heater_names, list(dead))), *_rings(sheet, layer)]
    return svg.picture(sheet.width, sheet.height, f"{layer.name} on the mesh", parts)


def draw_named_mesh(chip: Chip) -> Markup:
    """Every heater with its name, to hold against the mask: a whole SVG file, with its own background."""
    circuit = chip.geometry
    names = chip.heater_names
    positions = {name: f"{x:zg}, {y:zg}" for name, (x, y) in chip.heater_positions_um.items()}
    # A label lies between the bends of two couplers.
    step = max(76, _LETTER_WIDTH * max(map(len, [*names, *positions.values()])) + 26)
    sheet = Sheet(chip, places_of(circuit), step, 62)
    # A custom circuit's heaters may be named by columns of the user's own.
    axes = sheet.axes(columns=chip.circuit is None)
    on_arm = arm_cells(circuit)[chip.heater_segments] >= 0
    fills = np.where(on_arm, _ON_AN_ARM, _ELSEWHERE).tolist()
    parts = [*axes, *sheet.waveguides(), *sheet.shapes("heater", fills, list(names))]
    for name, (x, y) in zip(names, sheet.centres("heater").tolist(), strict=True):
        parts.append(svg.text(x, y - 17, name, fill=INK, style=f"{_SMALL} {_HALO}"))
        if name in positions:
            parts.append(svg.text(x, y + 16, positions[name], style=f"{_SMALL} {_HALO}"))
    disabled = chip.limits().highest == 0
    parts += [*_splits(sheet), *_drop_switches(sheet), *_crosses(sheet, disabled)]

    key = list(_key(sheet, disabled))
    for line, (mark, colour, words) in enumerate(key):
        y = sheet.height + line * _KEY_LINE
        parts += [svg.text(22, y, mark, fill=colour), svg.text(34, y, words, "start", style=_SMALL)]
    width = max(sheet.width, 50 + _LETTER_WIDTH * max(len(words) for _, _, words in key))
    height = sheet.height + len(key) * _KEY_LINE + 2
    card = svg.box(0.5, 0.5, width - 1, height - 1, f'rx="10" fill="#fff" stroke="{UNKNOWN}"')
    return svg.picture(width, height, f"The heaters of {chip.name}, a {wording.mesh(chip)}", [card, *parts])


def _key(sheet: Sheet, disabled: Flags) -> Iterator[tuple[str, str, str]]:
    """A mark, its colour and its meaning, for what this chip has."""
    chip = sheet.chip
    circuit = sheet.circuit
    yield "■", _ON_AN_ARM, "heater on an arm of an MZI"
    yield "■", _ELSEWHERE, "other heater"
    if disabled.any():
        yield "✕", FAULT, "disabled"
    if chip.has_diagonal:
        yield "▼", INK, "drop switch and detector"
    if circuit.multiports:
        yield "▯", MUTED, "multiport coupler"
    if any(abs(a - b) > 1 for a, b in (coupler.waveguides for coupler in circuit.couplers)):
        joined = "waveguides" if circuit.multiports else "two waveguides"
        yield "●", MUTED, f"a coupler joins the {joined} with a dot, and passes the others by"
    for side, connected in (("inputs", chip.lit_inputs), ("outputs", chip.seen_outputs)):
        if others := sorted(set(range(chip.ports)) - set(connected)):
            yield "", INK, f"{side} that are not connected: {name_some(list(map(str, others)))}"
    if chip.heater_positions_um:
        yield "", INK, "below a heater: its x and y in µm"
    if sheet.places.as_given:
        yield "", INK, "drawn at the given positions; each axis has its own scale"
    elif circuit.positions_um is not None:
        yield "", INK, "drawn in columns, since the given positions do not show how the waveguides run"


def _splits(sheet: Sheet) -> Iterator[str]:
    """Beside each coupler that is not meant to split evenly, the part that crosses."""
    percents = 100 * np.sin(sheet.circuit.coupler_angle_rad) ** 2
    for percent, (x, y) in zip(percents.tolist(), sheet.centres("coupler").tolist(), strict=True):
        if not np.isclose(percent, 50):
            yield svg.text(x + 12, y - 4, f"{percent:.3g} %", "start", style=f"{_SMALL} {_HALO}")


def _drop_switches(sheet: Sheet) -> Iterator[str]:
    """A small triangle after each place of the screen, which are the last slots."""
    if sheet.chip.has_diagonal:
        screen = slice(-sheet.circuit.ports, None)
        for x, y in sheet.stretches[sheet.circuit.slot_x[screen], sheet.circuit.slot_y[screen]].tolist():
            yield f'<path d="M{x + sheet.heater_size[0] / 2 + 1:.1f} {y:.1f}h10l-5 10z" fill="{INK}"/>'


def _spacing(stretches: Reals) -> tuple[float, float]:
    """The pixels of a step along and across, for a drawing that fits the page."""
    length, breadth = stretches.max(axis=(0, 1)).tolist()
    return min(_WIDTH / (length + 2), 52), min(_HEIGHT / (breadth + 1), 36)


def _tiles(sheet: Sheet, layer: Layer) -> str:
    """A part of an MZI covers both of its waveguides, so that the picture has no holes."""
    circuit = sheet.circuit
    colours = layer.scale.rgba(layer.values)
    pixels = np.zeros((circuit.ports, circuit.width, 4), dtype=np.uint8)
    x = np.array([coupler.x for coupler in circuit.couplers])
    waveguides = np.array([coupler.waveguides for coupler in circuit.couplers])
    left, top = sheet.stretches[0, 0].tolist()
    if layer.part == "heater":
        left -= sheet.step / 2
        slots = sheet.chip.heater_slots
        slot_x = circuit.slot_x[slots]
        slot_y = circuit.slot_y[slots]
        segments = circuit.slot_segment[slots]
        # The coupler that each heater feeds, or on an output the one that feeds it.
        beside = np.where(segments < 2 * len(x), segments // 2, circuit.segment_start[segments]) % len(x)
        partnered = (waveguides[beside] == slot_y[:, None]).any(axis=1)
        pixels[waveguides[beside[partnered]].T, slot_x[partnered]] = colours[partnered]
        pixels[slot_y, slot_x] = colours
    else:
        pixels[waveguides.T, x] = colours[circuit.coupler_cell] if layer.part == "MZI" else colours
    size = (circuit.width * sheet.step, circuit.ports * sheet.pitch)
    return png_element(pixels, left, top - sheet.pitch / 2, *size)


def _frames(sheet: Sheet, cells: Flags) -> Iterator[str]:
    style = f'class="limited" rx="5" fill="{LIMITED}" fill-opacity=".12" stroke="{LIMITED}"'
    sizes = sheet.sizes("MZI") + np.array([-0.25 * sheet.step, 0.42 * sheet.pitch])
    corners = sheet.centres("MZI") - sizes / 2
    for cell in np.flatnonzero(cells):
        (x, y) = corners[cell]
        (width, height) = sizes[cell]
        yield svg.box(x, y, width, height, style, f"{sheet.circuit.cell_names[cell]}: at its splitting limit")


def _dots(sheet: Sheet, cells: Flags) -> str:
    path = "".join(f"M{x:.1f} {y:.1f}h0" for x, y in sheet.centres("MZI")[cells].tolist())
    return svg.stroke(path, LIMITED, round(max(min(sheet.step, sheet.pitch), 3), 1))


def _crosses(sheet: Sheet, heaters: Flags) -> Iterator[str]:
    arm = round(min(max(sheet.heater_size) / 2, 5)) + 2
    strokes = f"l{2 * arm} {2 * arm}m0 {-2 * arm}l{-2 * arm} {2 * arm}"
    if path := "".join(f"M{x - arm:.1f} {y - arm:.1f}{strokes}" for x, y in sheet.centres("heater")[heaters]):
        halo = svg.stroke(path, "#fff", 5.5)
        cross = svg.stroke(path, FAULT, 2.5)
        yield f'<g class="dead" pointer-events="none">{halo}{cross}</g>'


def _rings(sheet: Sheet, layer: Layer) -> Iterator[str]:
    if not layer.outliers:
        return
    names = part_names(sheet.chip, layer.part)
    centres = sheet.centres(layer.part)[list(layer.outliers)].tolist()
    span = {"heater": 0.5, "coupler": 0.6, "MZI": 1.0}[layer.part]
    radius = max(span * max(sheet.step, sheet.pitch), 7)
    for x, y in centres:
        circle = f'<circle cx="{x:.1f}" cy="{y:.1f}" r="{radius:.1f}" fill="none"'
        yield f'{circle} stroke="#fff" stroke-width="5"/>'
        yield f'{circle} class="outlier" stroke="{FAULT}" stroke-width="2"/>'
    if len(layer.outliers) <= _MOST_NAMED_OUTLIERS:
        for k, (x, y) in zip(layer.outliers, centres, strict=True):
            yield svg.text(x, y - radius - 9, names[k], fill=FAULT, style=f'font-weight="700" {_HALO}')
