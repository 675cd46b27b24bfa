"""The unknowns of the crosstalk: the kernel's values at knots, and the pairs with a term of their own.

See "The forward model" in docs/theory.md.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.sparse import csr_array, kron

from photonctl.calibration.model.crosstalk import Distances
from photonctl.core.arrays import Flags, Indices, Reals, Singles
from photonctl.core.compiled import compiled
from photonctl.core.lanes import LANES, load, store

_KNOTS_X = (0, 1, 2, 3, 4, 6, 9, 14, 24, 48, 128, 512)
_KNOTS_Y = (0, 1, 2, 3, 4, 5, 6, 8, 10, 13, 17, 24, 36, 64, 256)
"""In steps of the grid. The kernel is linear between them, so that no pitch and no fall-off is assumed."""


class KernelBasis:
    """The first half of the terms warm every stretch, and the second half only heaters' places."""

    def __init__(self, distances: Distances) -> None:
        self.distances = distances
        hats = []
        knots = []
        for count, wanted in zip(distances.kernel_shape[1:], (_KNOTS_X, _KNOTS_Y), strict=True):
            knots.append(np.unique(np.minimum(wanted, count - 1)))
            one_each = np.eye(len(knots[-1]))
            hats.append(np.column_stack([np.interp(np.arange(count), knots[-1], hat) for hat in one_each]))
        self.hats = csr_array(kron(np.array([[1, 0], [1, 1]]), kron(csr_array(hats[0]), csr_array(hats[1]))))
        """[entry of the kernel, term]"""
        self.hats.eliminate_zeros()
        self.terms = self.hats.shape[1]
        self.only_heated: Flags = np.arange(self.terms) >= self.terms // 2
        self.distance: Reals = np.tile(np.hypot(knots[0][:, None], knots[1]).ravel(), 2)
        self.knot_column: Indices = np.tile(np.repeat(np.arange(len(knots[0])), len(knots[1])), 2)
        """Which of the knots in Δx each term belongs to."""

    def kernel(self, terms: Reals) -> Reals:
        return np.asarray(self.hats @ terms).reshape(self.distances.kernel_shape)

    def matrix(self, terms: Reals) -> Singles:
        return self.distances.matrix(self.kernel(terms))

    def transposed(self, matrix: Singles) -> Reals:
        return np.asarray(self.distances.transposed(matrix).ravel() @ self.hats)

    def onto_own_segments(self, terms: Reals) -> Reals:
        """What the kernel would give each heater's own segment, where the heater's slope stands for it."""
        return np.asarray(Pairs(self, *self.distances.own).over_stretches @ terms)

    def sample_phases(self, heat: Singles, skipped: Flags) -> Singles:
        """[segment, term, setting]: each term's phase, for `heat` [heater, 2 × `LANES` settings].

        Pairs that are `skipped` [segment, heater] add nothing.
        """
        distances = self.distances
        hats = self.hats
        phases = np.zeros((len(skipped), self.terms, 2, LANES), dtype=np.float32)
        heat = np.ascontiguousarray(heat).reshape(-1, 2, LANES)
        layout = (distances.stretches, distances.heaters, distances.kernel_shape)
        _sample(
            *layout,
            hats.indptr.astype(np.int64),
            hats.indices.astype(np.int64),
            hats.data.astype(np.float32),
            skipped,
            heat,
            phases,
        )
        return phases.reshape(len(skipped), self.terms, -1)


@dataclass(frozen=True, eq=False)
class Pairs:
    """Pairs of a segment and another heater, in the order of the heaters."""

    basis: KernelBasis
    segments: Indices
    heaters: Indices

    def __len__(self) -> int:
        return len(self.segments)

    @property
    def places(self) -> tuple[Indices, Indices]:
        return self.segments, self.heaters

    @cached_property
    def mask(self) -> Flags:
        mask = np.zeros(self.basis.distances.matrix_shape, dtype=np.bool_)
        mask[self.places] = True
        return mask

    @cached_property
    def _stretches(self) -> tuple[Indices, Indices, Indices]:
        """For each stretch of each pair: the pair, the kernel's entry, and the squared distance."""
        distances = self.basis.distances
        stretch_segment = distances.stretches[:, 3]
        count = len(stretch_segment)
        of_segment = csr_array((np.ones(count), (stretch_segment, np.arange(count))))
        pair, stretch = of_segment[self.segments].tocoo().coords
        kind = distances.stretches[stretch, 0]
        across, down = np.abs(distances.stretches[stretch, 1:3].T - distances.heaters[:, self.heaters[pair]])
        return (
            pair.astype(np.int64),
            np.ravel_multi_index((kind, across, down), distances.kernel_shape),
            across**2 + down**2,
        )

    @cached_property
    def over_stretches(self) -> csr_array:
        """[pair, term]: the kernel, summed over the stretches of each pair."""
        pair, entry, _ = self._stretches
        by_entry = csr_array((np.ones(len(pair)), (pair, entry)), shape=(len(self), self.basis.hats.shape[0]))
        return csr_array(by_entry @ self.basis.hats)

    @cached_property
    def from_kernel(self) -> csr_array:
        """What it gives each pair. A stored model may hold a heater's own segment, which gets nothing."""
        is_other = self.segments != self.basis.distances.own[0][self.heaters]
        return csr_array(self.over_stretches.multiply(is_other[:, None]))

    @cached_property
    def alike(self) -> Indices:
        """Pairs whose nearest stretches lie the same way have the same number here."""
        pair, entry, squared_distance = self._stretches
        nearest_first = np.lexsort((squared_distance, pair))
        nearest = nearest_first[np.unique(pair[nearest_first], return_index=True)[1]]
        return np.unique(entry[nearest], return_inverse=True)[1]


@compiled
def _sample(
    stretches: Indices,
    heaters: Indices,
    shape: tuple[int, int, int],
    starts: Indices,
    terms: Indices,
    hats: Singles,
    skipped: Flags,
    heat: Singles,
    phases: Singles,
) -> None:
    """φ[s, term] += hat[kind, |Δx|, |Δy|; term] q[h], for each stretch of s and each heater h."""
    for kind, x, y, segment in stretches:
        for heater in range(len(heat)):
            if not skipped[segment, heater]:
                entry = (kind * shape[1] + abs(x - heaters[0, heater])) * shape[2] + abs(
                    y - heaters[1, heater]
                )
                for hat in range(starts[entry], starts[entry + 1]):
                    place = (segment, terms[hat])
                    store(phases, place, load(phases, place) + hats[hat] * load(heat, (heater,)))
