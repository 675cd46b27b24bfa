import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from photonctl import InputError
from photonctl.targets import parse_target_bytes
from photonctl.targets.layouts import AmbiguityError
from photonctl.targets.named import haar_unitary, named_target
from photonctl.targets.readers.entries import parse_entry
from tests.support import target_forms
from tests.support.target_forms import ENCODINGS, LINE_ENDS, TEXT_FORMS

U = haar_unitary(4, 1)
SPLITTER = np.array([[1, -1j], [-1j, 1]]) / np.sqrt(2)


def read(text, name="u", **options):
    (target,) = parse_target_bytes(text.encode(), name, **options)
    return target


def refusal(text, name="u", **options):
    with pytest.raises(InputError) as raised:
        parse_target_bytes(text.encode(), name, **options)
    return str(raised.value)


@pytest.mark.parametrize("form", TEXT_FORMS)
@settings(max_examples=12)
@given(
    ports=st.integers(2, 9),
    seed=st.integers(0, 10**6),
    encoding=st.sampled_from(ENCODINGS),
    line_end=st.sampled_from(LINE_ENDS),
    known=st.booleans(),
)
def test_a_random_unitary_is_read_back(form, ports, seed, encoding, line_end, known):
    unitary = haar_unitary(ports, seed)
    data = TEXT_FORMS[form](unitary).replace("\n", line_end).encode(encoding)
    (target,) = parse_target_bytes(data, "u", ports if known else None)
    np.testing.assert_allclose(target.matrix, unitary, rtol=0, atol=1e-12)


@pytest.mark.parametrize("form", TEXT_FORMS)
def test_matrices_of_round_numbers_are_read_back(form):
    names = [("identity", 2), ("identity", 3), ("permutation:1,0", 2), ("permutation:2,0,1", 3)]
    names += [("hadamard", 2), ("hadamard", 4), ("dft", 4)]
    for unitary in [SPLITTER, *(named_target(*name) for name in names)]:
        text = TEXT_FORMS[form](unitary)
        try:
            matrix = read(text, ports=len(unitary)).matrix
        except AmbiguityError:
            # With so many zeros, pairs and blocks can both be unitary.
            matrix = read(text, "u#blocks" if "block" in form else "u#pairs").matrix
        np.testing.assert_allclose(matrix, unitary, rtol=0, atol=1e-12)


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("0.7071 -0.7071j\n-0.7071j 0.7071", SPLITTER),
        ("[[0.7071 -0.7071j]\n [-0.7071j 0.7071]]", SPLITTER),
        ("1 -i\n-i 1", SPLITTER),
        ("1 i\n1 -i", np.array([[1, 1j], [1, -1j]]) / np.sqrt(2)),
        ("{{0.707107, -0.707107 I}, {-0.707107 I, 0.707107}}", SPLITTER),
        ("{{0, I}, {-I, 0.}}", [[0, 1j], [-1j, 0]]),
        ("[[1.+0.j 0.+0.j]\n [0.+0.j 0.-1.j]]", [[1, 0], [0, -1j]]),
        ("[[0.6 +0.j   0.   +0.8j]\n [0.  +0.8j  0.6  +0.j ]]", [[0.6, 0.8j], [0.8j, 0.6]]),
        ('// swap\n{"U": [[0, 1], [1, 0]]}', [[0, 1], [1, 0]]),
        ("0 1\t0\n1\t0 0\n0 0\t1", [[0, 1, 0], [1, 0, 0], [0, 0, 1]]),
        ("0,1\n1,0", [[0, 1], [1, 0]]),
        ("0,0 1,0\n1,0 0,0", [[0, 1], [1, 0]]),
        ("0,6;0,8\n-0,8;0,6", [[0.6, 0.8], [-0.8, 0.6]]),
        ("1,000;0,000\n0,000;-1,000", [[1, 0], [0, -1]]),
        ("1 2\n2 -1", np.array([[1, 2], [2, -1]]) / np.sqrt(5)),
        ("sep=;\n0;1\n1;0", [[0, 1], [1, 0]]),
        ("⎡0  1⎤\n⎣1  0⎦", [[0, 1], [1, 0]]),
        ("Run 3\nout0 0 1\nout1 1 0", [[0, 1], [1, 0]]),
        ("Gate 2\n0 1\n1 0", [[0, 1], [1, 0]]),
        ("U[0],U[1]\n0,1\n1,0", [[0, 1], [1, 0]]),
        ("[Target]\n0,1\n1,0", [[0, 1], [1, 0]]),
        ("[1] swap gate\n0,1\n1,0", [[0, 1], [1, 0]]),
        ("Splitter 50/50\n0 1\n1 0", [[0, 1], [1, 0]]),
        ("Version 1.2\n0 1\n1 0", [[0, 1], [1, 0]]),
        ("12.05.2024\n0;1\n1;0", [[0, 1], [1, 0]]),
        ("wavelength,1550\n0,1\n1,0", [[0, 1], [1, 0]]),
        ("re,im\n0.6,0\n0,0.8", [[0.6], [0.8j]]),
        ("0.6\n0.8j", [[0.6], [0.8j]]),
    ],
)
def test_small_files_as_people_type_them(text, expected):
    np.testing.assert_allclose(read(text).matrix, expected, atol=1e-6)


