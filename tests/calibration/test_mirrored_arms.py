import numpy as np
import pytest

from photonctl.calibration.characterize.mirrored_arms import mirror_arms
from photonctl.core.mesh.propagation import Couplers
from tests.support.chips import MESHES, make_chip


def beliefs_with_one_dead(chip, name):
    """Random m and d, with all the weight of that heater in d, and who seems dead."""
    random = np.random.default_rng(0)
    seem_dead = np.array(chip.heater_names) == name
    m = np.exp(7j * random.random(len(seem_dead))) * ~seem_dead
    d = np.exp(7j * random.random(chip.geometry.segments))
    d[chip.heater_segments[~seem_dead]] = 0
    return m, d, seem_dead


def matrix_of(chip, m, d):
    factors = d.copy()
    np.add.at(factors, chip.heater_segments, m)
    return Couplers(chip.geometry, np.zeros(len(chip.geometry.couplers))).matrix(factors)


@pytest.mark.parametrize("mesh", MESHES)
def test_the_mirror_image_of_any_mzi_gives_the_same_matrix(mesh):
    chip = make_chip(mesh, 4)
    for name in (name for name in chip.heater_names if name.endswith("theta")):
        m, d, seem_dead = beliefs_with_one_dead(chip, name)
        arm = chip.heater_segments[seem_dead][0]
        other_arm = d[arm ^ 1]
        before = matrix_of(chip, m, d)
        mirrored = mirror_arms(chip.geometry, chip.heater_segments, m, d, seem_dead)
        assert d[arm] == other_arm
        assert mirrored.sum() == 6
        assert matrix_of(chip, m, d) == pytest.approx(before, abs=1e-12)


@pytest.mark.parametrize("name", ["c0w0.phi", "c1w1.phi", "screen2"])
def test_a_heater_that_is_on_no_arm_mirrors_nothing(name):
    chip = make_chip("clements", 4)
    m, d, seem_dead = beliefs_with_one_dead(chip, name)
    before = np.concatenate([m, d])
    assert not mirror_arms(chip.geometry, chip.heater_segments, m, d, seem_dead).any()
    assert np.array_equal(np.concatenate([m, d]), before)
