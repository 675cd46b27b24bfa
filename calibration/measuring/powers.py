"""Powers and amplitudes from either kind of receiver. Real readings are powers, and complex ones fields."""

import numpy as np

from photonctl.core.arrays import Flags, Indices, Readouts, Reals


def as_powers(readings: Readouts) -> Reals:
    """A meter's may be slightly below zero."""
    return np.asarray(np.abs(readings) ** 2 if np.iscomplexobj(readings) else readings, dtype=np.float64)


def as_amplitudes(readings: Readouts) -> Reals:
    return np.sqrt(np.maximum(as_powers(readings), 0.0))


def read_entries(matrix: Readouts) -> Flags:
    """[output, input]. `Recorder.read_matrix` leaves the ports that are not connected at zero."""
    return np.outer(np.any(matrix, axis=1), np.any(matrix, axis=0))


def lit_columns(matrix: Readouts) -> Indices:
    """The inputs that were read."""
    return np.flatnonzero(np.any(matrix, axis=0))
