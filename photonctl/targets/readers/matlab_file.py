"""MATLAB's .mat files of versions 5 to 7.

`scipy.io.loadmat` is not used: it allocates what a header declares, and a damaged file can crash the process,
which may be the one that holds the heaters.
"""

import math
import struct
import zlib
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from photonctl.core.errors import InputError
from photonctl.targets.readers.variables import MAX_TARGET_BYTES, Allowance, Variable

_NUMBER_TYPES = {1: "i1", 2: "u1", 3: "i2", 4: "u2", 5: "i4", 6: "u4", 7: "f4", 9: "f8", 12: "i8", 13: "u8"}
_MATRIX = 14
_COMPRESSED = 15
_CELL = 1
_STRUCT = 2
_SPARSE = 5
_NUMERIC = range(6, 16)
_COMPLEX_FLAG = 0x800
_MAX_DEPTH = 4
_MAX_ELEMENTS = 300_000


class _Element(NamedTuple):
    type: int
    content: memoryview


def is_matlab(data: bytes) -> bool:
    return data[124:128] in (b"\x00\x01IM", b"\x01\x00MI")


def read_matlab(data: bytes, name: str) -> list[Variable]:
    """Numeric arrays, also those in structs and cells, named as MATLAB would index them."""
    try:
        return list(
            _ElementReader(name, "<" if data[126:128] == b"IM" else ">").variables(memoryview(data)[128:])
        )
    except InputError:
        raise
    except (ValueError, IndexError, KeyError, OverflowError, struct.error, zlib.error):
        raise InputError(f"{name}: the MATLAB file is damaged or cut short") from None


class _ElementReader:
    def __init__(self, name: str, byte_order: str) -> None:
        self._name = name
        self._order = byte_order
        self._allowance = Allowance(name)
        self._inflated_bytes = self._elements_read = 0

    def variables(self, content: memoryview) -> Iterator[Variable]:
        for element in self._elements(content):
            for inner in self._elements(self._inflate(element)) if element.type == _COMPRESSED else [element]:
                yield from self._arrays(inner, None, 0)

    def _inflate(self, element: _Element) -> memoryview:
        inflater = zlib.decompressobj()
        content = inflater.decompress(element.content, MAX_TARGET_BYTES + 1 - self._inflated_bytes)
        self._inflated_bytes += len(content)
        if self._inflated_bytes > MAX_TARGET_BYTES:
            raise InputError(
                f"{self._name}: too large: it unpacks to more than {MAX_TARGET_BYTES:,} bytes; "
                "save the target by itself"
            )
        return memoryview(content)

    def _elements(self, content: memoryview) -> Iterator[_Element]:
        position = 0
        while position < len(content):
            self._elements_read += 1
            kind, size = struct.unpack_from(f"{self._order}II", content, position)
            if kind >> 16:  # up to four bytes are packed into the tag itself
                kind, size, start, position = kind & 0xFFFF, kind >> 16, position + 4, position + 8
            else:
                start = position + 8
                position = start + size + (0 if kind == _COMPRESSED else -size % 8)
            if start + size > min(position, len(content)) or self._elements_read > _MAX_ELEMENTS:
                raise ValueError
            yield _Element(kind, content[start : start + size])

    def _numbers(self, element: _Element) -> NDArray[Any]:
        return np.frombuffer(element.content, self._order + _NUMBER_TYPES[element.type])

    def _integers(self, element: _Element) -> NDArray[Any]:
        if element.type not in (5, 6):
            raise ValueError
        return self._numbers(element)

    def _arrays(self, element: _Element, path: str | None, depth: int) -> Iterator[Variable]:
        if element.type != _MATRIX:
            raise ValueError
        if not element.content or depth > _MAX_DEPTH:
            return
        parts = list(self._elements(element.content))
        flags = int(self._integers(parts[0])[0])
        kind = flags & 0xFF
        if kind not in (_CELL, _STRUCT, _SPARSE, *_NUMERIC):
            return
        shape = tuple(map(int, self._integers(parts[1])[:9]))
        path = _text(parts[2].content) if path is None else path
        if kind == _CELL:
            for index, part in enumerate(parts[3:], 1):
                yield from self._arrays(part, f"{path}{{{index}}}", depth + 1)
        elif kind == _STRUCT:
            width = int(self._integers(parts[3])[0])
            names = parts[4].content
            for index, part in enumerate(parts[5:]):
                record, field = divmod(index, max(len(names) // max(width, 1), 1))
                owner = path if math.prod(shape) == 1 else f"{path}({record + 1})"
                yield from self._arrays(part, f"{owner}.{_text(names[field * width :][:width])}", depth + 1)
        elif path:  # the one without a name is MATLAB's own bookkeeping
            self._allowance.take(shape)
            is_complex = bool(flags & _COMPLEX_FLAG)
            if kind == _SPARSE:
                values = self._sparse(shape, parts[3:], is_complex)
            else:
                values = self._entries(parts[3:], is_complex, math.prod(shape)).reshape(shape, order="F")
            yield Variable(values, path, paired=is_complex, stacks_last=True)

    def _entries(self, parts: list[_Element], is_complex: bool, count: int) -> NDArray[Any]:
        entries = np.zeros(count, np.complex128)
        for side, part in zip((entries.real, entries.imag), parts[: 1 + is_complex], strict=False):
            with np.errstate(invalid="ignore"):
                side[:] = self._numbers(part)[:count].reshape(count)
        if len(parts) <= is_complex:
            raise ValueError
        return entries

    def _sparse(self, shape: tuple[int, ...], parts: list[_Element], is_complex: bool) -> NDArray[Any]:
        values = np.zeros(shape, np.complex128)
        starts = self._integers(parts[1]).astype(np.int64)
        counts = np.diff(starts)
        if values.ndim != 2 or starts[0] != 0 or counts.min(initial=0) < 0 or starts[-1] > values.size:
            raise ValueError
        rows = self._integers(parts[0])[: starts[-1]]
        columns = np.repeat(np.arange(shape[1]), counts)
        # MATLAB marks the bytes of a logical sparse array as doubles.
        if len(parts[2].content) == len(rows):
            parts[2] = _Element(2, parts[2].content)
        values[rows, columns] = self._entries(parts[2:], is_complex, len(rows))
        return values


def _text(content: memoryview) -> str:
    return bytes(content[:64]).partition(b"\0")[0].decode("latin-1")
