"""Excel's .xlsx, through openpyxl. Each sheet becomes text, with a line for each of its rows."""

import datetime
import io
import warnings
import zipfile
from collections.abc import Iterable

from photonctl.core.errors import InputError
from photonctl.formats.arrays.named_array import Allowance
from photonctl.formats.table_file import MAX_LINES, TableLines, table_lines

_DELIMITER = "\t"
_XML_BYTES_PER_ENTRY = 32
"""About what a cell takes, so that the limit on numbers also bounds what the archive may unpack to."""


def is_workbook(archive: zipfile.ZipFile) -> bool:
    return "xl/workbook.xml" in archive.namelist()


def read_sheets(data: bytes, allowance: Allowance) -> dict[str, str]:
    """The visible sheets that hold anything. A formula gives its last value. Raises `InputError`."""
    import openpyxl

    name = allowance.name
    most_bytes = _XML_BYTES_PER_ENTRY * allowance.most_entries
    if sum(member.file_size for member in zipfile.ZipFile(io.BytesIO(data)).infolist()) > most_bytes:
        raise InputError(f"{name}: too large: it unpacks to more than {most_bytes:,} bytes")
    sheets = {}
    try:
        # It warns of styles and extensions that it would lose on saving.
        with warnings.catch_warnings(action="ignore"):
            book = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True, keep_links=False)
            for sheet in book.worksheets:
                if sheet.sheet_state == "visible":
                    # Some programs declare a wrong size, which would cut the sheet short.
                    sheet.reset_dimensions()
                    sheets[sheet.title] = _as_text(sheet.iter_rows(values_only=True), allowance)
    except InputError:
        raise
    # openpyxl has no error of its own: it passes on whatever its parsers raise.
    except Exception as error:
        raise InputError(f"{name}: the workbook is damaged: {str(error)[:200]}") from None
    if not any(text.strip() for text in sheets.values()):
        raise InputError(f"{name}: the workbook is empty")
    return {title: text for title, text in sheets.items() if text.strip()}


def sheet_lines(text: str, name: str) -> TableLines:
    if _DELIMITER in text:
        return table_lines(text, name, _DELIMITER)
    # Excel puts each line into one cell if it opens a CSV file with another delimiter than its own.
    lines = (line[1:-1].replace('""', '"') if line.startswith('"') else line for line in text.split("\n"))
    return table_lines("\n".join(lines), name)


def _as_text(rows: Iterable[tuple[object, ...]], allowance: Allowance) -> str:
    lines: list[str] = []
    cells = 0
    for row in rows:
        line = _DELIMITER.join(map(_cell, row)).rstrip()
        lines.append(line)
        cells += len(row)
        if cells > allowance.most_entries or (line and len(lines) > MAX_LINES):
            limit = f"{allowance.most_entries:,} cells and {MAX_LINES:,} rows"
            raise InputError(f"{allowance.name}: too large: the limit is {limit}")
    return "\n".join(lines).rstrip()


def _cell(value: object) -> str:
    if value is None:
        return ""
    if isinstance(value, int | float):
        return repr(value)
    if isinstance(value, datetime.timedelta):
        return str(value)
    if isinstance(value, datetime.date | datetime.time):
        return value.isoformat()
    return '"' + " ".join(str(value).split()).replace('"', '""') + '"'
