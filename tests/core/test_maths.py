import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from photonctl import InputError, compare, decompose
from photonctl.core.chip.heater_law import HeaterLaw
from photonctl.core.mesh.decomposition import cell_blocks, corrected
from photonctl.core.mesh.families import build_mesh
from photonctl.core.mesh.metrics import FreePhases
from photonctl.targets.named import haar_unitary, named_target
from tests.support.chips import MESHES, plain_product

meshes, sizes, seeds = st.sampled_from(MESHES), st.integers(2, 9), st.integers(0, 10**6)


def test_mzis_sit_where_the_contract_says():
    assert build_mesh("reck", 4).circuit.cell_names == ("c0w2", "c1w1", "c2w0", "c2w2", "c3w1", "c4w2")
    clements = build_mesh("clements-diagonal", 4)
    assert clements.circuit.cell_names == ("c0w0", "c0w2", "c1w1", "c2w0", "c2w2", "c3w1")
    assert clements.input_phase.tolist() == [True, True, True, True, False, False]


@pytest.mark.parametrize("mesh", MESHES)
@pytest.mark.parametrize("ports", [2, 3, 7, 256])
def test_every_heater_has_a_segment_and_a_place_of_its_own(mesh, ports):
    geometry = build_mesh(mesh, ports).circuit
    assert len(set(geometry.slot_segment)) == len(set(geometry.slot_names)) == ports**2
    assert len(set(zip(geometry.slot_x, geometry.slot_y, strict=True))) == ports**2


@given(meshes, sizes, seeds)
def test_the_ideal_decomposition_gives_the_target(mesh, ports, seed):
    target, none = haar_unitary(ports, seed), np.zeros(ports * (ports - 1) // 2)
    found = decompose(target, mesh)
    phases = dict(zip(found.names, found.phases_rad, strict=True))
    assert np.abs(plain_product(mesh, ports, phases, none, none) - target).max() < 1e-12
    assert found.limited == ()


@given(meshes, sizes.flatmap(lambda ports: st.permutations(range(ports))))
def test_permutations_decompose_exactly(mesh, order):
    target = np.eye(len(order))[:, order]
    assert np.abs(decompose(target, mesh).matrix() - target).max() < 1e-12


@given(meshes, sizes, seeds)
def test_local_correction_is_exact_unless_an_mzi_is_at_its_limit(mesh, ports, seed):
    target = haar_unitary(ports, seed)
    alpha, beta = np.random.default_rng(seed).normal(0, 0.03, (2, ports * (ports - 1) // 2))
    found = decompose(target, mesh, alpha, beta)
    phases = dict(zip(found.names, found.phases_rad, strict=True))
    error = np.abs(plain_product(mesh, ports, phases, alpha, beta) - target).max()
    assert 1e-9 < error < 0.2 if found.limited else error < 1e-12


@pytest.mark.parametrize("mesh", ["reck", "clements", "clements-diagonal"])
@pytest.mark.parametrize(("name", "part_left"), [("haar:{}", 0.88), ("identity", 0.3)])
def test_other_mzis_make_up_for_one_at_its_limit(mesh, name, part_left):
    errors = []
    for seed in range(12):
        target = named_target(name.format(seed), 12)
        error_rad = np.random.default_rng(seed).normal(0, 0.06, (66, 2))
        found = decompose(target, mesh, *error_rad.T)
        alone = corrected(found.mesh, cell_blocks(found.mesh, target), error_rad.ravel())
        phases = [dict(zip(one.names, one.phases_rad, strict=True)) for one in (found, alone)]
        errors.append([np.linalg.norm(plain_product(mesh, 12, one, *error_rad.T) - target) for one in phases])
    made_up, left_alone = np.mean(errors, axis=0)
    assert made_up < part_left * left_alone


def test_an_mzi_that_cannot_cross_is_named():
    found = decompose([[0, 1], [1, 0]], "reck", 0.05, 0.05)
    assert found.limited == ("c0w0",)
    assert abs(found.matrix(0.05, 0.05)[0, 0]) == pytest.approx(np.sin(0.1))


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ((np.ones((2, 2)), "reck"), "unitary"),
        ((np.eye(3)[:2], "reck"), "square"),
        ((np.eye(3), "wreck"), "unknown mesh"),
        ((np.eye(3), "reck", [0, 0]), "one for each MZI"),
        ((np.eye(3), "reck", np.nan), "finite"),
    ],
)
def test_decompose_refuses_bad_input(arguments, message):
    with pytest.raises(InputError, match=message):
        decompose(*arguments)


@given(sizes, seeds)
def test_error_leaves_out_port_gains_and_one_global_phase_only(ports, seed):
    target, random = haar_unitary(ports, seed), np.random.default_rng(seed)
    rows, columns = random.uniform(0.7, 1.3, (2, ports))
    levelled = compare(0.3j * rows[:, None] * target * columns, target)
    assert levelled.error < 2e-3
    assert levelled.error_raw > 10 * levelled.error

    turned = target * np.exp(1j * np.arange(ports))
    assert compare(turned, target).error > 0.4
    every, none = np.ones(ports, bool), np.zeros(ports, bool)
    assert compare(turned, target, FreePhases(every, none)).error < 1e-9


def test_metrics_of_a_known_rotation():
    angle = 0.1
    found = compare(
        0.5 * np.array([[np.cos(angle), -np.sin(angle)], [np.sin(angle), np.cos(angle)]]), np.eye(2)
    )
    assert found.error == found.error_raw == pytest.approx(2 * np.sin(angle / 2))
    assert found.fidelity == pytest.approx(np.cos(angle))
    assert found.amplitude_fidelity == pytest.approx(np.cos(angle))
    assert found.insertion_loss_db == pytest.approx(6.0206, abs=1e-4)


def test_gains_cannot_hide_the_error_of_a_single_column():
    assert compare(np.eye(4), np.full((4, 1), 0.5)).error == pytest.approx(1.0)


@given(st.sampled_from(["voltage", "current"]), st.floats(0, 0.006), st.floats(0.01, 60))
def test_heater_law_is_ohms_law_with_a_warm_resistance(drive, gamma_per_mw, power_mw):
    law = HeaterLaw.from_physical(drive, np.array([1500.0]), np.array([20.0]), np.array([gamma_per_mw]))
    warm_ohm = 1500 * (1 + gamma_per_mw * power_mw)
    value = np.sqrt([power_mw / 1e3 * (warm_ohm if drive == "voltage" else 1 / warm_ohm)])
    assert law.phase_rad(value) == pytest.approx(np.pi * power_mw / 20)
    assert law.drives(law.phase_rad(value)) == pytest.approx(value)
