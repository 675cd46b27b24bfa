"""What a reader finds in a file, before any of it is taken for a target."""

import re
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray

from photonctl.core.arrays import Complexes

MAX_TARGET_BYTES = 64 * 2**20
MAX_TEXT_BYTES = 16 * 2**20
MAX_ENTRIES = 2**22
"""In all the arrays of a file together: 64 targets of 256 ports."""
MAX_TEXT_ENTRIES = 2**20
MAX_TARGETS = 10_000

_PART = re.compile(
    r"(?<![a-z])(?:real|imaginary|imag|re|im)(?![a-z])|(?:Real|Imaginary|Imag|Re|Im)(?![a-z])"
    r"|(?<![A-Z])(?:REAL|IMAGINARY|IMAG|RE|IM)(?![A-Z])|(?:real|imag)$"
)


@dataclass(frozen=True, eq=False)
class Variable:
    values: NDArray[Any]
    name: str = ""
    paired: bool = False
    """The file has said which numbers are real parts and which are imaginary."""
    stacks_last: bool = False
    """MATLAB's custom: U(:, :, k) is the k-th matrix."""
    transposed: bool = False
    """The file's labels say that its rows are the inputs."""
    origin: str = ""
    """Where in the file the numbers stood, for messages."""
    notes: tuple[str, ...] = ()
    """What the reader did to the numbers."""


def part_named(text: str) -> Literal["real", "imag"] | None:
    """The part of a complex number that a heading such as `Col1_Real`, `Im(U11)` or `reU` names."""
    parts = {word.lower()[:2] for word in _PART.findall(text[:200])}
    return None if len(parts) != 1 else "real" if parts == {"re"} else "imag"


def without_part(text: str) -> str:
    return _PART.sub("", text).strip("_. ")


def joined_parts(real: NDArray[Any], imag: NDArray[Any]) -> Complexes:
    """Unlike `real + 1j * imag`, this gives no warning for an infinite part."""
    values = np.empty(real.shape, np.complex128)
    with np.errstate(all="ignore"):
        values.real = real.real
        values.imag = imag.real
    return values


def counts_up(values: Complexes) -> bool:
    """Whether these are the numbers of rows or columns, from 0 or from 1."""
    return len(values) > 0 and any(np.array_equal(values, start + np.arange(len(values))) for start in (0, 1))
