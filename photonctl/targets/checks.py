"""From numbers to a target that a mesh can be asked for."""

from dataclasses import dataclass
from typing import Literal, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from photonctl.core.arrays import Complexes, Reals
from photonctl.core.errors import InputError
from photonctl.core.mesh.circuit import MAX_PORTS

_ENTRY_TOLERANCE = 2e-3
"""How far projection may move an entry. Rounding to three decimals moves it by up to half of this."""
_SINGULAR = 1e-6


@dataclass(frozen=True, eq=False)
class Target:
    matrix: Complexes
    """N×N and unitary, or N×k with orthonormal columns, unless any matrix was asked for."""
    label: str = "matrix"
    notes: tuple[str, ...] = ()
    """What was done to the numbers that were given."""
    routes: tuple[tuple[int, int], ...] = ()
    """For a `route:` target, the input and the output of each column. Their phases do not count."""

    def require_all_columns(self) -> None:
        if self.routes:
            raise InputError(f"{self.label}: `calibrate` needs a whole matrix; `program` takes routes")
        rows, columns = self.matrix.shape
        if columns != rows:
            raise InputError(
                f"{self.label}: the target is {rows}×{columns}, and `calibrate` needs all {rows} columns; "
                "`program` takes a part of them"
            )


class Wanted(NamedTuple):
    """What the caller asks of a target."""

    ports: int | None
    nearest_unitary: bool
    any_matrix: bool


class Nearness(NamedTuple):
    verdict: Literal["exact", "rounded", "scaled", "far", "singular"]
    nearest: Complexes
    singular_values: Reals

    @property
    def usable(self) -> bool:
        return self.verdict in ("exact", "rounded", "scaled")

    @property
    def scale(self) -> float:
        return float(self.singular_values.mean())

    def distance(self, scale: float = 1.0) -> float:
        """‖U − Û‖/√N, as for the error of a run."""
        return float(np.sqrt(np.mean((self.singular_values / (scale or 1.0) - 1) ** 2)))

    def spectrum(self) -> str:
        values = [f"{value:.4g}" for value in self.singular_values]
        return ", ".join(values if len(values) <= 8 else [*values[:4], "...", *values[-4:]])


def checked_target(
    values: ArrayLike, label: str = "matrix", nearest_unitary: bool = False, any_matrix: bool = False
) -> Target:
    """With `any_matrix`, the numbers stay as they are, and need not be unitary or square."""
    matrix = as_numbers(values, label)
    if any_matrix:
        if matrix.ndim != 2 or not 1 <= min(matrix.shape) <= max(matrix.shape) <= MAX_PORTS:
            raise InputError(
                f"{label}: expected a matrix of 1 to {MAX_PORTS} rows and columns, not {matrix.shape}"
            )
        return Target(matrix, label)
    if not fits_a_mesh(matrix.shape):
        raise shape_error(matrix.shape, label)
    return target_from(nearness(matrix), label, nearest_unitary)


def as_numbers(values: ArrayLike, label: str) -> Complexes:
    """A finite copy."""
    if np.ma.is_masked(values):
        raise InputError(f"{label}: the target has masked entries")
    try:
        given = np.asarray(values)
        if given.dtype.kind not in "biufcO":
            raise TypeError(f"it holds {'text' if given.dtype.kind in 'SU' else given.dtype}")
        with np.errstate(all="ignore"):
            numbers = given.astype(np.complex128, order="C")
    except (TypeError, ValueError, OverflowError) as error:
        raise InputError(f"{label}: the target must be a matrix of numbers: {str(error)[:200]}") from None
    # The bound keeps every square finite.
    wild = ~((np.abs(numbers.real) < 1e100) & (np.abs(numbers.imag) < 1e100))
    if wild.any():
        place = [int(index) for index in np.argwhere(wild)[0]]
        where = f"row {place[0]}, column {place[1]}" if len(place) == 2 else f"index {place}"
        raise InputError(f"{label}: the target holds NaN, infinity or a huge number at {where} (from 0)")
    return numbers


def fits_a_mesh(shape: tuple[int, ...]) -> bool:
    return len(shape) == 2 and 2 <= shape[0] <= MAX_PORTS and 1 <= shape[1] <= shape[0]


def shape_error(shape: tuple[int, ...], label: str, where: str = "") -> InputError:
    found = "×".join(map(str, shape)) if len(shape) > 1 else f"a list of {shape[0]}" if shape else "a number"
    return InputError(
        f"{label}: the target must be a square matrix of 2 to {MAX_PORTS} ports, "
        f"or some of its columns, not {found}{where}"
    )


def nearness(matrix: Complexes) -> Nearness:
    left, singular, right = np.linalg.svd(matrix, full_matrices=False)
    nearest = left @ right
    scale = float(singular.mean())
    if singular[-1] <= max(_SINGULAR * singular[0], 1e-100):
        return Nearness("singular", nearest, singular)
    if np.abs(singular - 1).max() < 1e-13:
        return Nearness("exact", matrix, singular)
    ports = len(matrix)
    step = _rounding_step(matrix)

    def explained_by_rounding(scale: float) -> bool:
        # Rounding weighs more on a matrix that was scaled down first.
        slack = float(np.clip(step / 1e-3 / scale, 1, 3))
        # Rounding errors add up like √N if they are random, and like N if many entries are equal.
        spread = max(_ENTRY_TOLERANCE * np.sqrt(ports), ports * step / np.sqrt(2) / max(scale, 1))
        return bool(
            np.abs(matrix / scale - nearest).max() <= _ENTRY_TOLERANCE * slack
            and np.abs(singular / scale - 1).max() <= spread * slack
        )

    plainly_scaled = abs(scale - 1) > max(_ENTRY_TOLERANCE, 10 * float(singular.std()))
    if not plainly_scaled and explained_by_rounding(1.0):
        return Nearness("rounded", nearest, singular)
    return Nearness("scaled" if explained_by_rounding(scale) else "far", nearest, singular)


def target_from(near: Nearness, label: str, nearest_unitary: bool, notes: tuple[str, ...] = ()) -> Target:
    if near.verdict == "singular":
        problem = "is all zeros" if near.singular_values[0] == 0 else "is rank-deficient"
        raise InputError(
            f"{label}: the target {problem}, so no one unitary is nearest to it: "
            f"its singular values are {near.spectrum()}"
        )
    if near.verdict == "far" and not nearest_unitary:
        raise InputError(
            f"{label}: the target is far from unitary: its singular values are {near.spectrum()}. "
            "To take the nearest unitary all the same, give --nearest-unitary "
            "(in Python, load_target(..., nearest_unitary=True)). "
            "To keep the matrix as it is, give `program` --embed (in Python, embed=True)"
        )
    distance = near.distance()
    if near.verdict == "scaled":
        notes += (f"the target is a unitary times {near.scale:.6g}, and was scaled to one",)
        distance = near.distance(near.scale)
    if distance > 1e-9:
        was = "is far from unitary, and was" if near.verdict == "far" else "was"
        notes += (f"the target {was} projected to the nearest unitary, a distance of {distance:.2g} away",)
    return Target(near.nearest, label, notes)


def _rounding_step(matrix: Complexes) -> float:
    """1e-3 or 1e-4 if every entry has at most three or four decimals, and else 0."""
    parts = np.stack([matrix.real, matrix.imag])
    steps = (step for step in (1e-3, 1e-4) if np.abs(parts / step - np.round(parts / step)).max() < 1e-3)
    return next(steps, 0.0)
