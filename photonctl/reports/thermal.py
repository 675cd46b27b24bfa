"""What the readings fix of a model's crosstalk.

A phase common to both arms of an MZI cannot be told from one on its legs, so the model's crosstalk onto a
single segment is partly a choice. The difference between two arms is not.
"""

from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array
from scipy.spatial import KDTree

from photonctl.calibration.model.crosstalk import BARE, HEATED, Crosstalk
from photonctl.core.arrays import Flags, Indices, Reals

_NEIGHBOURS_REACH = (1, 6)
"""In steps along and across the waveguides."""
_KERNEL_SHOWN = (5, 13)
"""How many values of Δx and of Δy. Beyond these the kernel is a line between a few knots."""


class ArmPairs(NamedTuple):
    """Pairs of a heater and the two arms of an MZI that it does not sit on."""

    heater: Indices
    coupler: Indices
    """The one that closes the arms."""
    share: Reals
    """The size of the phase between the arms, over the heater's own."""
    way: Indices
    """Pairs that lie the same way have the same number here."""


def arm_pairs(crosstalk: Crosstalk, couplers: Indices, heaters: Flags) -> ArmPairs:
    """Of these heaters and the arms that end in these couplers: neighbours, and pairs with their own term."""
    distances = crosstalk.distances
    # One stretch stands for each segment.
    kind, x, y, _ = distances.stretches[np.unique(distances.stretches[:, 3], return_index=True)[1]].T
    arm_points = np.column_stack([x[2 * couplers], (y[2 * couplers] + y[2 * couplers + 1]) / 2])
    heater_tree = KDTree(distances.heaters.T / _NEIGHBOURS_REACH)
    near = KDTree(arm_points / _NEIGHBOURS_REACH).sparse_distance_matrix(
        heater_tree, 1 + 1e-9, p=np.inf, output_type="ndarray"
    )
    own_terms = csr_array(crosstalk.pairs[2 * couplers] - crosstalk.pairs[2 * couplers + 1])
    neighbours = csr_array((np.ones(len(near)), (near["i"], near["j"])), shape=own_terms.shape)
    row, heater = (neighbours + abs(own_terms)).tocoo().coords
    kept = heaters[heater] & (distances.own[0][heater] // 2 != couplers[row])
    row = row[kept]
    heater = heater[kept].astype(np.int64)
    first = 2 * couplers[row]
    if not len(first):
        return ArmPairs(heater, first, np.zeros(0), first)

    by_kernel = _by_kernel(crosstalk, first, heater) - _by_kernel(crosstalk, first + 1, heater)
    heater_x, heater_y = distances.heaters[:, heater]
    lie = [x[first] - heater_x, y[first] - heater_y, y[first + 1] - heater_y, kind[first], kind[first + 1]]
    way = np.unique(np.column_stack(lie), axis=0, return_inverse=True)[1]
    return ArmPairs(heater, first // 2, np.abs(by_kernel + own_terms[row, heater]), way)


def _by_kernel(crosstalk: Crosstalk, segments: Indices, heaters: Indices) -> Reals:
    """For these pairs alone, since the whole matrix of a large chip does not fit in memory."""
    stretches = crosstalk.distances.stretches
    of_segment = csr_array((np.ones(len(stretches)), (stretches[:, 3], np.arange(len(stretches)))))
    pair, stretch = of_segment[segments].tocoo().coords
    along, across = np.abs(stretches[stretch, 1:3].T - crosstalk.distances.heaters[:, heaters[pair]])
    summed = np.bincount(pair, crosstalk.kernel[stretches[stretch, 0], along, across], len(segments))
    return np.asarray(summed * crosstalk.kernel_scale[heaters])


def kernel_percent(crosstalk: Crosstalk) -> Reals | None:
    """[kind, |Δx|, |Δy|]: the part of a typical heater's phase on a stretch, over that on the farthest one.

    Heat on all waveguides of a column alike turns only the global phase. Powers do not show that at all, and
    fields show little of how it is shared among the columns, so it is left out. NaN marks a distance that
    does not occur on the chip. None for a model that was fitted with no kernel.
    """
    kernel = crosstalk.kernel
    scales = crosstalk.kernel_scale[crosstalk.kernel_scale > 0]
    if not kernel[BARE].any() or not scales.size:
        return None
    occurs = _occurring(crosstalk)
    farthest = kernel.shape[2] - 1 - np.argmax((occurs[BARE] | occurs[HEATED])[:, ::-1], axis=1)
    level = kernel[BARE, np.arange(kernel.shape[1]), farthest]
    percent = 100 * np.median(scales) * (kernel - level[:, None])
    return np.where(occurs, percent, np.nan)[:, : _KERNEL_SHOWN[0], : _KERNEL_SHOWN[1]]


def _occurring(crosstalk: Crosstalk) -> Flags:
    """The entries of the kernel that some heater and some stretch are apart by."""
    distances = crosstalk.distances
    _, width, height = distances.kernel_shape
    # The correlation of the two sets of places, on a grid wide enough that it does not wrap around.
    places = np.zeros((HEATED + 2, 2 * width, 2 * height))
    places[tuple(distances.stretches[:, :3].T)] = 1
    places[-1][tuple(distances.heaters)] = 1
    spectra = np.fft.rfft2(places)
    occurs = np.fft.irfft2(spectra[:-1] * spectra[-1].conj()) > 0.5
    occurs = occurs[:, :width] | occurs[:, -np.arange(width)]
    occurs = occurs[..., :height] | occurs[..., -np.arange(height)]
    # That is the heater itself.
    occurs[:, 0, 0] = False
    return np.asarray(occurs)
