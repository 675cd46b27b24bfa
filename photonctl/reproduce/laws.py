"""The paper's analytic results. `sigma` is for independent coupler errors, and `mu` for a common one."""

from typing import Any, TypeAlias

import numpy as np

Value: TypeAlias = Any
"""A number, or an array of them."""

EXACT_BELOW = 1e-9
"""An error under this is rounding alone."""


def uncorrected_error(ports: Value, sigma_rad: Value) -> Value:
    return np.sqrt(2 * (ports - 1)) * sigma_rad


def corrected_error(ports: Value, sigma_rad: Value) -> Value:
    return np.sqrt(2 / 3) * ports * sigma_rad**2


def squared_error(uncorrected: Value) -> Value:
    return uncorrected**2 / np.sqrt(6)


def limited_mzis(ports: Value, sigma_rad: Value) -> Value:
    """How many MZIs cannot reach their splitting ratio. It is 1 on the boundary N³σ² = 3."""
    return ports**3 * sigma_rad**2 / 3


def sigma_rad_for(ports: Value, limited: Value) -> Value:
    """The inverse of `limited_mzis`."""
    return np.sqrt(3 * limited / ports**3)


def coverage(limited: Value) -> Value:
    return np.exp(-limited)


def common_uncorrected_error(ports: Value, mu_rad: Value) -> Value:
    return 2 * np.sqrt(ports) * mu_rad


def common_corrected_error(ports: Value, mu_rad: Value) -> Value:
    return np.sqrt(8 / 9) * ports * mu_rad**2


def common_limited_mzis(ports: Value, mu_rad: Value) -> Value:
    return 2 / 3 * ports**3 * mu_rad**2


def ratio_reads(ports: Value) -> Value:
    return 3 * ports**2


def direct_reads(ports: Value) -> Value:
    return 2 * ports**2
