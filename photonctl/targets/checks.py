"""From numbers to a target that a mesh can be asked for."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from photonctl.core.arrays import Complexes
from photonctl.core.errors import InputError

_ROUNDING = 0.02
"""Singular values this near to one are taken for rounding."""


@dataclass(frozen=True, eq=False)
class Target:
    matrix: Complexes
    """N×N and unitary, or N×k with orthonormal columns."""
    label: str = "matrix"
    notes: tuple[str, ...] = ()
    """What was done to the numbers that were given."""


def checked_target(values: ArrayLike, label: str = "matrix", nearest_unitary: bool = False) -> Target:
    try:
        matrix = np.array(values, dtype=np.complex128)
    except (TypeError, ValueError) as error:
        raise InputError(f"{label}: the target must be a matrix of numbers: {error}") from None
    if matrix.ndim != 2 or not 0 < matrix.shape[1] <= matrix.shape[0]:
        raise InputError(f"{label}: the target must be a square matrix, not of shape {matrix.shape}")
    if not np.isfinite(matrix).all():
        row, column = np.argwhere(~np.isfinite(matrix))[0]
        raise InputError(f"{label}: the target holds NaN or infinity at row {row}, column {column}")
    left, singular, right = np.linalg.svd(matrix, full_matrices=False)
    if np.abs(singular - 1).max() < 1e-13:
        return Target(matrix, label)
    if np.abs(singular - 1).max() > _ROUNDING and not nearest_unitary:
        raise InputError(
            f"{label}: the target is far from unitary: its singular values run from "
            f"{singular[-1]:.4g} to {singular[0]:.4g}"
        )
    distance = np.linalg.norm(singular - 1) / np.sqrt(len(singular))
    notes = (f"the target was projected to the nearest unitary, {distance:.2g} away",)
    return Target(left @ right, label, notes if distance > 1e-9 else ())