def test_a_title_in_a_legacy_code_page_is_passed_over():
    data = "Matrice générée, 25 °C\n0;1\n1;0\n".encode("cp1252")
    assert parse_target_bytes(data, "u")[0].matrix.tolist() == [[0, 1], [1, 0]]


@pytest.mark.parametrize(
    ("cell", "value"),
    [
        ("1.5*^-3 - 2.*^-2 I", 0.0015 - 0.02j),
        ("1.5*10^-3", 0.0015),
        ("2j+1", 1 + 2j),
        ("-.5", -0.5),
        ("1.0D-01", 0.1),
        ("1 - i", 1 - 1j),
        ("1 2", None),
        ("1+2", None),
        ("1j+2j", None),
        ("1_0", None),
        ("0x10", None),
        ("nan", None),
        ("1/2", None),
        ("", None),
    ],
)
def test_one_entry(cell, value):
    assert parse_entry(cell) == value


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "the file is empty"),
        ("# nothing\n", "only comments"),
        ("Dear Sam,\nhere is the matrix.", "no rows of numbers"),
        ("1,0,0\n0,1\n0,0,1", "u:2: 2 entries, but other rows have 3"),
        ("1,0\n0,1,0\n0,0,1", "u:1: 2 entries"),
        ("1,0,0\n0,,0\n0,0,1", "u:2: an entry is missing"),
        ("0.6,0.8\n0.8,-0.6x", "u:2: '-0.6x' is no number"),
        ("0.6x,0.8\n0.8,-0.6", "u:1: '0.6x' is no number"),
        ("1,0,0\n0,l,0\n0,0,1", "u:2: 'l' is no number"),
        ('1 "" 0\n0 1 0\n0 0 1', "u:1: an entry is missing"),
        ("1,0\nnan,1", "u:2: 'nan' is no number"),
        ("1,0\n#N/A,1", "u:2: '#N/A' is no number"),
        ("1,0\n0,1e999", "infinity"),
        ("1,0,0\n0,1,0", "not 2×3 (lines 1 to 2)"),
        ("1/sqrt(2) 1/sqrt(2)\n1/sqrt(2) -1/sqrt(2)", "formulas are not read"),
        ("{{1/Sqrt[2], 0}, {0, 1}}", "formulas are not read"),
        ("np.array([[0, 1j], [1, 0]]).T", "outside the brackets"),
        ("U = [0 1i; 1 0]';", "outside the brackets"),
        ("Transpose[{{0, I}, {1, 0}}]", "before the matrix"),
        ("-1j * np.array([[0, 1], [1, 0]])", "before the matrix"),
        ("[[1, 0],\n [0, 1]", "never closed"),
        ("[[1 0]\n [0 1 0]]", "u:2: 3 entries"),
        (str(haar_unitary(40, 0)), "left out"),
        ("abs0,phase0,abs1,phase1\n1,0,0,0\n0,0,1,0", "phases are not read"),
        ('{"real": [[1, 0], [0, 1]],\n "imag": }', "u:2: not valid JSON"),
        ('{"U": [[1, 0], [0, 1]], "U": [[0, 1], [1, 0]]}', "given twice"),
        ('{"U": [[null, 0], [0, 1]]}', "U[0][0]: 'null' is no number"),
        ("[[true, false], [false, true]]", "'true' is no number"),
        ('{"real": [[1, 0], [0, 1]], "imag": [[0, 0]]}', "differ in shape"),
        ('{"imag": [[1, 0], [0, 1]], "name": "x"}', "no real part"),
        ("[" * 100_000, "nested too deeply"),
        ("1," * 1_100_000, "too large"),
    ],
    ids=lambda value: value[:30],
)
def test_a_slip_is_refused_with_its_place(text, message):
    assert message in refusal(text)


