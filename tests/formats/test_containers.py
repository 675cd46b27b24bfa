"""Every kind of file gives the same table."""

import io
import json

import h5py
import numpy as np
import pytest

from photonctl import InputError, load_target
from photonctl.formats.keyed_table import read_keyed_table
from photonctl.formats.units import split_unit
from tests.support.target_forms import mat, npz, xlsx

HEADINGS = {"heater": ["name"], "x_um": []}
ROWS = [["heater", "x (mm)"], ["a", 0.5], ["b", 2.0]]
NAMES = np.array(["a", "b"])
X_MM = np.array([0.5, 2.0])


def hdf5():
    stream = io.BytesIO()
    with h5py.File(stream, "w") as file:
        file["layout/heater"] = ["a", "b"]
        file["layout/x"] = X_MM
        file["layout/x"].attrs["units"] = "mm"
    return stream.getvalue()


FILES = {
    "text": b"heater;x [mm]\na;0,5\nb;2",
    "a row of units": b"heater,x\n-,mm\na,0.5\nb,2",
    "a row of no units": b"heater,x_mm\n,-\na,0.5\nb,2",
    "workbook": xlsx(Notes=[["Made on Monday"]], Layout=[["Chip 7"], [], *ROWS]),
    "workbook with a line in each cell": xlsx(Sheet=[["heater;x_mm"], ["a;0.5"], ["b;2"]]),
    "npz": npz(heater=NAMES, x_mm=X_MM),
    "npz of records": npz(table=np.rec.fromarrays([NAMES, X_MM], names="heater,x_mm")),
    "MATLAB struct": mat(layout={"heater": NAMES.astype(object), "x_mm": X_MM}),
    "HDF5": hdf5(),
    "JSON columns": json.dumps({"name": ["a", "b"], "x_um": [500, 2000]}).encode(),
    "JSON rows": json.dumps(ROWS).encode(),
    "JSON lines": b'{"heater": "a", "x_mm": 0.5}\n{"heater": "b", "x_mm": 2}',
    "pandas' JSON": b'{"heater": {"0": "a", "1": "b"}, "x_mm": {"0": 0.5, "1": 2}}',
    "pandas' split JSON": json.dumps({"columns": ROWS[0], "index": [0, 1], "data": ROWS[1:]}).encode(),
}


def positions(path):
    return {row.text("heater"): row.number("x_um") for row in read_keyed_table(path, HEADINGS)}


@pytest.mark.parametrize("kind", FILES)
def test_each_kind_gives_the_same_rows(tmp_path, kind):
    (tmp_path / "t").write_bytes(FILES[kind])
    assert positions(tmp_path / "t") == pytest.approx({"a": 500, "b": 2000})


def test_of_two_like_sheets_one_must_be_named(tmp_path):
    (tmp_path / "t").write_bytes(xlsx(Old=ROWS, New=[ROWS[0], ["c", 1]]))
    with pytest.raises(InputError, match=r"ambiguous.*t#Old"):
        positions(tmp_path / "t")
    assert positions(tmp_path / "t#New") == pytest.approx({"c": 1000})
    with pytest.raises(InputError, match="no sheet 'Neu', only Old"):
        positions(tmp_path / "t#Neu")


def test_a_target_in_a_workbook(tmp_path):
    (tmp_path / "t").write_bytes(xlsx(U=[["A swap"], [0, "1i"], [1, 0]]))
    np.testing.assert_allclose(load_target(tmp_path / "t").matrix, [[0, 1j], [1, 0]])


@pytest.mark.parametrize("heading", ["P (mW)", "P [mW]", "P_mW", "P/mW", "P in mW", "P, milliwatts"])
def test_one_grammar_of_units(heading):
    name, _, unit, _ = split_unit(heading)
    assert (name, unit.base, unit.factor) == ("P", "W", 1e-3)
