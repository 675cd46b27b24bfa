import numpy as np
import pytest

from photonctl import InputError
from photonctl.core.mesh.derivatives import PhaseDerivatives
from photonctl.core.mesh.propagation import Couplers, on_segments
from tests.support.chips import MESHES, make_chip
from tests.support.circuits import custom_chip


def random_setting(circuit):
    random = np.random.default_rng(0)
    couplers = Couplers(circuit, random.normal(0, 0.02, len(circuit.couplers)))
    return couplers, np.exp(random.normal(0, 0.05, circuit.segments) + 7j * random.random(circuit.segments))


def test_the_derivatives_are_those_of_finite_differences():
    parts = [{"coupler": [2, 0]}, {"heater": "a", "waveguide": 0}, {"crossing": [0, 1]}, {"coupler": [1, 2]}]
    circuit = make_chip("custom", 3, circuit=parts).geometry
    couplers, factors = random_setting(circuit)
    inputs = np.array([2, 0])
    steps = np.exp(1e-6j * np.eye(circuit.segments))
    differences = np.array([couplers.matrix(factors * step, inputs) for step in steps])
    jacobian = ((differences - couplers.matrix(factors, inputs)) / 1e-6).reshape(circuit.segments, -1)
    derivatives = PhaseDerivatives(couplers, factors, np.arange(circuit.segments), inputs)
    other = np.arange(6).reshape(3, 2) * (1 - 2j)
    assert derivatives.normal() == pytest.approx((jacobian.conj() @ jacobian.T).real, abs=1e-4)
    assert derivatives.overlap(other) == pytest.approx((jacobian.conj() @ other.ravel()).real, abs=1e-4)


@pytest.mark.parametrize("name", ["bell", "three-coupler"])
@pytest.mark.parametrize("ports", [2, 3, 4, 5])
def test_the_universal_circuits_have_every_degree_of_freedom(name, ports):
    chip = custom_chip(name, ports)
    couplers, factors = random_setting(chip.geometry)
    unitary = factors / np.abs(factors)
    normal = PhaseDerivatives(couplers, unitary, chip.heater_segments, np.arange(ports)).normal()
    assert np.linalg.matrix_rank(normal, 1e-11) == ports**2
    assert chip.free_phases().sides == []


def test_a_butterfly_has_one_path_from_each_input_to_each_output():
    circuit = custom_chip("butterfly", 8).geometry
    quarter_turns = np.array([np.pi / 2 * name.endswith("theta") for name in circuit.slot_names])
    matrix = Couplers(circuit, np.zeros(24)).matrix(np.exp(1j * on_segments(circuit, quarter_turns)))
    assert np.abs(matrix) ** 2 == pytest.approx(np.full((8, 8), 1 / 8))
    with pytest.raises(InputError, match="power of two of ports, such as 4 or 8, not 6"):
        custom_chip("butterfly", 6)


@pytest.mark.parametrize("mesh", MESHES)
def test_a_mesh_that_is_written_out_does_the_same(mesh):
    built_in = make_chip(mesh, 5).geometry
    phase_rad = dict(zip(built_in.slot_names, np.random.default_rng(0).uniform(0, 7, 25), strict=True))

    def matrix(circuit):
        slots_rad = np.array([phase_rad[name] for name in circuit.slot_names])
        return Couplers(circuit, np.zeros(20)).matrix(np.exp(1j * on_segments(circuit, slots_rad)))

    assert matrix(custom_chip(mesh, 5).geometry) == pytest.approx(matrix(built_in))


@pytest.mark.parametrize("ports", [4, 16])
@pytest.mark.parametrize(
    ("name", "absent", "sides"),
    [
        ("three-coupler", [], []),
        ("three-coupler", ["screen*"], ["output"]),
        ("three-coupler", ["c0w*.phi"], ["input"]),
        ("bell", ["in*"], ["input"]),
        ("bell", ["in*", "out*"], ["input", "output"]),
        ("butterfly", ["screen*"], ["output"]),
        ("clements", ["screen*"], ["output"]),
        ("clements", ["screen1"], []),
    ],
)
def test_the_port_phases_that_a_circuit_cannot_set(name, absent, sides, ports):
    assert custom_chip(name, ports, heaters={"absent": absent}).free_phases().sides == sides
