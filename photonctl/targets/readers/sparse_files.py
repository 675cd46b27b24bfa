"""Lists of entries: SciPy's sparse `.npz`, Matrix Market, and tables with an entry a row."""

import io
import re
import zipfile
from typing import Any

import numpy as np

from photonctl.core.arrays import Complexes
from photonctl.core.errors import InputError
from photonctl.core.mesh.circuit import MAX_PORTS
from photonctl.formats.arrays.named_array import Allowance
from photonctl.formats.arrays.numpy_files import ZIP_STARTS
from photonctl.formats.table_file import Row, Table
from photonctl.targets.readers.labels import side_named
from photonctl.targets.readers.variables import MAX_ENTRIES, Variable, part_named

MATRIX_MARKET_START = "%%matrixmarket"
_DAMAGED = (
    ValueError,
    TypeError,
    KeyError,
    IndexError,
    OverflowError,
    MemoryError,
    NotImplementedError,
    Warning,
)
_ROW = re.compile(r"(?:rows?|i|m)(?:[ _]?(?:index|idx))?", re.IGNORECASE)
_COLUMN = re.compile(r"(?:col(?:umn)?s?|j|n)(?:[ _]?(?:index|idx))?", re.IGNORECASE)


def with_sparse_matrix(data: bytes, name: str, members: list[Variable]) -> list[Variable]:
    """The matrix if `scipy.sparse.save_npz` wrote this archive, and else its members as they are."""
    arrays = {member.name: member.values for member in members}
    if (
        not {"data", "shape"} <= arrays.keys()
        or not data.startswith(ZIP_STARTS)
        or "format.npy" not in zipfile.ZipFile(io.BytesIO(data)).namelist()
    ):
        return members
    from scipy import sparse

    try:
        matrix: Any = sparse.load_npz(io.BytesIO(data))
        Allowance(name, MAX_ENTRIES).take(matrix.shape)
        # SciPy's compiled loops trust these indices.
        if "indptr" in arrays:
            matrix.check_format(full_check=True)
            if np.any(np.diff(matrix.indptr) < 0):
                raise ValueError("its index pointers go down")
        return [Variable(matrix.toarray(), paired=True)]
    except InputError:
        raise
    except (*_DAMAGED, AttributeError, EOFError, zipfile.BadZipFile) as error:
        raise InputError(f"{name}: the sparse matrix is damaged: {str(error)[:200]}") from None


def read_matrix_market(text: str, name: str) -> Variable:
    from scipy import io as scipy_io

    # SciPy's reader runs past a last line that has no end.
    content = text.strip().encode() + b"\n"
    try:
        rows, columns, entries, *_, symmetry = scipy_io.mminfo(io.BytesIO(content))
        Allowance(name, MAX_ENTRIES).take((rows, columns))
        if not 0 < entries <= rows * columns:
            raise ValueError(f"it declares {entries} entries")
        if symmetry != "general" and rows != columns:
            raise ValueError(f"a {symmetry} matrix must be square")
        matrix: Any = scipy_io.mmread(io.BytesIO(content))
    except InputError:
        raise
    except _DAMAGED as error:
        raise InputError(f"{name}: the Matrix Market file is damaged: {str(error)[:200]}") from None
    return Variable(matrix if isinstance(matrix, np.ndarray) else matrix.toarray(), paired=True)


def listed_matrix(table: Table, header: Row, rows: list[Row], values: Complexes) -> Variable | None:
    """None unless the header names a row and a column, and then a value or its two parts."""
    if len(header.cells) < values.shape[1] or values.shape[1] not in (3, 4):
        return None
    headings = header.cells[-values.shape[1] :]
    axes = [axis_named(heading) for heading in headings[:2]]
    parts = [part_named(heading) for heading in headings[2:]]
    if set(axes) != {0, 1} or axis_named(headings[2]) is not None:
        return None
    if parts not in ([None], ["real"], ["real", "imag"]):
        raise table.error(
            header, "after the row and the column, give one value, or its real and imaginary parts"
        )
    places = values[:, [axes.index(0), axes.index(1)]]
    first = 0 if (places == 0).any() else 1
    entries: dict[tuple[int, int], complex] = {}
    for row, place, value in zip(rows, places - first, values[:, 2:], strict=True):
        if not np.isin(place, np.arange(MAX_PORTS)).all():
            raise table.error(row, f"a row or a column is a whole number, for up to {MAX_PORTS} ports")
        key = int(place[0].real), int(place[1].real)
        if key in entries:
            raise table.error(row, "this entry is given twice")
        entries[key] = value[0] if len(value) == 1 else complex(value[0].real, value[1].real)
    matrix = np.zeros(np.max(list(entries), axis=0) + 1, dtype=np.complex128)
    matrix[tuple(np.transpose(list(entries)))] = list(entries.values())
    return Variable(matrix, paired=True, notes=(f"the table lists one entry a row, counted from {first}",))


def axis_named(heading: str) -> int | None:
    side = None if re.search("[0-9]", heading) else side_named(heading)
    if side == "output" or _ROW.fullmatch(heading):
        return 0
    return 1 if side == "input" or _COLUMN.fullmatch(heading) else None
