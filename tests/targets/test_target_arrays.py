"""Binary files, stacks, arrays from Python, and the checks that all targets pass."""

import io
import json
import struct
import tracemalloc
import zipfile
import zlib

import h5py
import numpy as np
import pytest
from scipy.sparse import csc_matrix

from photonctl import InputError, load_target
from photonctl.targets import Target, load_targets, parse_target_bytes
from photonctl.targets.named import haar_unitary, named_target
from tests.support.target_forms import TEXT_FORMS, as_matlab_stores, mat, mat73, npy, npz, printed, saved

U, V, W = (haar_unitary(4, seed) for seed in range(3))
STACK = np.array([U, V, W])
PARTS = np.stack([U.real, U.imag])


def matrices(data, name="u", **options):
    return np.array([target.matrix for target in parse_target_bytes(data, name, **options)])


def cell_array(*members):
    cells = np.empty((1, len(members)), object)
    for index, member in enumerate(members):
        cells[0, index] = member
    return cells


@pytest.mark.parametrize(
    "data",
    [
        npy(U),
        npy(np.asfortranarray(U)),
        npy(U.astype(">c16")),
        npy(U.astype(np.complex64)),
        npy(U.view(float)),
        npy(PARTS),
        npy(np.moveaxis(PARTS, 0, -1)),
        npz(U),
        npz(U=U, wavelength_nm=1550, phases=np.ones(3), note="text", save=np.savez_compressed),
        npz(real=U.real, imag=U.imag),
        npz(U=U, power=np.abs(U) ** 2, settings=np.array({"a": 1})),
        mat(U=U),
        mat(compress=True, N=4, name="text", U=U, row=np.arange(5.0), column=np.ones((4, 1))),
        mat(UReal=U.real, UImag=U.imag),
        mat(result={"N": 4, "U": U}),
        mat(U=csc_matrix(U)),
    ],
    ids=lambda data: f"{data[1:6]!r}{len(data)}",
)
def test_one_matrix(data):
    np.testing.assert_allclose(matrices(data), [U], atol=1e-6)


@pytest.mark.parametrize(
    "data",
    [
        npy(STACK),
        npy(np.moveaxis(STACK, 0, -1)),
        npy(np.stack([STACK.real, STACK.imag], -1)),
        npz(U, V, W),
        npz(targets=STACK),
        mat(U=np.moveaxis(STACK, 0, -1)),
        mat(U=STACK),
        mat(U=cell_array(U, V, W)),
        json.dumps({"real": STACK.real.tolist(), "imag": STACK.imag.tolist()}).encode(),
        json.dumps([{"re": one.real.tolist(), "im": one.imag.tolist()} for one in STACK]).encode(),
        printed(STACK).encode(),
        printed(list(STACK)).encode(),
        "\n".join(f"Target {n}\n{TEXT_FORMS['pairs'](one)}" for n, one in enumerate(STACK)).encode(),
    ],
    ids=lambda data: f"{data[1:6]!r}{len(data)}",
)
def test_a_stack(data):
    np.testing.assert_allclose(matrices(data), STACK, atol=1e-12)


def test_two_real_matrices_are_a_stack_and_not_two_parts():
    pair = np.array([np.eye(2), np.eye(2)[::-1]], dtype=int)
    assert matrices(npy(pair)).tolist() == pair.tolist()


def test_a_cube_follows_the_custom_of_its_program():
    cube = np.array([np.roll(np.eye(3), shift, axis=0) for shift in range(3)])
    assert matrices(npy(cube)).tolist() == cube.tolist()
    assert matrices(mat(U=np.moveaxis(cube, 0, -1))).tolist() == cube.tolist()


def test_several_unitaries_need_a_name():
    data = npz(first=U, second=V)
    with pytest.raises(InputError, match=r"first, second.*u\.npz#first.*u\.npz#stack"):
        matrices(data, "u.npz")
    np.testing.assert_allclose(matrices(data, "u.npz#second"), [V])
    np.testing.assert_allclose(matrices(data, "chip #2.npz#stack"), [U, V])
    np.testing.assert_allclose(matrices(npz(small=np.eye(2), large=U), ports=4), [U])


def test_a_bad_member_of_a_stack_is_named():
    with pytest.raises(InputError, match=r"u\[1\]: the target is far"):
        matrices(npy(np.array([U, V + 0.1, W])))


def test_matlab_version_7_3():
    def fill(file):
        file.create_dataset("U", data=as_matlab_stores(np.moveaxis(STACK, 0, -1)), compression="gzip")
        file["title"] = np.full((4, 4), 65, np.uint16)
        file["title"].attrs["MATLAB_class"] = np.bytes_("char")
        file["N"] = [[4.0]]

    np.testing.assert_allclose(matrices(mat73(fill)), STACK)


