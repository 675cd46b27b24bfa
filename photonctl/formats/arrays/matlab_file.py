"""MATLAB's .mat files of versions 5 to 7, through SciPy. Only `read_apart` may call `matlab_arrays`."""

import contextlib
import io
from collections.abc import Iterator
from typing import Any

import numpy as np

from photonctl.formats.arrays.named_array import MAX_DEPTH, Allowance, NamedArray, inside, plain_arrays


def is_matlab(data: bytes) -> bool:
    return data[124:128] in (b"\x00\x01IM", b"\x01\x00MI")


def matlab_arrays(data: bytes, allowance: Allowance) -> Iterator[NamedArray]:
    """Also those in structs and cells, named as MATLAB would index them."""
    from scipy.io import loadmat, whosmat

    stream: Any = io.BytesIO(data)
    declared = Allowance(allowance.name, allowance.most_entries)
    # SciPy cannot list a file that holds one of MATLAB's objects, though it loads the rest of it.
    with contextlib.suppress(TypeError):
        for _, shape, _ in whosmat(stream):
            declared.take(tuple(map(int, shape)))
    for name, value in loadmat(stream).items():
        if name.startswith("__"):
            continue
        # SciPy leaves its complaint in the place of a variable that it cannot read.
        if isinstance(value, str):
            raise ValueError(value)
        yield from _arrays(value, name, 0, allowance)


def _arrays(value: Any, path: str, depth: int, allowance: Allowance) -> Iterator[NamedArray]:
    from scipy import sparse

    if sparse.issparse(value):
        columns: Any = value
        allowance.take(columns.shape)
        columns = columns.tocsc()
        columns.check_format(full_check=True)
        yield NamedArray(path, columns.toarray())
    # Objects and function handles come as subclasses.
    elif type(value) is not np.ndarray or depth > MAX_DEPTH:
        return
    elif value.dtype.names:
        for number, record in enumerate(value.ravel(order="F"), 1):
            holder = path if value.size == 1 else f"{path}({number})"
            for field in value.dtype.names:
                yield from _arrays(record[field], inside(holder, field), depth + 1, allowance)
    elif value.dtype.hasobject and allowance.takes_text and _is_sheet(value):
        cells = [str(cell.item()) if cell.size else "" for cell in value.ravel()]
        yield from _arrays(np.array(cells).reshape(value.shape), path, depth, allowance)
    elif value.dtype.hasobject:
        for number, cell in enumerate(value.ravel(order="F"), 1):
            yield from _arrays(cell, f"{path}{{{number}}}", depth + 1, allowance)
    elif allowance.admits(value.shape, value.dtype):
        yield from plain_arrays(path, value)


def _is_sheet(cells: Any) -> bool:
    """Whether each cell holds one word or number, or nothing."""
    return all(
        type(cell) is np.ndarray and cell.size <= 1 and not cell.dtype.hasobject for cell in cells.ravel()
    )
