"""MATLAB's .mat files of version 7.3, and other HDF5 files. Only `read_apart` may call `hdf5_arrays`."""

import io
import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from photonctl.core.errors import InputError
from photonctl.formats.arrays.named_array import MAX_DEPTH, Allowance, NamedArray, inside, plain_arrays

_SIGNATURE = b"\x89HDF\r\n\x1a\n"
_OBJECTS = (b"string", b"function_handle", b"table", b"timetable", b"datetime", b"duration")
"""MATLAB's classes whose datasets hold only pointers into its own bookkeeping."""
_UNIT_KEYS = ("units", "unit", "Units", "Unit")


def is_hdf5(data: bytes) -> bool:
    return _SIGNATURE in (data[:8], data[512:520])


def hdf5_arrays(data: bytes, allowance: Allowance) -> Iterator[NamedArray]:
    import h5py

    # MATLAB stores by columns, so HDF5 sees the axes in reverse.
    by_columns = data.startswith(b"MATLAB")
    with h5py.File(io.BytesIO(data), "r") as file:
        for array in _arrays(file, "", 0, allowance):
            yield array._replace(values=array.values.T) if by_columns else array


def _arrays(node: Any, path: str, depth: int, allowance: Allowance) -> Iterator[NamedArray]:
    import h5py

    if depth > MAX_DEPTH or node.attrs.get("MATLAB_class") in _OBJECTS or "MATLAB_empty" in node.attrs:
        return
    if isinstance(node, h5py.Group):
        if "MATLAB_sparse" in node.attrs:
            raise InputError(f": '{path}' is sparse, which is not read from version 7.3; save full({path})")
        for key in node:
            # Any other kind of link may lead to another file.
            if not key.startswith("#") and isinstance(node.get(key, getlink=True), h5py.HardLink):
                yield from _arrays(node[key], inside(path, key), depth + 1, allowance)
    elif isinstance(node, h5py.Dataset) and node.shape:
        if node.external or node.is_virtual:
            raise InputError(f": the numbers of '{path}' are kept in another file, which is not opened")
        if math.prod(node.chunks or ()) > allowance.most_entries:
            allowance.take(node.chunks)
        if h5py.check_ref_dtype(node.dtype) is h5py.Reference:
            allowance.take(node.shape)
            for index, reference in enumerate(node[()].ravel(), 1):
                yield from _arrays(node.file[reference], f"{path}{{{index}}}", depth + 1, allowance)
        else:
            yield from _values(node, path, allowance)


def _values(dataset: Any, path: str, allowance: Allowance) -> Iterator[NamedArray]:
    import h5py

    unit = _unit(dataset)
    is_char = dataset.attrs.get("MATLAB_class") == b"char"
    if dataset.dtype.names == ("real", "imag") and dataset.dtype.itemsize <= 16:
        allowance.take(dataset.shape)
        parts = dataset[()]
        yield NamedArray(path, parts["real"] + 1j * parts["imag"], unit)
    elif is_char or h5py.check_string_dtype(dataset.dtype):
        if allowance.takes_text:
            allowance.take(dataset.shape)
            yield NamedArray(path, _words(dataset[()]) if is_char else _strings(dataset[()]), unit)
    elif dataset.dtype.names and dataset.dtype.hasobject and allowance.takes_text:
        allowance.take((*dataset.shape, math.ceil(dataset.dtype.itemsize / 8)))
        records = dataset[()]
        for field in dataset.dtype.names:
            is_text = h5py.check_string_dtype(dataset.dtype[field])
            yield from plain_arrays(
                inside(path, field), _strings(records[field]) if is_text else records[field]
            )
    elif allowance.admits(dataset.shape, dataset.dtype):
        yield from plain_arrays(path, dataset[()], unit)


def _unit(dataset: Any) -> str:
    given = next((dataset.attrs[key] for key in _UNIT_KEYS if key in dataset.attrs), "")
    if isinstance(given, bytes):
        return given.decode(errors="replace")
    return given if isinstance(given, str) else ""


def _strings(values: Any) -> Any:
    return np.array([text.decode(errors="replace") for text in values.ravel()], str).reshape(values.shape)


def _words(codes: Any) -> Any:
    """MATLAB keeps text as UTF-16 codes, [letter, word] as HDF5 sees it."""
    return np.array(["".join(map(chr, word)) for word in np.atleast_2d(codes.T).tolist()], str)
