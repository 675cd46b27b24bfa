"""The compiled loops, against difference quotients and averages, on any circuit."""

import numpy as np
import pytest
from hypothesis import given

from photonctl.calibration.characterize.coupler_signs import CouplerSigns
from photonctl.calibration.characterize.jacobian import MeshJacobian, in_lanes
from photonctl.calibration.characterize.relaxed_mesh import RelaxedMesh
from photonctl.calibration.model.misfit import phase_gradient
from photonctl.core.lanes import LANES
from photonctl.core.mesh.propagation import Couplers
from tests.support.circuits import custom_chip
from tests.support.random_circuits import circuits


@given(circuits())
def test_the_jacobian_matches_difference_quotients(case):
    _, circuit, random = case
    small = 1e-7
    errors, turn = random.normal(0, 0.1, (2, len(circuit.couplers)))
    factors = np.exp(random.normal(0, 0.1, (3, circuit.segments)) + 6j * random.random((3, circuit.segments)))
    inputs = np.array([random.permutation(circuit.ports)[:2] for _ in factors])
    gain = random.normal(size=circuit.segments)
    phase = np.zeros((circuit.segments, LANES), np.float32)
    phase[:, :3] = random.normal(size=(circuit.segments, 3))

    def fields(couplers, settings):
        return np.array([couplers.matrix(one, lit).T for one, lit in zip(settings, inputs, strict=True)])

    couplers = Couplers(circuit, errors)
    before = fields(couplers, factors)
    after = fields(
        Couplers(circuit, errors + small * turn), factors * np.exp(small * (gain + 1j * phase[:, :3].T))
    )
    difference = (after - before) / small
    jacobian = MeshJacobian(couplers, factors, inputs[..., None] == np.arange(circuit.ports), before)
    change = jacobian.apply(phase, gain[:, None], turn)
    assert change == pytest.approx(in_lanes(difference), abs=1e-3)
    by_phase, by_gain, by_turn = jacobian.transpose(change)
    both_ways = (by_phase * phase).sum() + by_gain.sum(axis=1) @ gain + by_turn.sum(axis=1) @ turn
    assert both_ways == pytest.approx((change**2).sum(), 1e-3)
    gradient = phase_gradient(couplers, factors[0], before[0].T.copy(), difference[0].T.copy())
    assert gradient == pytest.approx(2 * by_phase[:, 0], abs=1e-2)


@given(circuits())
def test_relaxed_light_is_the_mean_over_the_belief(case):
    _, circuit, random = case
    couplers = Couplers(circuit, np.zeros(len(circuit.couplers)))
    powers = random.random(circuit.ports)
    one, other = np.exp(6j * random.random(circuit.segments)) * np.ones((2, 1))
    other[random.integers(circuit.segments)] *= 1j

    def coherence(factors):
        matrix = couplers.matrix(factors)
        return np.triu(matrix * powers @ matrix.conj().T)

    in_each_lane = np.ones(LANES, dtype=np.float32)
    believed = np.outer(0.3 * one + 0.7 * other, in_each_lane).astype(np.complex64)
    rho = RelaxedMesh(circuit).forward(believed, np.outer(powers, in_each_lane))
    assert rho[..., 5] == pytest.approx(0.3 * coherence(one) + 0.7 * coherence(other), abs=1e-5)


@given(circuits())
def test_the_relaxed_gradient_is_exact_along_any_one_factor(case):
    _, circuit, random = case
    mesh = RelaxedMesh(circuit)

    def draw(*shape):
        return (random.uniform(-0.7, 0.7, (*shape, LANES, 2)) @ [1, 1j]).astype(np.complex64)

    factors, observable = draw(circuit.segments), draw(circuit.ports, circuit.ports)
    powers = random.random((circuit.ports, LANES), dtype=np.float32)
    segment, step = random.integers(circuit.segments), draw()
    moved = factors.copy()
    moved[segment] += step
    change = mesh.forward(moved, powers) - mesh.forward(factors, powers)
    expected = (observable.conj() * change).real.sum(axis=(0, 1))
    assert (mesh.backward(observable)[segment].conj() * step).real == pytest.approx(expected, abs=1e-4)


def test_a_middle_coupler_is_a_mixture_of_both_signs_and_has_an_exact_gradient():
    circuit = custom_chip("three-coupler", 3).geometry
    random = np.random.default_rng(0)
    mesh = RelaxedMesh(circuit)
    factors = np.exp(7j * random.random((circuit.segments, LANES))).astype(np.complex64)
    observable = (random.normal(size=(3, 3, LANES, 2)) @ [1, 1j]).astype(np.complex64)
    powers = random.random((3, LANES), dtype=np.float32)
    plain = mesh.forward(factors, powers)
    mesh.signs[4] = -1
    flipped = mesh.forward(CouplerSigns(circuit, mesh).decide()[:, None] * factors, powers)
    mesh.signs[4] = 0.4
    assert mesh.forward(factors, powers) == pytest.approx(0.7 * plain + 0.3 * flipped, abs=1e-5)
    mesh.backward(observable)
    assert mesh.by_signs[4] == pytest.approx(np.vdot(observable, plain - flipped).real / 2, abs=1e-3)
