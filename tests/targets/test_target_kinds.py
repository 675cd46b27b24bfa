"""Labels that decide, wrappers, lists of entries, and programs."""

import io

import numpy as np
import pytest
from scipy import io as scipy_io
from scipy import sparse

from photonctl import InputError
from photonctl.targets import parse_target_bytes
from photonctl.targets.named import haar_unitary

U = haar_unitary(3, 1)
CYCLE = [[0, 0, 1], [1, 0, 0], [0, 1, 0]]
PRINTED = np.array2string(U, separator=", ", precision=12, max_line_width=200)


def read(content, **options):
    (target,) = parse_target_bytes(
        content if isinstance(content, bytes) else content.encode(), "u", **options
    )
    return target


def table(header, labels, rows):
    lines = [
        ",".join([*([label] if label else []), *map(str, row)])
        for label, row in zip(labels, rows, strict=True)
    ]
    return "\n".join([header, *lines])


@pytest.mark.parametrize(
    ("header", "labels"),
    [
        (",out 1,out 2,out 3", ["in 1", "in 2", "in 3"]),
        ("", ["Input0", "Input1", "Input2"]),
        ("out0,out1,out2", [""] * 3),
        ("# to A,to B,to C", [""] * 3),
        ("in\\out,1,2,3", "123"),
        ("input,a,b,c", "012"),
    ],
)
@pytest.mark.parametrize("unitary", [U, np.array(CYCLE)], ids=["complex", "permutation"])
def test_labels_that_make_the_rows_inputs_transpose(header, labels, unitary):
    target = read(table(header, labels, unitary.T))
    np.testing.assert_allclose(target.matrix, unitary, atol=1e-12)
    assert "transposed" in target.notes[0]


def test_inputs_as_rows_may_be_few_and_in_pairs():
    pairs = np.ascontiguousarray(U.T[:2]).view(float)
    header = "," + ",".join(f"out{port}_{part}" for port in range(3) for part in ("re", "im"))
    np.testing.assert_allclose(read(table(header, ["in 0", "in 1"], pairs)).matrix, U[:, :2])


@pytest.mark.parametrize(
    ("header", "labels"),
    [
        (",in 1,in 2,in 3", ["out 1", "out 2", "out 3"]),
        ("in/out,in 1,in 2,in 3", "123"),
        ("out\\in,1,2,3", "123"),
        ("Input matrix", [""] * 3),
        ("Output of run 3", [""] * 3),
    ],
)
def test_other_labels_and_titles_do_not(header, labels):
    np.testing.assert_allclose(read(table(header, labels, U)).matrix, U)


@pytest.mark.parametrize(
    "form",
    [
        "tensor({}, grad_fn=<MmBackward0>)",
        "Parameter containing:\ntensor({},\n   device='cuda:0', dtype=torch.complex128, requires_grad=True)",
        "tf.Tensor(\n{}, shape=(3, 3), dtype=complex128)",
        "<tf.Tensor: shape=(3, 3), dtype=complex128, numpy=\narray({})>",
        "U = jax.numpy.DeviceArray({}, weak_type=True)",
        "Operator({},\n input_dims=(3,), output_dims=(3,))",
    ],
)
def test_a_wrapper_around_a_printed_matrix_is_passed_over(form):
    np.testing.assert_allclose(read(form.format(PRINTED)).matrix, U, atol=1e-10)


@pytest.mark.parametrize("kind", ["csr", "csc", "coo", "bsr", "dia"])
def test_a_sparse_npz(kind):
    saved = io.BytesIO()
    sparse.save_npz(saved, sparse.coo_array(U).asformat(kind))
    np.testing.assert_allclose(read(saved.getvalue()).matrix, U)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"indices": [0, 99]}, "damaged"),
        ({"indptr": [0, 9, 0]}, "damaged"),
        ({"shape": [2, 10**9]}, "too large"),
    ],
)
def test_a_sparse_npz_is_checked_before_it_is_filled_in(change, message):
    saved = io.BytesIO()
    arrays = {"format": b"csr", "shape": [2, 2], "data": [1.0, 1.0], "indices": [0, 1], "indptr": [0, 1, 2]}
    np.savez(saved, **arrays | change)
    with pytest.raises(InputError, match=message):
        read(saved.getvalue())


@pytest.mark.parametrize("matrix", [U, sparse.coo_array(U)], ids=["array", "coordinate"])
def test_matrix_market(matrix):
    saved = io.BytesIO()
    scipy_io.mmwrite(saved, matrix)
    np.testing.assert_allclose(read(saved.getvalue()).matrix, U)


def entries(first=0):
    return [
        (row + first, column + first, value.real, value.imag) for (row, column), value in np.ndenumerate(U)
    ]


@pytest.mark.parametrize(
    ("header", "rows", "expected"),
    [
        ("row,col,real,imag", entries(), U),
        ("i,j,re,im", entries(1), U),
        ("input,output,Re,Im", entries(), U.T),
        ("row,column,value", [(0, 2, 1), (1, 0, 1), (2, 1, 1)], CYCLE),
    ],
)
def test_one_entry_a_row(header, rows, expected):
    np.testing.assert_allclose(read(table(header, [""] * len(rows), rows)).matrix, expected)


