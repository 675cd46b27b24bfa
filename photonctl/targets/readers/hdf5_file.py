"""MATLAB's .mat files of version 7.3, and other HDF5 files.

They are read in a process of their own: a damaged file can crash or hang the HDF5 library, and this process
may be the one that holds the heaters.
"""

import io
import math
import os
import subprocess
import sys
import zipfile
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from photonctl.core.errors import InputError
from photonctl.targets.readers.numpy_files import read_npz
from photonctl.targets.readers.variables import MAX_ENTRIES, Allowance, Variable

_SIGNATURE = b"\x89HDF\r\n\x1a\n"
_TIME_LIMIT_S = 30
_MAX_DEPTH = 4
_NOT_NUMBERS = (b"char", b"string", b"function_handle")


def is_hdf5(data: bytes) -> bool:
    return _SIGNATURE in (data[:8], data[512:520])


def read_hdf5(data: bytes, name: str) -> list[Variable]:
    settings = {"PYTHONPATH": os.pathsep.join(sys.path), "HDF5_PLUGIN_PRELOAD": "::", "PYTHONUTF8": "1"}
    try:
        child = subprocess.run(
            [sys.executable, "-P", "-c", f"from {__name__} import _convert; _convert()"],
            input=data,
            capture_output=True,
            timeout=_TIME_LIMIT_S,
            env={**os.environ, **settings},
        )
    except subprocess.TimeoutExpired:
        raise InputError(f"{name}: the HDF5 file is damaged: it was not read in {_TIME_LIMIT_S} s") from None
    if child.returncode == InputError.exit_status:
        raise InputError(name + child.stdout.decode(errors="replace"))
    if child.returncode:
        reason = child.stderr.decode(errors="replace").strip().rpartition("\n")[2][:200]
        raise InputError(f"{name}: the HDF5 file is damaged or cut short: {reason or 'its reader crashed'}")
    return [replace(one, stacks_last=data.startswith(b"MATLAB")) for one in read_npz(child.stdout, name)]


def _convert() -> None:
    """From HDF5 on standard input to .npz on standard output."""
    import h5py

    data = sys.stdin.buffer.read()
    archive = io.BytesIO()
    try:
        with h5py.File(io.BytesIO(data), "r") as file:
            arrays = dict(_arrays(file, "", 0, Allowance("")))
        if not arrays:
            raise InputError(": the file holds no matrix of numbers")
    except InputError as error:
        sys.stdout.write(str(error))
        raise SystemExit(error.exit_status) from None
    # MATLAB stores by columns, so HDF5 sees the axes in reverse.
    by_columns = data.startswith(b"MATLAB")
    with zipfile.ZipFile(archive, "w") as members:
        for path, values in arrays.items():
            with members.open(f"{path}.npy", "w") as member:
                np.save(member, values.T if by_columns else values, allow_pickle=False)
    sys.stdout.buffer.write(archive.getvalue())


def _arrays(node: Any, path: str, depth: int, allowance: Allowance) -> Iterator[tuple[str, NDArray[Any]]]:
    import h5py

    if depth > _MAX_DEPTH or node.attrs.get("MATLAB_class") in _NOT_NUMBERS or "MATLAB_empty" in node.attrs:
        return
    if isinstance(node, h5py.Group):
        if "MATLAB_sparse" in node.attrs:
            raise InputError(f": '{path}' is sparse, which is not read from version 7.3; save full({path})")
        for key in node:
            # Any other kind of link may lead to another file.
            if not key.startswith("#") and isinstance(node.get(key, getlink=True), h5py.HardLink):
                yield from _arrays(node[key], f"{path}.{key}" if path else key, depth + 1, allowance)
    elif isinstance(node, h5py.Dataset) and node.shape:
        if node.external or node.is_virtual:
            raise InputError(f": the numbers of '{path}' are kept in another file, which is not opened")
        allowance.take(node.shape)
        if math.prod(node.chunks or ()) > MAX_ENTRIES:
            allowance.take(node.chunks)
        if h5py.check_ref_dtype(node.dtype) is h5py.Reference:
            for index, reference in enumerate(node[()].ravel(), 1):
                yield from _arrays(node.file[reference], f"{path}{{{index}}}", depth + 1, allowance)
        elif node.dtype.names == ("real", "imag") and node.dtype.itemsize <= 16:
            parts = node[()]
            yield path, parts["real"] + 1j * parts["imag"]
        elif node.dtype.kind in "biufc":
            yield path, node[()]
