import base64
import io
from functools import partial
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from PIL import Image

from photonctl import chip_from_dict
from photonctl.reports.colours import HEAT, Scale
from photonctl.reports.manual_images import manual_images
from photonctl.reports.mesh_drawing import Layer, draw_mesh, draw_named_mesh
from photonctl.reports.mesh_sheet import part_names
from tests.reports.circuits import ODD_CIRCUIT
from tests.support.chips import make_chip
from tests.support.circuits import circuit_list

MESHES = ("reck", "clements-diagonal", "clements")


def chip_of(mesh, ports):
    heaters = {"resistance_ohm": 1500, "p_pi_mw": 20, "max_v": 10, "absent": ["screen0"]}
    return chip_from_dict({"chip": {"name": "chip", "mesh": mesh, "ports": ports, "heaters": heaters}})


def custom_chip(circuit, ports):
    return make_chip("custom", ports, circuit=circuit)


def placed_clements(position_um):
    """A 4-port mesh as a list, whose heaters are at `position_um(x, waveguide)`."""
    listed = circuit_list("clements", 4)
    circuit = custom_chip(listed, 4).geometry
    heaters = (part for part in listed if "heater" in part)
    for part, x, y in zip(heaters, circuit.slot_x.tolist(), circuit.slot_y.tolist(), strict=True):
        part["x_um"], part["y_um"] = position_um(x, y)
    return custom_chip(listed, 4)


CHIPS = {
    **{f"{mesh} {n}": partial(chip_of, mesh, n) for mesh in MESHES for n in (2, 3, 8, 17)},
    **{
        name: partial(custom_chip, circuit_list(name, 8), 8)
        for name in ("bell", "three-coupler", "butterfly")
    },
    "odd": partial(custom_chip, ODD_CIRCUIT, 5),
    "cell": partial(make_chip, "reck", 5, cell={"theta_arm": "lower", "phi_side": "before"}),
}


def named_picture(chip):
    """The picture, and the centre of each heater by its name."""
    picture = ElementTree.fromstring(str(draw_named_mesh(chip)).encode())
    boxes = {box[0].text: numbers(box, "x", "y", "width", "height") for box in picture.findall("{*}rect")[1:]}
    return picture, {name: (x + width / 2, y + height / 2) for name, (x, y, width, height) in boxes.items()}


def drawn(chip, part, values, outliers=()):
    layer = Layer("value", "mW", part, values, Scale(HEAT, 0, 1), outliers)
    return ElementTree.fromstring(str(draw_mesh(chip, layer)))


def numbers(element, *keys):
    return [float(element.get(key)) for key in keys]


@pytest.mark.parametrize("name", manual_images())
def test_the_manuals_pictures_are_current(name):
    committed = (Path(__file__).parents[2] / "docs" / "images" / name).read_text(encoding="utf-8")
    assert committed == manual_images()[name], "run: python -m photonctl.reports.manual_images docs/images"


@pytest.mark.parametrize("part", ["heater", "coupler", "MZI"])
@pytest.mark.parametrize("name", CHIPS)
def test_no_two_parts_overlap_or_leave_the_picture(name, part):
    chip = CHIPS[name]()
    names = part_names(chip, part)
    picture = drawn(chip, part, np.zeros(len(names)))
    boxes = np.array([numbers(box, "x", "y", "width", "height") for box in picture.findall("{*}rect")])
    corner, size = boxes[:, :2], boxes[:, 2:]
    assert len(boxes) == len(set(names))
    starts_before_the_end = (corner[:, None] < corner + size).all(axis=2)
    assert (starts_before_the_end & starts_before_the_end.T).sum() == len(boxes)
    assert (corner > 0).all()
    assert (corner + size < numbers(picture, "width", "height")).all()


