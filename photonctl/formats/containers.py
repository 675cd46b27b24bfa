"""Which kind of file this is, told from its contents and never from its name."""

import io
import os
import zipfile
from typing import NamedTuple, TypeAlias

from photonctl.core.errors import InputError
from photonctl.formats.arrays.apart import read_apart
from photonctl.formats.arrays.hdf5_file import hdf5_arrays, is_hdf5
from photonctl.formats.arrays.matlab_file import is_matlab, matlab_arrays
from photonctl.formats.arrays.named_array import Allowance, NamedArray
from photonctl.formats.arrays.numpy_files import BAD_ARCHIVE, NPY_START, ZIP_STARTS, read_npy, read_npz
from photonctl.formats.text_file import check_size, decode_text
from photonctl.formats.workbook import is_workbook, read_sheets

_PICKLE_STARTS = (b"\x80\x02", b"\x80\x03", b"\x80\x04", b"\x80\x05")


class Arrays(NamedTuple):
    members: list[NamedArray]
    from_matlab: bool = False


class Workbook(NamedTuple):
    sheets: dict[str, str]
    """The text of each, by its title."""


Contents: TypeAlias = str | Arrays | Workbook
"""JSON is text."""


def unpack(data: bytes, allowance: Allowance, max_text_bytes: int) -> Contents:
    """Raises `InputError`."""
    name = allowance.name
    if data.startswith(NPY_START):
        return Arrays(read_npy(data, allowance))
    if data.startswith(ZIP_STARTS):
        return _unzipped(data, allowance)
    if is_hdf5(data):
        return Arrays(read_apart(hdf5_arrays, "HDF5", data, allowance), data.startswith(b"MATLAB"))
    if is_matlab(data):
        return Arrays(read_apart(matlab_arrays, "MATLAB", data, allowance), from_matlab=True)
    if data.startswith(b"MATLAB") and b"MAT-file" in data[:30]:
        raise InputError(f"{name}: the MATLAB file is damaged or cut short")
    if data.startswith(_PICKLE_STARTS):
        raise InputError(f"{name}: this is a pickle, which could run code; save the numbers with numpy.savez")
    check_size(len(data), max_text_bytes, name)
    return decode_text(data, name)


def split_options(given: str) -> tuple[str, list[str]]:
    """`book.xlsx#Monday` as the file and what follows each `#`. A file's own name may hold that sign."""
    path = given
    options: list[str] = []
    while not os.path.exists(path) and "#" in path:
        path, _, option = path.rpartition("#")
        options.insert(0, option)
    return (path, options) if os.path.exists(path) else (given, [])


def _unzipped(data: bytes, allowance: Allowance) -> Arrays | Workbook:
    try:
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            if is_workbook(archive):
                return Workbook(read_sheets(data, allowance))
            return Arrays(read_npz(archive, allowance))
    except InputError:
        raise
    except BAD_ARCHIVE as error:
        raise InputError(f"{allowance.name}: the .npz or .xlsx file is damaged: {str(error)[:200]}") from None
