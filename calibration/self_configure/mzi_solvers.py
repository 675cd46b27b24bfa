"""The best theta and phi of one MZI, in closed form from a few reads.

See "The Ratio method" in docs/theory.md.
"""

import cmath
import math
from typing import NamedTuple

import numpy as np

from photonctl.core.arrays import Complexes, Reals
from photonctl.core.compiled import compiled
from photonctl.core.mesh.splitting import Reach, splitting_phase

GRID_RAD = (0.0, 2 * math.pi / 3, 4 * math.pi / 3)
"""Three phases fix a first harmonic."""
_SCAN_POINTS = 720
"""Half a degree apart, for the one knob that is left beside a dead heater."""
_DARK_INPUT = 1e-9
"""Of A's swing. A smaller B is only rounding."""


class MziSetting(NamedTuple):
    theta_rad: float
    phi_rad: float
    limited: bool


def align_fields(paths: Complexes, goal: Complexes, faint: float) -> MziSetting | None:
    """Make the light that passes the MZI parallel to `goal`, as nearly as its two paths allow.

    `paths` holds what the bar path gives at theta 0 and pi, then the cross path at 0 and pi. With loss
    the two are neither of one length nor orthogonal, so `goal` is fitted by least squares.
    Gives None if a path is `faint`.
    """
    theta_rad, phi_rad, limited = _align(paths, goal, faint)
    return None if math.isnan(theta_rad) else MziSetting(theta_rad, phi_rad, limited)


_splitting_phase = compiled(splitting_phase)


@compiled
def _align(paths: Complexes, goal: Complexes, faint: float) -> tuple[float, float, bool]:
    """θ, φ, and whether the MZI is limited. b and c are the two paths where they are bright.

    The least squares of goal ≈ X b + Y c give, but for a common positive factor,

        X = (c†c) b†goal − (b†c) c†goal,    Y = (b†b) c†goal − (c†b) b†goal.

    θ gives the paths the ratio |X| : |Y|, and φ = arg(Y b(θ)) − arg(X c(θ)).
    """
    bb = cc = bc = leak_bar = leak_cross = b_goal = c_goal = 0j
    for port in range(len(goal)):
        b = paths[1, port].conjugate()
        c = paths[2, port].conjugate()
        bb += b * paths[1, port]
        cc += c * paths[2, port]
        bc += b * paths[2, port]
        leak_bar += b * paths[0, port]
        leak_cross += c * paths[3, port]
        b_goal += b * goal[port]
        c_goal += c * goal[port]
    if min(bb.real, cc.real) <= faint**2:
        return math.nan, math.nan, False
    x = cc * b_goal - bc * c_goal
    y = bb * c_goal - bc.conjugate() * b_goal
    # Each path's amplitude, as a part of its bright state, is steady + swing e^{i theta}.
    bar_swing = (leak_bar / bb - 1) / 2
    cross_swing = (1 - leak_cross / cc) / 2
    bar_steady = bar_swing + 1
    cross_steady = 1 - cross_swing
    cross_state = cmath.phase(cross_steady * cross_swing.conjugate() - bar_steady * bar_swing.conjugate())
    reach = Reach(
        abs(bar_steady) - abs(bar_swing),
        abs(bar_steady) + abs(bar_swing),
        abs(cross_steady) - abs(cross_swing),
        abs(cross_steady) + abs(cross_swing),
    )
    split_rad, limited = _splitting_phase(abs(x), abs(y), reach)
    theta_rad = cross_state + split_rad
    arm = cmath.rect(1.0, theta_rad)
    bar = bar_steady + bar_swing * arm
    cross = cross_steady + cross_swing * arm
    return theta_rad, cmath.phase(y * bar * (x * cross).conjugate()), limited


def path_weights(theta_rad: float, phi_rad: float) -> tuple[complex, complex, complex, complex]:
    """How much of each of the four paths passes the MZI at a setting."""
    arm = cmath.rect(0.5, theta_rad)
    turn = cmath.rect(1, phi_rad)
    return 0.5 + arm, 0.5 - arm, turn * (0.5 + arm), turn * (0.5 - arm)


def align_crippled(paths: Complexes, goal: Complexes) -> MziSetting:
    """As `align_fields` with a dead heater, when the paths cannot be told apart. At most one knob acts."""
    knob_rad = np.linspace(0, 2 * np.pi, _SCAN_POINTS, endpoint=False)
    fields = np.array([path_weights(phase_rad, phase_rad) for phase_rad in knob_rad]) @ paths[:4]
    best_rad = float(knob_rad[np.argmax(np.abs(fields @ goal.conj()))])
    return MziSetting(best_rad, best_rad, limited=False)


def maximise_power(power: Reals) -> MziSetting:
    """Send all the light down the diagonal, given the power at `GRID_RAD` in theta (rows) and phi.

    The power is A(theta) + Re(B(theta) e^{i phi}). A's swing tells the difference of the powers at the
    MZI's inputs, B's size their product, and the shape of B the two couplers.
    """
    harmonics = np.fft.fft2(power) / len(GRID_RAD) ** 2
    swing = complex(harmonics[1, 0])
    steady, rising, falling = (complex(value) for value in harmonics[:, 1])
    # Both terms turn with twice the cross state, which is near enough to zero to halve without doubt.
    cross_state = -cmath.phase(swing**2 - 4 * rising * falling.conjugate()) / 2
    arm = cmath.rect(1, cross_state)
    mixed = 2 * math.sqrt(abs(rising) * abs(falling))
    half_angle = math.atan2(mixed, (swing * arm).real) / 2
    alpha_rad = math.atan2(math.sqrt(abs(falling)), math.sqrt(abs(rising))) - math.pi / 4
    beta_rad = -math.atan2((steady * (rising * arm).conjugate()).real, mixed * abs(rising)) / 2
    if mixed < _DARK_INPUT * abs(swing):
        alpha_rad = beta_rad = 0.0  # One input is dark: the couplers do not show, and do not matter.
    reach = Reach.of_couplers(alpha_rad, beta_rad)
    split_rad, limited = splitting_phase(math.sin(half_angle), math.cos(half_angle), reach)
    theta_rad = cross_state + float(split_rad)
    arm = cmath.rect(1, theta_rad)
    return MziSetting(theta_rad, -cmath.phase(steady + rising * arm + falling / arm), bool(limited))
