"""The one way in which inner loops are compiled."""

from collections.abc import Callable
from typing import TypeVar, cast

import numba

Function = TypeVar("Function", bound=Callable[..., object])


def compiled(function: Function) -> Function:
    """Compile on first use and cache on disk. The GIL is released, so a daemon keeps answering."""
    relaxed = {"reassoc", "contract", "nsz", "arcp"}
    decorate = numba.njit(cache=True, nogil=True, fastmath=relaxed, error_model="numpy")
    return cast(Function, decorate(function))
