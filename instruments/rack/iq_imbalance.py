"""The gain and quadrature errors of an I and Q pair: how they are found, and taken out.

The pair reads I = Re z and Q = (1 + gain) Im(z exp(i quadrature)).
"""

from typing import NamedTuple

import numpy as np

from photonctl.core.arrays import Complexes, Reals

_MOST_MISFIT = 0.05
_MOST_IMBALANCE = 0.5
_LEAST_SPREAD = 0.05


class Imbalance(NamedTuple):
    gain: float
    quadrature_rad: float


def remove_imbalance(readings: Complexes, gain: Reals, quadrature_rad: Reals) -> Complexes:
    imag = (readings.imag / (1 + gain) - readings.real * np.sin(quadrature_rad)) / np.cos(quadrature_rad)
    return np.asarray(readings.real + 1j * imag)


def fit_imbalance(readings: Complexes) -> Imbalance | None:
    """From readings of one amplitude at many phases, with the dark offset removed.

    They lie on an ellipse about zero. The phases need not be known, so neither drift nor a wrong
    V_pi matters. None if they do not go round, or are no such ellipse.
    """
    if not (scale := float(np.abs(readings).mean())) > 0:
        return None
    i = readings.real / scale
    q = readings.imag / scale
    terms = np.column_stack([i * i, i * q, q * q])
    (a, b, c), _, rank, singular = np.linalg.lstsq(terms, np.ones(len(i)))
    if rank < 3 or singular[-1] < _LEAST_SPREAD * singular[0] or a <= 0 or 4 * a * c <= b * b:
        return None
    found = Imbalance(float(np.sqrt(a / c) - 1), float(np.arcsin(-b / (2 * np.sqrt(a * c)))))
    misfit = np.sqrt(np.mean((terms @ (a, b, c) - 1) ** 2)) / 2
    return found if misfit < _MOST_MISFIT and max(map(abs, found)) < _MOST_IMBALANCE else None