def test_hdf5_never_leads_to_another_file(tmp_path):
    with h5py.File(tmp_path / "other.h5", "w") as other:
        other["U"] = np.eye(2)
    (tmp_path / "raw").write_bytes(np.eye(2).tobytes())

    def fill(file):
        file["A"] = h5py.ExternalLink(str(tmp_path / "other.h5"), "U")
        file.create_dataset("B", (2, 2), float, external=[(str(tmp_path / "raw"), 0, 32)])

    with pytest.raises(InputError, match="'B' are kept in another file"):
        matrices(mat73(fill))


def test_bad_hdf5_is_refused():
    with pytest.raises(InputError, match="too large"):
        matrices(mat73(lambda file: file.create_dataset("U", (10**6, 10**6), float, chunks=(8, 8))))
    with pytest.raises(InputError, match="damaged or cut short"):
        matrices(mat73(lambda file: file.create_dataset("U", data=np.eye(4)))[:900])


def npy_header(shape):
    buffer = io.BytesIO()
    np.lib.format.write_array_header_1_0(buffer, {"descr": "<c16", "fortran_order": False, "shape": shape})
    return buffer.getvalue()


def zipped(name, content):
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr(name, content)
    return buffer.getvalue()


@pytest.mark.parametrize(
    ("data", "message"),
    [
        (npy_header((10**5, 10**5)), "too large"),
        (npy_header((10**12, 0, 0)), "too large"),
        (npy_header((-1, 4)), "impossible shape"),
        (zipped("U.npy", npy_header((10**5, 10**5))), "too large"),
        (mat(U=U).replace(struct.pack("<ii", 4, 4), struct.pack("<ii", 10**5, 10**5)), "too large"),
        (npy(U)[:-8], "cut short"),
        (npz(U)[:-30], "damaged"),
        (mat(U=U)[:-8], "damaged"),
        (npy(U) + npy(V), "several arrays"),
        (npy(np.array([[1, None]] * 2)), "never unpickled"),
        (b"\x80\x04\x95\x05\x00", "pickle"),
        (zipped("xl/workbook.xml", "<x/>"), "the workbook is damaged"),
        (npy(np.ones(4)), "not a list of 4"),
        (npy(np.zeros((0, 4, 4))), "square matrix"),
        (npy(np.eye(257, dtype=bool)), "2 to 256 ports"),
        (mat(name="text"), "no matrix"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_bad_file_is_refused_before_much_is_allocated(data, message):
    tracemalloc.start()
    try:
        with pytest.raises(InputError, match=message):
            matrices(data)
        assert tracemalloc.get_traced_memory()[1] < 20e6
    finally:
        tracemalloc.stop()


def test_a_matlab_file_that_unpacks_without_end_is_refused():
    packed = zlib.compress(bytes(65 * 2**20), 1)
    with pytest.raises(InputError, match="the MATLAB file is damaged"):
        matrices(mat(U=U)[:128] + struct.pack("<II", 15, len(packed)) + packed)


def test_a_file_over_the_limit_is_not_opened(tmp_path, mocker):
    with (tmp_path / "big.csv").open("wb") as file:
        file.truncate(65 * 2**20)
    opened = mocker.patch("pathlib.Path.open")
    with pytest.raises(InputError, match=r"too large.*limit"):
        load_target(tmp_path / "big.csv")
    opened.assert_not_called()


@pytest.mark.parametrize("decimals", [3, 4])
@pytest.mark.parametrize("ports", [2, 3, 8, 64, 100, 256])
def test_rounding_is_projected_away_at_any_size(ports, decimals):
    grover = 2 / ports - np.eye(ports)
    for unitary in (haar_unitary(ports, 5), named_target("dft", ports), grover):
        rounded = unitary.round(decimals)
        target = load_target(rounded)
        np.testing.assert_allclose(target.matrix.conj().T @ target.matrix, np.eye(ports), atol=1e-12)
        assert np.abs(target.matrix - unitary).max() < 2 * 10**-decimals
        assert target.notes or np.allclose(rounded, unitary, atol=1e-9)


def test_the_note_gives_the_distance():
    target = load_target(U.round(3))
    assert f"{np.linalg.norm(target.matrix - U.round(3)) / 2:.2g}" in target.notes[0]


@pytest.mark.parametrize("factor", [1e-30, 0.1, 0.99, 2, -3j, 1e40])
def test_a_constant_factor_is_scaled_away(factor):
    target = load_target(factor * U)
    np.testing.assert_allclose(target.matrix, U * factor / abs(factor))
    assert target.notes == (f"the target is a unitary times {abs(factor):.6g}, and was scaled to one",)


def test_scaled_and_rounded():
    for given in ((0.2 * U).round(3), 5 * U.round(3)):
        assert len(load_target(given).notes) == 2


@pytest.mark.parametrize(
    "matrix",
    [
        np.diag([1, 0.99]),
        [[1, 0.01], [0, 1]],
        U * [1, 1, 1, 0.98],
        haar_unitary(256, 0) * np.r_[0.9, np.ones(255)],
        np.eye(256) - 0.2 / 256,
    ],
)
def test_a_visibly_non_unitary_matrix_needs_consent(matrix):
    with pytest.raises(InputError, match=r"singular values are 1.*--nearest-unitary"):
        load_target(matrix)
    target = load_target(matrix, nearest_unitary=True)
    np.testing.assert_allclose(np.linalg.svd(target.matrix)[1], 1)
    assert "far from unitary" in target.notes[0]


@pytest.mark.parametrize(
    ("matrix", "message"),
    [
        (np.zeros((3, 3)), "all zeros"),
        (np.ones((3, 3)), "rank-deficient"),
        (Target(np.ones((2, 2))), "rank-deficient"),
        ([[1, 0], [0, np.nan]], "row 1, column 1"),
        ([[1, 0], [0, None]], "NaN"),
        ([[1, 0], [0]], "matrix of numbers"),
        ([[10**400, 0], [0, 1]], "matrix of numbers"),
        ([["1", "0"], ["0", "1"]], "holds text"),
        (np.ma.masked_equal(np.eye(2), 0), "masked"),
        ({"U": 1}, "matrix of numbers"),
        (U[:2], "not 2×4"),
        ([[1]], "not 1×1"),
        (1.0, "not a number"),
        ([], "square matrix"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_arrays_from_python_are_checked(matrix, message):
    with pytest.raises(InputError, match=message):
        load_target(matrix, nearest_unitary=True)


def test_a_target_does_not_change_with_the_array_that_it_came_from():
    given = U.copy()
    target = load_target(given)
    given[:] = 0
    assert np.array_equal(target.matrix, U)


def test_paths(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "chip #2").write_bytes(npz(a=U, b=V))
    (tmp_path / "dft").write_text(saved(W), encoding="utf-8")
    targets = load_targets([f"{tmp_path}/chip #2#b", "./dft", "identity"], 4)
    assert [target.label for target in targets] == ["chip #2#b", "dft", "identity"]
    np.testing.assert_allclose([target.matrix for target in targets], [V, W, np.eye(4)])
    for given, message in [
        ("dft", "both a file"),
        ("harr:1", "mean 'haar'"),
        (".", "folder"),
        ("a\0", "no file"),
    ]:
        with pytest.raises(InputError, match=message):
            load_target(given, 4)


def test_the_target_verb_shows_what_was_read_and_reads_its_own_output(cli, tmp_path):
    (tmp_path / "u.csv").write_text(TEXT_FORMS["pairs"](U.round(4)), encoding="utf-8")
    status, out, _ = cli("target", "u.csv", "--json", "--output", "clean.npy")
    shown = json.loads(out)
    assert (status, shown["ports"], len(shown["notes"])) == (0, 4, 2)
    np.testing.assert_allclose(np.array(shown["real"]) + 1j * np.array(shown["imag"]), U, atol=1e-4)
    np.testing.assert_allclose(matrices(out.encode())[0], np.load(tmp_path / "clean.npy"))

    (tmp_path / "stack.npy").write_bytes(npy(STACK))
    np.testing.assert_allclose(matrices(cli("target", "stack.npy", "--json")[1].encode()), STACK)
    assert "dft: 3 ports" in cli("target", "dft", "--ports", "3")[1]
    assert cli("target", "dft", "--ports", "100000")[0] == 2
    assert cli("target", "u.csv", "--ports", "5")[0] == 2


def test_calibrate_takes_the_option_that_settles_an_ambiguity(cli, tmp_path):
    (tmp_path / "u.npz").write_bytes(npz(a=U, b=V))
    (tmp_path / "chip.yaml").write_text(
        "chip: {name: a, mesh: reck, ports: 4, heaters: {resistance_ohm: 1500, p_pi_mw: 20, max_v: 10, "
        "exact: true}}\nbench: {kind: simulated, profile: paper}",
        encoding="utf-8",
    )
    assert cli("calibrate", "chip.yaml", "--target", "u.npz")[0] == 2
    status, out, _ = cli("calibrate", "chip.yaml", "--target", "u.npz#b", "--json")
    assert status == 0
    assert "u.npz#b" in out
