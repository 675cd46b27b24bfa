"""NumPy's .npy and .npz. `numpy.load` would allocate whatever a header declares."""

import io
import math
import tokenize
import zipfile
import zlib
from typing import IO

import numpy as np
from numpy.lib import format as npy_format

from photonctl.core.errors import InputError
from photonctl.formats.arrays.named_array import Allowance, NamedArray, plain_arrays

NPY_START = b"\x93NUMPY"
ZIP_STARTS = (b"PK\x03\x04", b"PK\x05\x06")

_BAD_HEADER = (ValueError, TypeError, IndexError, SyntaxError, RecursionError, tokenize.TokenError, Warning)
BAD_ARCHIVE = (
    zipfile.BadZipFile,
    zlib.error,
    OSError,
    EOFError,
    RuntimeError,
    ValueError,
    OverflowError,
)


def read_npy(data: bytes, allowance: Allowance) -> list[NamedArray]:
    name = allowance.name
    stream = io.BytesIO(data)
    arrays = _read_array(stream, "", allowance)
    if not arrays:
        raise InputError(
            f"{name}: the array holds no plain numbers, and Python objects are never unpickled; "
            "save numpy.array(values, dtype=complex) or dtype=float"
        )
    if stream.read(len(NPY_START)) == NPY_START:
        raise InputError(f"{name}: several arrays were saved into this file; save one stack, or use savez")
    return arrays


def read_npz(archive: zipfile.ZipFile, allowance: Allowance) -> list[NamedArray]:
    """Members that hold Python objects are passed over. Raises `InputError`, or one of `BAD_ARCHIVE`."""
    members = [member for member in archive.infolist() if member.filename.endswith(".npy")]
    if not members:
        raise InputError(
            f"{allowance.name}: this archive holds neither arrays nor an Excel workbook; "
            "unpack it, or save the table as CSV or .xlsx"
        )
    found = []
    for member in members:
        # zipfile bounds what it inflates at a time only for NumPy's own two methods.
        if member.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
            raise InputError(f"{allowance.name}: the archive is not compressed as NumPy does it")
        with archive.open(member) as stream:
            found += _read_array(stream, member.filename.removesuffix(".npy"), allowance)
    return found


def _read_array(stream: IO[bytes], member: str, allowance: Allowance) -> list[NamedArray]:
    name = allowance.name
    try:
        first_version = npy_format.read_magic(stream) == (1, 0)
        length = stream.read(2 if first_version else 4)
        header = io.BytesIO(length + stream.read(min(int.from_bytes(length, "little"), 10_000)))
        read_header = npy_format.read_array_header_1_0 if first_version else npy_format.read_array_header_2_0
        shape, by_columns, dtype = read_header(header)
    except _BAD_HEADER as error:
        raise InputError(f"{name}: the array's header is damaged: {str(error)[:200]}") from None
    if not allowance.admits(shape, dtype):
        return []
    size_bytes = math.prod(shape) * dtype.itemsize
    content = stream.read(size_bytes)
    if len(content) < size_bytes:
        raise InputError(
            f"{name}: the file is cut short: {len(content):,} of {size_bytes:,} bytes of numbers"
        )
    values = np.frombuffer(content, dtype).reshape([int(n) for n in shape], order="F" if by_columns else "C")
    return list(plain_arrays(member, values))