def test_text_is_never_evaluated(tmp_path):
    proof = tmp_path / "proof"
    assert refusal(f"[[1, open({str(proof)!r}, 'w')], [0, 1]]")
    assert not proof.exists()


def test_unitarity_decides_between_pairs_and_blocks_and_says_so():
    assert "in turn" in read(TEXT_FORMS["pairs"](U)).notes[0]
    assert "block" in read(TEXT_FORMS["blocks"](U)).notes[0]
    assert read(TEXT_FORMS["pairs with header and labels"](U)).notes == ()


def test_two_unitary_readings_need_an_option():
    text = "1 0 0 0 0 0\n0 0 1 0 0 0\n0 0 0 0 1 0\n"
    assert "u#pairs" in refusal(text)
    assert "u#blocks" in refusal(text)
    assert read(text, "u#pairs").matrix.tolist() == np.eye(3).tolist()
    assert read(text, "u#Blocks").matrix.tolist() == [[1, 0, 0], [0, 0, 1], [0, 1j, 0]]
    assert "did you mean 'pairs'" in refusal(text, "u#pair")


def test_with_no_unitary_reading_the_nearest_is_taken_only_if_it_is_plain():
    noise = np.random.default_rng(0).standard_normal((4, 4))
    near = read(TEXT_FORMS["blocks"](U + 0.02 * noise), nearest_unitary=True)
    assert np.abs(near.matrix - U).max() < 0.05
    message = refusal(TEXT_FORMS["pairs"](U + noise), nearest_unitary=True)
    assert "none of which is unitary" in message
    assert "singular values" in message


def test_some_columns_are_a_target():
    for columns in (1, 2, 3):
        for form in ("savetxt", "pairs with header and labels", "numpy print"):
            np.testing.assert_allclose(read(TEXT_FORMS[form](U[:, :columns]), ports=4).matrix, U[:, :columns])
    for real in (np.eye(8)[:, :4], named_target("hadamard", 8).real[:, :4]):
        np.testing.assert_allclose(read(target_forms.saved(real), ports=8).matrix, real, atol=1e-14)


def test_other_things_do_not_pass_for_some_columns():
    parts = TEXT_FORMS["one block above the other"](U)
    assert "u#blocks" in refusal(parts, ports=8)
    assert read(parts, "u#columns", ports=8).matrix.shape == (8, 4)

    two = target_forms.saved(U) + "\n" + target_forms.saved(U.T)
    np.testing.assert_allclose([one.matrix for one in parse_target_bytes(two.encode(), "u")], [U, U.T])
    assert "u#stack" in refusal(two, ports=8)

    assert "one column of 16" in refusal(target_forms.saved(U.ravel()), ports=16)
    assert "far from unitary" in refusal(target_forms.saved(U.ravel().view(float).reshape(-1, 2)))
    assert "rank-deficient" in refusal("0.5 0.5\n0.5 0.5")
    assert "far from unitary" in refusal("0 1\n1 1")


def test_a_numbered_header_is_no_row_of_the_matrix():
    text = TEXT_FORMS["pandas with no index"](U)
    assert "meant for 5 ports" in refusal(text, ports=5, nearest_unitary=True)
