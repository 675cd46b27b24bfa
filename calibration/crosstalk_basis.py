"""How the fit describes thermal crosstalk: a term for each near pair, and a smooth kernel beyond."""

from functools import cache

import numpy as np
from scipy.sparse import csr_array

from photonctl.core.arrays import Indices, Reals
from photonctl.core.geometry import Mesh

NEAR_REACH = 3.1
_KNOTS = np.array([NEAR_REACH, 3.8, 4.6, 6.0, 8.0, 11.0, 15.0])
"""The kernel is linear between these distances and ends at the last, so no fall-off is assumed."""

_near_slots = cache(Mesh.near_slots)


class CrosstalkBasis:
    """Near terms are indexed [warmed slot, neighbour], padded to the longest list of neighbours."""

    def __init__(self, mesh: Mesh, heater_slots: Indices, near_reach: float) -> None:
        heater_at = np.full(mesh.slots, -1)
        heater_at[heater_slots] = np.arange(len(heater_slots))
        warmed, warming, distance = _near_slots(mesh, float(_KNOTS[-1]))
        warmed, warming, distance = (part[heater_at[warming] >= 0] for part in (warmed, warming, distance))
        self._shape = (mesh.slots, len(heater_slots))
        self._columns = heater_at[warming]
        self._row_starts = np.searchsorted(warmed, np.arange(mesh.slots + 1))
        self._near = near = distance <= near_reach
        self._rows, self._distance = warmed, distance

        rows = warmed[near]
        places = np.arange(len(rows)) - np.searchsorted(rows, rows)
        self.real = np.zeros((mesh.slots, int(places.max(initial=0)) + 1), dtype=np.bool_)
        """False in the padding."""
        self.real[rows, places] = True
        self.neighbours = np.zeros(self.real.shape, dtype=np.int64)
        self.neighbours[self.real] = self._columns[near]
        self.distance = distance[near]
        shift = np.abs([axis[rows] - axis[warming[near]] for axis in (mesh.slot_x, mesh.slot_y)])
        self.alike = np.unique(shift[0] * mesh.ports + shift[1], return_inverse=True)[1]
        """Near pairs with the same displacement have the same number here."""

        hats = np.array([np.interp(distance[~near], _KNOTS, hat) for hat in np.eye(len(_KNOTS))[:-1]])
        self._hats = hats[hats.any(axis=1)]
        self.far_terms = len(self._hats)

    def matrix(self, near: Reals, far: Reals) -> csr_array:
        values = np.empty(len(self._columns))
        values[self._near], values[~self._near] = near[self.real], far @ self._hats
        matrix = csr_array((values, self._columns.copy(), self._row_starts.copy()), shape=self._shape)
        matrix.eliminate_zeros()
        return matrix

    def terms(self, matrix: csr_array) -> tuple[Reals, Reals]:
        """The inverse of `matrix`, by least squares."""
        near, far = np.zeros(self.real.shape), np.zeros(self.far_terms)
        if matrix.nnz:
            values = matrix[self._rows, self._columns]
            near[self.real] = values[self._near]
            far = np.linalg.lstsq(self._hats.T, values[~self._near])[0]
        return near, far

    def reach_for(self, matrix: csr_array, negligible: float, most_neighbours: float) -> float:
        """The distance beyond which a slot's crosstalk, summed in squares, is `negligible` on average."""
        order = np.argsort(self._distance, kind="stable")
        squares = matrix[self._rows, self._columns][order] ** 2
        beyond = np.cumsum(squares[::-1])[::-1] / self._shape[0]
        pairs = min(np.count_nonzero(beyond > negligible**2), int(most_neighbours * self._shape[0]))
        return float(self._distance[order[max(pairs - 1, 0)]]) + 1e-6

    def far_phases(self, heat_rad: Reals) -> Reals:
        """The phase that each far term would add: [term, slot, setting] from [heater, setting]."""
        none = np.zeros(self.real.shape)
        phases = [self.matrix(none, term) @ heat_rad for term in np.eye(self.far_terms)]
        return np.array(phases).reshape(self.far_terms, self._shape[0], heat_rad.shape[1])
