"""How the fit describes thermal crosstalk: a term for each near pair, and a smooth kernel for the rest."""

import numpy as np
from scipy.sparse import csr_array

from photonctl.core.arrays import Flags, Indices, Reals
from photonctl.core.mesh.geometry import Mesh

_KNOTS = np.array([3.1, 3.8, 4.6, 6.0, 8.0, 11.0, 15.0])
"""The kernel is linear between these distances, so no fall-off is assumed. Nearer pairs start as near."""


class HeaterPairs:
    """The pairs of a warmed slot and a warming heater that may have crosstalk, in the order of a CSR matrix.

    Where the screen sits differs most from one layout to another, so it may pair with anything.
    """

    def __init__(self, mesh: Mesh, heater_slots: Indices) -> None:
        self.shape = (mesh.slots, len(heater_slots))
        close = mesh.near_slots(float(_KNOTS[-1]))
        screen, every = (axis.ravel() for axis in np.meshgrid(mesh.screen_slots, np.arange(mesh.slots)))
        codes = [close[0] * mesh.slots + close[1], screen * mesh.slots + every, every * mesh.slots + screen]
        warmed, warming = np.divmod(np.unique(np.concatenate(codes)), mesh.slots)
        heater_at = np.full(mesh.slots, -1)
        heater_at[heater_slots] = np.arange(len(heater_slots))
        wanted = (heater_at[warming] >= 0) & (warmed != warming)
        warmed, warming = warmed[wanted], warming[wanted]
        self.rows: Indices = warmed
        self.columns: Indices = heater_at[warming]
        self.row_starts = np.searchsorted(warmed, np.arange(mesh.slots + 1))
        across, down = (axis[warmed] - axis[warming] for axis in (mesh.slot_x, mesh.slot_y))
        self.distance: Reals = np.hypot(2 * across, down / 2)
        kind = np.zeros(mesh.slots, dtype=np.int64)
        kind[mesh.phi_slots], kind[mesh.screen_slots] = 1 + mesh.input_phase, 3
        code = ((across * 2 * mesh.ports + down) * 4 + kind[warmed]) * 4 + kind[warming]
        # The screen may sit a column from where we put it, so for it the least distance counts.
        slack = 2 * ((kind[warmed] == 3) ^ (kind[warming] == 3))
        self.least_distance: Reals = np.hypot(2 * np.maximum(np.abs(across) - slack, 0), down / 2)
        self.surely_near: Flags = (self.distance <= _KNOTS[0]) | (self.least_distance <= 2.6)
        self.alike: Indices = np.unique(code, return_inverse=True)[1]
        """Pairs of the same kinds of heater at the same displacement have the same number here."""

    def values(self, matrix: csr_array) -> Reals:
        return np.asarray(matrix[self.rows, self.columns]) if matrix.nnz else np.zeros(len(self.rows))

    def matrix(self, values: Reals) -> csr_array:
        matrix = csr_array((values, self.columns.copy(), self.row_starts.copy()), shape=self.shape)
        matrix.eliminate_zeros()
        return matrix


class CrosstalkBasis:
    """Near terms are indexed [warmed slot, neighbour], padded to the longest list of neighbours.

    The far terms are the kernel's, and last one for the substrate, which every heater warms alike.
    """

    def __init__(self, pairs: HeaterPairs, near: Flags | None = None) -> None:
        self.pairs = pairs
        self.near = pairs.surely_near if near is None else near
        rows = pairs.rows[self.near]
        places = np.arange(len(rows)) - np.searchsorted(rows, rows)
        self.real = np.zeros((pairs.shape[0], int(places.max(initial=0)) + 1), dtype=np.bool_)
        """False in the padding."""
        self.real[rows, places] = True
        self.neighbours = np.zeros(self.real.shape, dtype=np.int64)
        self.neighbours[self.real] = pairs.columns[self.near]
        self.distance = pairs.least_distance[self.near]
        self.alike = np.unique(pairs.alike[self.near], return_inverse=True)[1]
        hats = np.array(
            [np.interp(pairs.distance[~self.near], _KNOTS, hat) for hat in np.eye(len(_KNOTS))[:-1]]
        )
        self._hats = hats[hats.any(axis=1)]
        self.far_terms = len(self._hats) + 1

    def matrix(self, near: Reals, far: Reals) -> csr_array:
        """Without the substrate's term."""
        values = np.empty(len(self.near))
        values[self.near], values[~self.near] = near[self.real], far[:-1] @ self._hats
        return self.pairs.matrix(values)

    def terms(self, matrix: csr_array, substrate: float) -> tuple[Reals, Reals]:
        """The inverse of `matrix`, by least squares."""
        near, values = np.zeros(self.real.shape), self.pairs.values(matrix)
        near[self.real] = values[self.near]
        kernel = np.linalg.lstsq(self._hats @ self._hats.T, self._hats @ values[~self.near])[0]
        return near, np.append(kernel, substrate)

    def far_phases(self, heat_rad: Reals) -> Reals:
        """The phase that each far term would add: [term, slot, setting] from [heater, setting]."""
        none = np.zeros(self.real.shape)
        phases = np.array([self.matrix(none, term) @ heat_rad for term in np.eye(self.far_terms)])
        phases[-1] = heat_rad.sum(axis=0)
        return phases

    def widened(
        self, matrix: csr_array, left_over: Reals, negligible: float, most: int
    ) -> "CrosstalkBasis | None":
        """A basis in which the pairs that matter most have terms of their own too, or None if none matter.

        `left_over` is the crosstalk, [slot, heater], that a fit's residual seems to hold. It finds the
        pairs of a chip whose heaters do not sit where we assumed.
        """
        pairs = self.pairs
        seen = left_over[pairs.rows, pairs.columns]
        chance = np.mean(left_over**2, axis=1)[pairs.rows]
        count = np.bincount(pairs.alike)
        shared, shared_chance = (np.bincount(pairs.alike, values) / count for values in (seen, chance))
        missing = (shared**2 * (shared**2 > 14 * shared_chance / count))[pairs.alike]
        missing = np.maximum(missing, seen**2 * (seen**2 > 14 * chance))
        # The fit has bent the terms that it has to hide about two thirds of what they miss.
        missing *= 9
        # Pairs scatter by about a fifth about any smooth kernel.
        missing = np.where(self.near, 0, missing + (0.2 * pairs.values(matrix)) ** 2)
        order = np.argsort(-missing, kind="stable")
        remaining = np.cumsum(missing[order][::-1])[::-1] / pairs.shape[0]
        if not len(remaining) or remaining[0] < 2 * negligible**2:
            return None
        near = self.near.copy()
        near[order[: min(int(np.count_nonzero(remaining > negligible**2 / 2)), most * pairs.shape[0])]] = True
        return CrosstalkBasis(pairs, near)
