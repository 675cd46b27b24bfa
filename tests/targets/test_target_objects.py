"""Circuits of other packages, and matrices that need not be unitary."""

from types import SimpleNamespace

import interferometer
import numpy as np
import pytest

from photonctl import InputError
from photonctl.targets import load_target, load_targets, parse_target_bytes
from photonctl.targets.named import haar_unitary

U = haar_unitary(4, 1)


def test_a_circuit_of_interferometer():
    circuits = [interferometer.square_decomposition(U), interferometer.triangle_decomposition(U.T)]
    np.testing.assert_allclose([one.matrix for one in load_targets(circuits, 4)], [U, U.T], atol=1e-9)


def test_a_circuit_of_lightworks():
    lightworks = pytest.importorskip("lightworks")
    circuit = lightworks.PhotonicCircuit(3)
    circuit.ps(0, np.pi / 2)
    circuit.mode_swaps({0: 1, 1: 2, 2: 0})
    np.testing.assert_allclose(load_target(circuit, 3).matrix, [[0, 0, 1], [1j, 0, 0], [0, 1, 0]], atol=1e-12)
    np.testing.assert_allclose(load_target(lightworks.Unitary(U)).matrix, U, atol=1e-12)


def test_a_processor_gives_its_circuit_whose_numbers_come_before_its_symbols():
    circuit = SimpleNamespace(compute_unitary=lambda: U, U="symbolic")
    processor = SimpleNamespace(linear_circuit=lambda: circuit)
    np.testing.assert_allclose(load_target(processor).matrix, U)


def test_a_circuit_that_fails_is_bad_input():
    with pytest.raises(InputError, match="gave no matrix: KeyError: 'phi'"):
        load_target(SimpleNamespace(compute_unitary=lambda: {}["phi"]))


def test_any_matrix_stays_as_it_is():
    wide = np.array([[1, 2, 3, 4], [2, 4, 6, 8]])
    target = load_target(wide, 6, any_matrix=True)
    np.testing.assert_array_equal(load_target(target, 6, any_matrix=True).matrix, wide)
    for name, expected in (("m", wide), ("m#pairs", wide[:, 0::2] + 1j * wide[:, 1::2])):
        (target,) = parse_target_bytes(b"1,2,3,4\n2,4,6,8\n", name, 6, any_matrix=True)
        np.testing.assert_array_equal(target.matrix, expected)
    assert len(parse_target_bytes(b"[[[1, 2]], [[3, 4]]]", "m", any_matrix=True)) == 2
    with pytest.raises(InputError, match="name one"):
        parse_target_bytes(b'{"a": [[1, 0], [0, 1]], "b": [[1, 2], [3, 4]]}', "m", any_matrix=True)
    with pytest.raises(InputError, match="expected a matrix"):
        load_target([1, 2], any_matrix=True)
