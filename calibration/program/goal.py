"""What a chip is asked to do, and how near a matrix comes to it."""

from dataclasses import dataclass, replace

import numpy as np

from photonctl.core.arrays import Complexes, Indices, Reals
from photonctl.core.errors import InputError
from photonctl.core.mesh.aims import Aim, input_levels, one_level
from photonctl.core.mesh.metrics import FreePhases, Metrics, compare, levelled, levelling_factors, port_levels

_NO_POWER = 2e-3
"""A part of the power that needs no output of its own. It changes an amplitude by half as much, which is
less than a chip can show, and lets a rounded unitary pass."""


@dataclass(frozen=True, eq=False)
class Goal:
    target: Complexes
    """A row for every output, and a column for each of `inputs`."""
    inputs: Indices
    free: FreePhases
    judged_outputs: Indices | None = None
    """The rows of an embedded matrix, or those that are read. The others take the rest of the light."""
    aim: Aim = "matrix"

    @property
    def route_outputs(self) -> Indices:
        """For routes: the output of each of `inputs`."""
        return np.asarray(np.abs(self.target).argmax(axis=0))

    @property
    def leaves_outputs(self) -> bool:
        """Whether the target lies on a part of the outputs."""
        return self.judged_outputs is not None or not self.target.any(axis=1).all()

    @property
    def columns_over_judged(self) -> float:
        """The norm of whole columns over that of the part that is judged."""
        return float(np.sqrt(len(self.inputs)) / np.linalg.norm(self.target))

    def metrics(self, matrix: Complexes) -> Metrics:
        return compare(matrix, self.target, self.free, self.inputs, self.judged_outputs, self._levels(matrix))

    def levelled(self, matrix: Complexes) -> Complexes:
        """The part of the matrix that the target speaks of, with all that a mesh cannot set removed."""
        return levelled(
            matrix, self.target, self.free, self.inputs, self.judged_outputs, self._levels(matrix)
        )

    def levelling_factors(self, matrix: Complexes) -> tuple[Complexes, Complexes]:
        """What `levelled` multiplies each output and each of `inputs` by."""
        levels = self._levels(matrix)
        return levelling_factors(matrix, self.target, self.free, self.inputs, self.judged_outputs, levels)

    def as_detected(self) -> "Goal":
        """The same target, with the ports' gains counted as error."""
        return replace(self, aim="as_detected")

    def detected_level(self, matrix: Complexes) -> float:
        """The detectors see about this times the target."""
        return 1 / float(one_level(matrix, self.target, self.inputs, self._rows)[1][0])

    def before_gains_of(self, matrix: Complexes) -> "Goal":
        """What the levelled chip must do for its detectors to see the target, as brightly as can be.

        Raises `InputError` if there are too few other outputs for the light that this must hold back.
        """
        rows, columns = port_levels(matrix)
        wanted = rows[:, None] * self.target * columns[self.inputs]
        wanted /= np.linalg.norm(wanted, 2)
        spare = len(spare_rows(wanted))
        if (needed := len(self._rows) + spare) > len(wanted):
            raise InputError(
                f"to make up for the ports' gains takes {needed} ports, {spare} of them for the light that "
                f"the brighter ports must not get, but the chip has {len(wanted)}. Give a smaller target, or "
                "divide the readings by the gains"
            )
        return Goal(wanted, self.inputs, self.free, self._rows)

    def shortfall(self, matrix: Complexes) -> float:
        """The part of the error that uneven loss does not explain: that of the nearest unitary."""
        rows, columns = port_levels(matrix)
        lossless = nearest_isometry(rows[:, None] * matrix * columns)
        # With ports left free a search can make up for the loss too, and the unitary is further off.
        return min(self.metrics(lossless).error, self.metrics(matrix).error)

    def completed(self) -> Complexes:
        """A unitary that holds the target. The rest stays near a dense matrix, which a mesh sets well."""
        ports, count = self.target.shape
        if count == ports and (self.inputs == np.arange(ports)).all() and self.judged_outputs is None:
            return self.target
        random = np.random.default_rng(0)
        columns = self.target if self.judged_outputs is None else self._with_spare_light(random)
        others = np.setdiff1d(np.arange(ports), self.inputs)
        filler = _gaussian(random, ports, len(others))
        unitary = np.empty((ports, ports), dtype=np.complex128)
        unitary[:, self.inputs] = columns
        unitary[:, others] = np.linalg.qr(np.column_stack([columns, filler]))[0][:, count:]
        return unitary

    @property
    def _rows(self) -> Indices:
        return np.arange(len(self.target)) if self.judged_outputs is None else self.judged_outputs

    def _levels(self, matrix: Complexes) -> tuple[Reals, Reals]:
        if self.aim == "as_detected":
            return one_level(matrix, self.target, self.inputs, self._rows)
        return input_levels(matrix) if self.aim == "routes" else port_levels(matrix)

    def _with_spare_light(self, random: np.random.Generator) -> Complexes:
        """Orthonormal columns: what the target does not pass is spread over the free outputs."""
        assert self.judged_outputs is not None
        spare = spare_rows(self.target)
        free_outputs = np.setdiff1d(np.arange(len(self.target)), self.judged_outputs)
        columns = self.target.copy()
        columns[free_outputs] = np.linalg.qr(_gaussian(random, len(free_outputs), len(spare)))[0] @ spare
        return nearest_isometry(columns)


def spare_rows(matrix: Complexes) -> Complexes:
    """The fewest rows B with A†A + B†B = 1, for a matrix A with no singular value above 1."""
    lost, vectors = np.linalg.eigh(np.eye(matrix.shape[1]) - matrix.conj().T @ matrix)
    needed = lost > _NO_POWER
    return np.asarray(np.sqrt(lost[needed, None]) * vectors.conj().T[needed], dtype=np.complex128)


def nearest_isometry(matrix: Complexes) -> Complexes:
    left, _, right = np.linalg.svd(matrix, full_matrices=False)
    return np.asarray(left @ right, dtype=np.complex128)


def _gaussian(random: np.random.Generator, rows: int, columns: int) -> Complexes:
    return np.asarray(random.standard_normal((rows, columns, 2)) @ np.array([1, 1j]))
