import base64
import io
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
from photonctl.reports.mesh_drawing import Layer, draw_mesh, part_names

MESHES = ("reck", "clements-diagonal", "clements")


def chip_of(mesh, ports):
    heaters = {"resistance_ohm": 1500, "p_pi_mw": 20, "max_v": 10, "absent": ["screen0"]}
    return chip_from_dict({"chip": {"name": "chip", "mesh": mesh, "ports": ports, "heaters": heaters}})


def drawn(chip, part, values, outliers=()):
    layer = Layer("value", "mW", part, values, Scale(HEAT, 0, 1), outliers)
    return ElementTree.fromstring(str(draw_mesh(chip, layer)))


def numbers(element, *keys):
    return [float(element.get(key)) for key in keys]


@pytest.mark.parametrize("name", manual_images())
def test_the_manuals_pictures_are_current(name):
    committed = (Path(__file__).parents[2] / "docs" / "images" / name).read_text(encoding="utf-8")
    assert committed == manual_images()[name], "run: python -m photonctl.reports.manual_images docs/images"


@pytest.mark.parametrize("mesh", MESHES)
@pytest.mark.parametrize("ports", [2, 3, 8, 17])
def test_no_two_heaters_overlap_or_leave_the_picture(mesh, ports):
    chip = chip_of(mesh, ports)
    picture = drawn(chip, "heater", np.zeros(len(chip.heater_names)))
    boxes = np.array([numbers(box, "x", "y", "width", "height") for box in picture.findall("{*}rect")])
    corner, size = boxes[:, :2], boxes[:, 2:]
    assert len(boxes) == len(chip.heater_names)
    assert (abs(corner[:, None] - corner) < size).all(axis=2).sum() == len(boxes)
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


@given(st.lists(st.floats(0, 1e9) | st.just(np.nan), max_size=5), st.floats(1e-12, 1))
def test_a_scale_takes_in_its_values_and_has_a_few_ticks(values, least_top):
    scale = Scale.covering(HEAT, np.array(values), least_top)
    top = np.nanmax([*values, least_top])
    assert top * (1 - 1e-5) <= scale.high <= 1.3 * top
    assert 2 <= len(scale.ticks()) <= 6
