import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pydantic import ValidationError

from photonctl.core.errors import InputError
from photonctl.core.mesh.layout import ListedPart, lay_out
from photonctl.core.mesh.multiport import even_multimode, inner_values, multiport_matrices, splitter
from photonctl.core.mesh.propagation import Couplers, gain_map
from photonctl.formats.circuit_table import circuit_csv, read_circuit


def circuit_of(ports, *parts):
    return lay_out(ports, [ListedPart(**part) for part in parts])


def placed(matrix, rows, ports):
    whole = np.eye(ports, dtype=complex)
    whole[np.ix_(rows, rows)] = matrix
    return whole


def gaussian(random, size):
    return random.standard_normal((size, size, 2)) @ [1, 1j]


@settings(max_examples=25, deadline=None, derandomize=True)
@given(st.integers(3, 8), st.integers(0, 1000))
def test_the_inner_couplers_can_be_any_matrix(size, seed):
    random = np.random.default_rng(seed)
    rows = [sorted(random.permutation(9)[:size].tolist()) for _ in range(2)]
    circuit = circuit_of(9, {"multiport": rows[0]}, {"coupler": (0, 5)}, {"multiport": rows[1]})
    matrices = [gaussian(random, size) for _ in rows]
    error_rad, log_factors = inner_values(circuit, matrices)
    expected = placed(matrices[1], rows[1], 9) @ placed(splitter(np.pi / 4), [0, 5], 9)
    expected = expected @ placed(matrices[0], rows[0], 9)
    assert np.allclose(Couplers(circuit, error_rad).matrix(np.exp(log_factors)), expected)


@pytest.mark.parametrize("matrix", [np.eye(4), np.eye(4)[::-1], even_multimode(4)])
def test_a_matrix_with_zeros_or_equal_singular_values_comes_back(matrix):
    circuit = circuit_of(4, {"multiport": (0, 1, 2, 3)})
    error_rad, log_factors = inner_values(circuit, [matrix])
    factors = np.exp(log_factors)
    (found,) = multiport_matrices(circuit, error_rad, factors)
    assert np.allclose(factors[circuit.output_segment, None] * found, matrix)


@pytest.mark.parametrize("size", range(3, 9))
def test_the_ideal_multimode_coupler_is_even_and_lossless(size):
    matrix = even_multimode(size)
    assert np.allclose(matrix @ matrix.conj().T, np.eye(size))
    assert np.allclose(np.abs(matrix) ** 2, 1 / size)


def test_a_multiport_is_one_cell_and_joins_no_other():
    pair = {"coupler": (0, 1)}
    circuit = circuit_of(4, {"coupler": (2, 3)}, {"multiport": (1, 2, 3)}, {"coupler": (2, 3)}, pair, pair)
    assert circuit.cell_names == ("c0w2", "c1w1", "c2w2", "c2w0")
    assert np.bincount(circuit.coupler_cell).tolist() == [1, 6, 1, 2]
    loss = gain_map(circuit).toarray()[:, circuit.multiport_cells[0]]
    assert np.flatnonzero(loss).tolist() == sorted(circuit.insides[0].inputs)


@pytest.mark.parametrize(
    ("part", "problem"),
    [
        ({"multiport": (0, 1)}, "write `coupler`"),
        ({"multiport": ()}, "3 to 8 waveguides, not 0"),
        ({"multiport": tuple(range(9))}, "3 to 8 waveguides, not 9"),
        ({"multiport": (0, 2, 2)}, "waveguide 2 to itself"),
        ({"multiport": (0, 1, 2), "split": 0.3}, "only a coupler"),
    ],
)
def test_a_wrong_multiport_is_refused(part, problem):
    with pytest.raises(ValidationError, match=problem):
        ListedPart(**part)


def test_a_table_keeps_a_multiport(tmp_path):
    parts = [ListedPart(multiport=(0, 2, 3)), ListedPart(heater="h", waveguide=2)]
    path = tmp_path / "parts.csv"
    path.write_text(circuit_csv(parts))
    assert read_circuit(path)[0] == parts
    path.write_text("part,name,waveguide,other_waveguide\nmultiport,,0,3\n")
    with pytest.raises(InputError, match=r"parts.csv:2: .*0\+1\+2\+3"):
        read_circuit(path)
