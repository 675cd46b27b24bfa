"""Which values stand apart from their like."""

import numpy as np
from scipy.special import stdtrit

from photonctl.core.arrays import Flags, Reals

FEWEST = 6
"""Among fewer values than this, none is judged."""
_FALSE_ALARMS = 0.005
"""The chance that a set of Gaussian values has one named."""
_SIGMA_PER_MAD = 1.4826
_MAD_EFFICIENCY = 0.37


def outlying(values: Reals, least_gap: float, among: int = 0) -> Flags:
    """True where a value is further from the median than chance allows, and than `least_gap`.

    The spread comes from the median absolute deviation, so faults do not hide each other. The bar rises
    with the number of values judged (`among`, if these are part of a larger set), and when there are few
    to learn the spread from. NaN is never an outlier.
    """
    known = values[np.isfinite(values)]
    if len(known) < FEWEST:
        return np.zeros(len(values), dtype=np.bool_)
    median = np.median(known)
    sigma = _SIGMA_PER_MAD * np.median(np.abs(known - median))
    sigmas = -stdtrit(_MAD_EFFICIENCY * len(known), _FALSE_ALARMS / (2 * max(among, len(known))))
    return np.asarray(np.abs(values - median) > max(sigmas * sigma, least_gap))