@pytest.mark.parametrize("mesh", MESHES)
@pytest.mark.parametrize("part", ["heater", "coupler", "MZI"])
def test_on_a_large_mesh_each_ring_lies_on_its_own_tile(mesh, part):
    chip = chip_of(mesh, 41)
    count = len(part_names(chip, part))
    values = np.random.default_rng(0).uniform(size=count)
    picture = drawn(chip, part, values, range(count))
    tiles = picture.find("{*}image")
    with Image.open(io.BytesIO(base64.b64decode(tiles.get("href").partition(",")[2]))) as image:
        pixels = np.array(image)
    centres = np.array([numbers(ring, "cy", "cx") for ring in picture.findall("{*}circle[@class]")])
    places = (centres - numbers(tiles, "y", "x")) / numbers(tiles, "height", "width") * pixels.shape[:2]
    np.testing.assert_array_equal(pixels[tuple(places.astype(int).T)], Scale(HEAT, 0, 1).rgba(values))


def test_the_named_mesh_shows_every_kind_of_part():
    picture, centres = named_picture(CHIPS["odd"]())
    texts = [text.text for text in picture.findall("{*}text")]
    names = [part["heater"] for part in ODD_CIRCUIT if "heater" in part]
    assert list(centres) == names
    assert {*names, "30 %"} <= set(texts)
    assert len(picture.findall("{*}g[@class='link']")) == 1
    # Each path is one input's waveguide, which the crossings lead to another output.
    ends = [float(path.get("d").split()[-1]) for path in picture.findall("{*}path")]
    assert np.argsort(np.argsort(ends)).tolist() == [0, 2, 4, 3, 1]


def test_a_name_that_xml_forbids_leaves_the_file_readable():
    picture, _ = named_picture(make_chip().model_copy(update={"name": "a\x01<b>"}))
    assert "a\ufffd<b>" in picture.get("aria-label")


def test_couplers_are_named_by_their_place_in_the_cell():
    names = ("c0w0 α", "c0w0 β", "c0w2", "c2w0", "c4w1 α", "c4w1 β", "c4w1 γ")
    assert part_names(CHIPS["odd"](), "coupler") == names


def test_heaters_are_drawn_where_the_cell_puts_them():
    _, centres = named_picture(make_chip("clements", 2, cell={"theta_arm": "lower", "phi_side": "after"}))
    assert centres["c0w0.theta"][1] == centres["screen1"][1] > centres["c0w0.phi"][1]
    assert centres["screen0"][0] < centres["c0w0.theta"][0] < centres["c0w0.phi"][0]


def test_heaters_are_drawn_at_their_given_positions():
    chip = placed_clements(lambda x, y: (400 * x + 300 * (x > 3), -127 * y - 100 * (y > 1)))
    given_um = np.array([(part.x_um, part.y_um) for part in chip.circuit if part.heater])
    centres = np.array(list(named_picture(chip)[1].values()))
    assert np.corrcoef(centres[:, 0], given_um[:, 0])[0, 1] == pytest.approx(1, abs=1e-6)
    assert np.corrcoef(centres[:, 1], given_um[:, 1])[0, 1] == pytest.approx(-1, abs=1e-6)


def test_positions_that_would_tangle_the_waveguides_are_written_out():
    picture, _ = named_picture(placed_clements(lambda x, y: (400 * x, 127 * (y * 3 % 4))))
    text = " ".join(picture.itertext())
    assert "drawn in columns" in text
    assert "800, 381" in text


@given(st.lists(st.floats(0, 1e9) | st.just(np.nan), max_size=5), st.floats(1e-12, 1))
def test_a_scale_takes_in_its_values_and_has_a_few_ticks(values, least_top):
    scale = Scale.covering(HEAT, np.array(values), least_top)
    top = np.nanmax([*values, least_top])
    assert top * (1 - 1e-5) <= scale.high <= 1.3 * top
    assert 2 <= len(scale.ticks()) <= 6


def test_a_multiport_is_one_box_and_its_inner_couplers_are_not_drawn():
    listed = [{"multiport": [0, 2, 3]}, {"heater": "h", "waveguide": 0}, {"coupler": [0, 1]}]
    chip = custom_chip(listed, 4)
    values = np.zeros(len(chip.geometry.couplers))
    drawn = draw_mesh(chip, Layer("Error", "rad", "coupler", values, Scale(HEAT, 0, 1)))
    titles = [title.text for title in ElementTree.fromstring(drawn).iterfind(".//{*}title")]
    assert [title.split(":")[0] for title in titles] == ["c0w0", "c1w0"]
    assert "3×3 multiport" in titles[0]
    assert 'class="link"' not in drawn
