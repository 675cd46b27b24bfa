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
from photonctl.targets.readers.variables import MAX_ENTRIES, Allowance, Variable

NPY_START = b"\x93NUMPY"
ZIP_STARTS = (b"PK\x03\x04", b"PK\x05\x06")

_BAD_HEADER = (ValueError, TypeError, IndexError, SyntaxError, RecursionError, tokenize.TokenError, Warning)
_BAD_ARCHIVE = (
    zipfile.BadZipFile,
    zlib.error,
    OSError,
    EOFError,
    RuntimeError,
    ValueError,
    OverflowError,
)


def read_npy(data: bytes, name: str) -> list[Variable]:
    stream = io.BytesIO(data)
    variable = _read_array(stream, name, "", Allowance(name))
    if variable is None:
        raise InputError(
            f"{name}: the array holds no plain numbers, and Python objects are never unpickled; "
            "save numpy.array(matrix, dtype=complex)"
        )
    if stream.read(len(NPY_START)) == NPY_START:
        raise InputError(f"{name}: several arrays were saved into this file; save one stack, or use savez")
    return [variable]


def read_npz(data: bytes, name: str, most_entries: int = MAX_ENTRIES) -> list[Variable]:
    """Members that hold no plain numbers are passed over."""
    allowance = Allowance(name, most_entries)
    found = []
    try:
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            members = [member for member in archive.infolist() if member.filename.endswith(".npy")]
            if not members:
                raise InputError(
                    f"{name}: this is a workbook or a zip archive with no arrays; save it as CSV"
                )
            for member in members:
                # zipfile bounds what it inflates at a time only for NumPy's own two methods.
                if member.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
                    raise InputError(f"{name}: the archive is not compressed as NumPy does it")
                with archive.open(member) as stream:
                    found.append(_read_array(stream, name, member.filename.removesuffix(".npy"), allowance))
    except InputError:
        raise
    except _BAD_ARCHIVE as error:
        raise InputError(f"{name}: the .npz file is damaged: {str(error)[:200]}") from None
    return [variable for variable in found if variable is not None]


def _read_array(stream: IO[bytes], name: str, member: str, allowance: Allowance) -> Variable | None:
    try:
        first_version = npy_format.read_magic(stream) == (1, 0)
        length = stream.read(2 if first_version else 4)
        header = io.BytesIO(length + stream.read(min(int.from_bytes(length, "little"), 10_000)))
        read_header = npy_format.read_array_header_1_0 if first_version else npy_format.read_array_header_2_0
        shape, by_columns, dtype = read_header(header)
    except _BAD_HEADER as error:
        raise InputError(f"{name}: the array's header is damaged: {str(error)[:200]}") from None
    if dtype.kind not in "biufc":
        allowance.take(())
        return None
    allowance.take(shape)
    size_bytes = math.prod(shape) * dtype.itemsize
    content = stream.read(size_bytes)
    if len(content) < size_bytes:
        raise InputError(
            f"{name}: the file is cut short: {len(content):,} of {size_bytes:,} bytes of numbers"
        )
    values = np.frombuffer(content, dtype).reshape([int(n) for n in shape], order="F" if by_columns else "C")
    return Variable(values, member, paired=dtype.kind == "c")
