"""The one place where a user's file is opened and its bytes become text."""

import codecs
import re
import stat
from pathlib import Path

from photonctl.core.errors import InputError

# UTF-32 comes first: its little-endian mark starts with that of UTF-16.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_NOT_TEXT = {
    b"PK\x03\x04": "a workbook or a zip archive",
    b"\xd0\xcf\x11\xe0": "an Excel or Word file",
    b"\x1f\x8b": "a gzip archive",
    b"%PDF-": "a PDF",
    b"{\\rtf": "rich text",
}
_LINE_END = re.compile("[\r\v\f\x85\u2028\u2029]")
_CONTROL = re.compile("[\x00-\x08\x0e-\x1f\x7f]")


def read_text(path: Path, max_bytes: int) -> str:
    """The file's text with `\\n` line ends. Raises `InputError`."""
    return decode_text(read_bytes(path, max_bytes), str(path))


def read_bytes(path: Path, max_bytes: int) -> bytes:
    """A file over the limit is refused before any of it is read. Raises `InputError`."""
    try:
        status = path.stat()
        if not stat.S_ISREG(status.st_mode):
            # A pipe or a device could keep us waiting for ever.
            kind = "a folder" if stat.S_ISDIR(status.st_mode) else "a pipe or a device"
            raise InputError(f"{path}: this is {kind}, not a file")
        check_size(status.st_size, max_bytes, str(path))
        with path.open("rb") as file:
            return file.read(status.st_size)
    except InputError:
        raise
    except (OSError, ValueError) as error:
        raise InputError(f"cannot read {path}: {getattr(error, 'strerror', None) or error}") from None


def check_size(size_bytes: int, max_bytes: int, name: str) -> None:
    if size_bytes > max_bytes:
        raise InputError(f"{name}: too large: {size_bytes:,} bytes, and the limit is {max_bytes:,}")


def decode_text(data: bytes, name: str) -> str:
    """Reads UTF-8, and UTF-16 with or without a byte-order mark. Anything else is taken for Windows-1252.

    Digits, keys and separators are the same in every code page, so a wrong one only garbles letters.
    """
    for start, kind in _NOT_TEXT.items():
        if data.startswith(start):
            raise InputError(f"{name}: this is {kind}, not text; save it as plain text or CSV")
    encoding = _wide_encoding(data)
    try:
        text = data.decode(encoding or "utf-8")
    except UnicodeDecodeError as error:
        if encoding is not None:
            raise InputError(f"{name}: broken {encoding.upper()} text at byte {error.start}") from None
        text = "".join(map(_decode_line, data.splitlines(keepends=True)))
    # Joined files hold a mark in the middle, and old DOS programs end with Ctrl-Z or pad with zeros.
    text = _LINE_END.sub("\n", _single_returns(text).replace("\ufeff", "").rstrip("\x00\x1a"))
    if control := _CONTROL.search(text):
        line = text.count("\n", 0, control.start()) + 1
        raise InputError(f"{name}:{line}: this is not text: it holds the control code {ord(control[0]):#04x}")
    return text


def _single_returns(text: str) -> str:
    """Python's csv module, used carelessly on Windows, ends lines with CR CR LF."""
    return text.replace("\r\r\n", "\n").replace("\r\n", "\n")


def _wide_encoding(data: bytes) -> str | None:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    start = data[:4096].rstrip(b"\x00")
    even, odd = start[0::2].count(0), start[1::2].count(0)
    if max(even, odd) > len(start) / 5 and min(even, odd) < max(even, odd) / 5:
        return "utf-16-le" if odd > even else "utf-16-be"
    return None


def _decode_line(line: bytes) -> str:
    """Line by line, since a file that two editors have touched can hold both encodings."""
    try:
        return line.decode("utf-8")
    except UnicodeDecodeError:
        return line.decode("cp1252", errors="replace")
