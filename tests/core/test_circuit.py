from itertools import product

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numba import njit

from photonctl.core import lanes
from photonctl.core.lanes import conj, everywhere, imag, inverse, load, real, store, times_i
from photonctl.core.mesh.decomposition import cell_blocks, corrected
from photonctl.core.mesh.families import build_mesh
from photonctl.core.mesh.mzi_mesh import Cell
from photonctl.core.mesh.propagation import Couplers, on_segments
from photonctl.targets.named import haar_unitary
from tests.support.random_circuits import circuits, listed_product

CELLS = [
    Cell(theta_arm=theta_arm, phi_side=phi_side, phi_arm=phi_arm)
    for theta_arm, phi_side, phi_arm in product(("upper", "lower"), ("before", "after"), ("upper", "lower"))
]


@given(circuits())
def test_any_circuit_is_the_product_of_its_list(case):
    listed, circuit, random = case
    phases_rad = random.uniform(0, 7, circuit.slots)
    couplers = Couplers(circuit, np.zeros(len(circuit.couplers)))
    factors = np.exp(1j * on_segments(circuit, phases_rad))
    expected = listed_product(listed, circuit.ports, phases_rad)
    assert couplers.matrix(factors) == pytest.approx(expected)
    field = expected[0].copy()
    assert couplers.outputs(factors, field) == pytest.approx(expected @ field)
    assert len(set(zip(circuit.slot_x, circuit.slot_y, strict=True))) == circuit.slots


@pytest.mark.parametrize("cell", CELLS, ids=str)
@pytest.mark.parametrize("kind", ["reck", "clements"])
def test_every_cell_is_where_it_says_and_decomposes(kind, cell):
    mesh, target = build_mesh(kind, 5, cell), haar_unitary(5, 1)
    error_rad = np.random.default_rng(0).normal(0, 0.002, 20)
    found = corrected(mesh, cell_blocks(mesh, target), error_rad, np.arange(25.0))
    assert found.matrix(error_rad[0::2], error_rad[1::2]) == pytest.approx(target)
    circuit = mesh.circuit
    place = dict(zip(circuit.slot_names, zip(circuit.slot_x, circuit.slot_y, strict=True), strict=True))
    after = cell.phi_side == "after"
    assert place["c2w1.theta" if kind == "reck" else "c1w1.theta"][1] == 1 + (cell.theta_arm == "lower")
    assert place["c3w2.phi" if kind == "reck" else "c3w1.phi"][0] == 6 + 2 * after
    assert place["c1w2.phi" if kind == "reck" else "c2w2.phi"][1] == 2 + (cell.phi_arm == "lower")
    assert place["screen2"] == (0 if after else circuit.width - 1, 2)


@njit
def _formula(first, second, out):
    a, b = load(first, (1,)), load(second, (0,))
    total = everywhere(2.0)
    total += a * conj(b) - 3 * times_i(real(a)) + imag(b) * inverse(a)
    store(out, (0,), total)


@given(st.integers(0, 999))
def test_lanes_are_complex_numbers(seed):
    a, b = np.random.default_rng(seed).normal(size=(2, 2, lanes.LANES, 2)) @ [1, 1j]
    out = np.zeros((1, 2, lanes.LANES), dtype=np.float32)
    _formula(lanes.packed(a), lanes.packed(b), out)
    expected = 2 + a[1] * b[0].conj() - 3j * a[1].real + b[0].imag / a[1]
    assert lanes.unpacked(out)[0] == pytest.approx(expected, rel=1e-4)
