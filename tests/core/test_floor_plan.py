"""Built-in meshes with the positions of their heaters."""

import json

import numpy as np
import pytest

from photonctl import InputError, load_chip
from tests.support.labs import NOMINAL_HEATERS, folded_positions_um

ONE_MZI = "heater,x_um,y_um\nc0w0.theta,400,0\nc0w0.phi,0,0\nscreen0,400,508\nscreen1,400,381\n"


def chip_with(tmp_path, table, **keys):
    section = {"name": "c", "mesh": "clements", "ports": 2, "heaters": NOMINAL_HEATERS} | keys
    (tmp_path / "mask.csv").write_text(table)
    (tmp_path / "c.yaml").write_text(json.dumps({"chip": section | {"positions_um": "mask.csv"}}))
    return load_chip(tmp_path / "c.yaml")


@pytest.mark.parametrize("mesh", ["clements", "reck", "clements-diagonal"])
def test_the_heaters_of_a_folded_mesh_place_every_stretch(tmp_path, mesh):
    heaters_um, stretches_um = folded_positions_um(mesh, 6)
    rows = "".join(f"{name.upper()};{x / 1e3};{y / 1e3}\n" for name, (x, y) in heaters_um.items())
    chip = chip_with(tmp_path, "Name;x (mm);y (mm)\n" + rows, mesh=mesh, ports=6)
    assert np.allclose(chip.geometry.positions_um, stretches_um)
    assert chip.mzi_mesh.circuit.positions_um is None


@pytest.mark.parametrize(
    ("old", "new", "said"),
    [
        ("c0w0.phi", "c0w0.fi", r"mask.csv:3: this chip has no heater 'c0w0.fi'.*c0w0.phi"),
        ("c0w0.phi", "c0w0.theta", r"mask.csv:3: 'c0w0.theta' is given twice"),
        ("c0w0.phi", "C0W0.theta", r"mask.csv:3: this heater is given twice"),
        ("c0w0.phi,0,0\n", "", r"mask.csv: every heater needs one, also c0w0.phi"),
        ("400,381", "400,508", r"mask.csv:5: 'screen1' is in the very place of 'screen0'"),
        ("400,381", "400,", r"mask.csv:5: expected a number"),
        ("y_um", "z_um", r"no column 'y_um'"),
    ],
)
def test_a_mistake_gets_its_line(tmp_path, old, new, said):
    with pytest.raises(InputError, match=said):
        chip_with(tmp_path, ONE_MZI.replace(old, new))


def test_absent_heaters_need_no_position(tmp_path):
    table = ONE_MZI.partition("screen")[0]
    chip = chip_with(tmp_path, table, heaters=NOMINAL_HEATERS | {"absent": ["screen*"]})
    assert chip.geometry.positions_um[:, 0].tolist() == [[0, 0], [400, 0], [800, 0]]
