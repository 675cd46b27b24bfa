"""The closed forms of the Ratio method, against a search over both phases."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from photonctl.calibration.self_configure.mzi_solvers import GRID_RAD, align_fields, maximise_power

angles = st.floats(-0.1, 0.1)
SEARCH_RAD = np.linspace(0, 2 * np.pi, 181)


def mzi(alpha_rad, beta_rad, theta_rad):
    def coupler(error_rad):
        cos, sin = np.cos(np.pi / 4 + error_rad), np.sin(np.pi / 4 + error_rad)
        return np.array([[cos, 1j * sin], [1j * sin, cos]])

    return coupler(beta_rad) @ np.diag([np.exp(1j * theta_rad), 1]) @ coupler(alpha_rad)


@given(angles, angles, st.integers(0, 999))
def test_the_fields_are_aligned_as_well_as_any_setting_aligns_them(alpha_rad, beta_rad, seed):
    random = np.random.default_rng(seed)
    onward = np.linalg.qr(random.normal(size=(4, 2, 2)) @ [1, 1j])[0]
    goal = random.normal(size=(4, 2)) @ [1, 1j]

    def overlap(theta_rad, phi_rad):
        bar, cross = goal.conj() @ onward * mzi(alpha_rad, beta_rad, theta_rad)[:, 0]
        return abs(bar + cross * np.exp(1j * phi_rad))

    paths = [
        onward[:, path] * mzi(alpha_rad, beta_rad, theta)[path, 0] for path in (0, 1) for theta in (0, np.pi)
    ]
    setting = align_fields(np.array(paths), goal, 1e-9)
    best = max(overlap(theta_rad, SEARCH_RAD).max() for theta_rad in SEARCH_RAD)
    assert overlap(setting.theta_rad, setting.phi_rad) >= best - 1e-9


def test_a_faint_path_gives_no_setting():
    assert align_fields(np.full((4, 3), 1e-6 + 0j), np.ones(3, dtype=complex), 1e-3) is None


@given(angles, angles, st.integers(0, 999))
def test_nine_powers_give_the_brightest_setting(alpha_rad, beta_rad, seed):
    arriving = np.random.default_rng(seed).normal(size=(2, 2)) @ [1, 1j]

    def power(theta_rad, phi_rad):
        upper, lower = mzi(alpha_rad, beta_rad, theta_rad)[1] * arriving
        return 0.3 + abs(upper * np.exp(1j * np.asarray(phi_rad)) + lower) ** 2

    setting = maximise_power(np.array([power(theta_rad, GRID_RAD) for theta_rad in GRID_RAD]))
    best = max(power(theta_rad, SEARCH_RAD).max() for theta_rad in SEARCH_RAD)
    assert power(setting.theta_rad, setting.phi_rad) == pytest.approx(best, rel=1e-3)