def test_columns_of_remarks_are_passed_over():
    text = "port,re1,im1,re2,im2,comment,by\nout 1,0.6,0,0,0.8,checked,me\nout 2,0,0.8,0.6,0\n"
    np.testing.assert_allclose(read(text).matrix, [[0.6, 0.8j], [0.8j, 0.6]])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (table(",in 1,in 2,in 3", ["in 1", "in 2", "in 3"], U), "both labelled as inputs"),
        (f"np.transpose({PRINTED})", "formulas are not read"),
        (f"tensor({PRINTED}).conj()", "outside the brackets"),
        (table("", [""] * 9, entries()), "one entry a row"),
        ("row,col,value\n0,0,1\n1,1,1\n0,0,2\n", "u:4: this entry is given twice"),
        ("row,col,value\n0,0,1\n1,1e9,1\n", "u:3: a row or a column is a whole number"),
        ("%%MatrixMarket matrix coordinate real general\n2 2 2\n1 1 1\n", "damaged"),
        (
            "name a\nversion 1.0\nfloat array M[2, 2] =\n  0, 1\n  1, 0\nRgate(0.2) | 1\n",
            "u:6: this is a program",
        ),
        ("%%MatrixMarket matrix array real symmetric\n3 2\n1\n1\n1\n1\n1\n", "must be square"),
        (table(",in 2,in 1,in 3", ["out 1", "out 2", "out 3"], U), "u:1: 'in 1' is out of order"),
        (table("", ["out 3", "out 2", "out 1"], U), "'out 2' is out of order"),
        (",out 1,out 2,out 3\nin 1,about 0,1,0\nin 2,0,0,1\nin 3,1,0,0", "u:2: 'about 0' is no number"),
        ("OPENQASM 2.0;\nqreg q[2];\n", "u:1: this is a program"),
        ("circuit.bs(0, 1)\nU = np.array([[0, 1], [1, 0]])\n", "u:1: this is a program"),
        ("in 1,in 2,in 3\n1,0,x\n0,1,x\n0,0,x\n", "no number"),
    ],
    ids=lambda value: value[:20],
)
def test_what_is_no_plain_matrix_is_named(text, message):
    with pytest.raises(InputError, match=message):
        read(text, nearest_unitary=True)


@pytest.mark.parametrize("header", ["out\\in,1,2,3", "out\\in,a,b,c", "n,1,2,3", "row,a,b,c"])
def test_row_numbers_are_no_part_of_a_matrix_that_is_not_unitary(header):
    weights = np.array([[0.5, 0.1, 0.2], [0.3, 0.7, 0.4], [0.9, 0.8, 0.6]])
    np.testing.assert_array_equal(read(table(header, "123", weights), any_matrix=True).matrix, weights)


def test_row_labels_may_start_again_in_the_next_block():
    labels = ["out 1", "out 2", "out 3"]
    blocks = [table("Real part", labels, U.real), table("Imaginary part", labels, U.imag)]
    np.testing.assert_allclose(read("\n".join(blocks)).matrix, U)


@pytest.mark.parametrize(
    "text",
    [
        "MatrixN([[0.6+0.j , 0. -0.8j],\n         [0.8+0.j , 0. +0.6j]])",
        "pcvl.Unitary(MatrixN([[0.6, -0.8j], [0.8, 0.6j]]))",
        "tf.Tensor(\n[[0.6+0.j  0. -0.8j]\n [0.8+0.j  0. +0.6j]], shape=(2, 2), dtype=complex128)",
        "ComplexF64[0.6 + 0.0im 0.0 - 0.8im; 0.8 + 0.0im -0.0 + 0.6im]",
        "U = Complex{Float64}[0.6+0.0im -0.0-0.8im; 0.8-0.0im 0.0+0.6im]",
        "ComplexF32[0.6f0 + 0.0f0im 0.0f0 - 8.0f-1im; 0.8f0 + 0.0f0im 0.0f0 + 0.6f0im]",
        "Matrix{ComplexF64}([0.6 -0.8im; 0.8 0.6im])",
        "[0.6 + 0.0im 0.0 - 0.8im; 0.8 + 0.0im 0.0 + 0.6im]",
    ],
)
def test_constructors_and_julias_one_line_form(text):
    (target,) = parse_target_bytes(text.encode(), "u")
    np.testing.assert_allclose(target.matrix, [[0.6, -0.8j], [0.8, 0.6j]], atol=1e-12)
    assert not target.notes


def test_an_unknown_constructor_is_passed_over_with_a_note():
    (target,) = parse_target_bytes(b"Interferometer([[0, 1j], [1, 0]])", "u")
    np.testing.assert_allclose(target.matrix, [[0, 1j], [1, 0]])
    assert "'Interferometer(' was taken for a constructor" in target.notes[0]


@pytest.mark.parametrize(
    "call",
    [
        "adjoint(ComplexF64",
        "np.linalg.inv(",
        "expm(",
        "np.conj(np.array(",
        "array(Dagger(",
        "transposed_matrix(",
    ],
)
def test_a_call_that_changes_the_numbers_is_refused(call):
    with pytest.raises(InputError, match="formulas are not read"):
        parse_target_bytes(f"{call}[0 1im; 1 0]{')' * call.count('(')}".encode(), "u")
