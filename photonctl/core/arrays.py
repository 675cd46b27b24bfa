"""Names for the array types."""

from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Reals: TypeAlias = NDArray[np.float64]
Complexes: TypeAlias = NDArray[np.complex128]
Indices: TypeAlias = NDArray[np.int64]
Flags: TypeAlias = NDArray[np.bool_]
Singles: TypeAlias = NDArray[np.float32]
SingleComplexes: TypeAlias = NDArray[np.complex64]
Readouts: TypeAlias = NDArray[Any]
"""What a receiver gives: complex fields, or real powers."""
