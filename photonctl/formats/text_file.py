"""The one place where a user's file is opened and its bytes become text."""

import codecs
import re
import stat
import unicodedata
from pathlib import Path

from photonctl.core.errors import InputError

UNREADABLE = "\ufffd"
WRONG_ENCODING = "the file's encoding is neither Unicode nor Windows-1252; save it as UTF-8"

# UTF-32 comes first: its little-endian mark starts with that of UTF-16.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_NOT_TEXT = {
    b"PK\x03\x04": "a workbook or a zip archive",
    b"\xd0\xcf\x11\xe0": "an old or locked Excel or Word file",
    b"\x1f\x8b": "a gzip archive",
    b"%PDF-": "a PDF",
    b"{\\rtf": "rich text",
}
_LINE_END = re.compile("[\r\v\f\x85\u2028\u2029]")
_BEYOND_ASCII = re.compile("[^\x00-\x7f]+")
_STRAY_BYTE = re.compile("[\udc80-\udcff]")
_STRAY_LETTER = re.compile("[\udc80-\udc90\udc98-\udcaf\udcb1\udcb3\udcb4\udcb6-\udcff]")
"""Not quotes, dashes, °, ² and µ, which most of Windows' code pages share."""
_LETTER_AS_NAME = re.compile("(?<![A-Za-z0-9])[\udcc0-\udcd6\udcd8-\udcff]{1,2}[0-9_]")
_CODE_FENCE = re.compile(r"^```\w*$", re.MULTILINE)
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
    """Reads UTF-8, UTF-16 with or without a byte-order mark, and Windows-1252.

    Digits, keys and separators are the same in every code page. The letters of others become `UNREADABLE`.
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
        _refuse_control_codes(data[:4096].decode("latin-1").rstrip("\x00\x1a"), name)
        # Byte by byte, since a file that two editors have touched can hold both encodings.
        text = _with_stray_bytes_read(data.decode("utf-8", "surrogateescape"))
    # Joined files hold a mark in the middle, and old DOS programs end with Ctrl-Z or pad with zeros.
    text = _LINE_END.sub("\n", _single_returns(text).replace("\ufeff", "").rstrip("\x00\x1a"))
    _refuse_control_codes(text, name)
    # Text that was copied from a web page may still have its code fence.
    return unicodedata.normalize("NFC", _CODE_FENCE.sub("", text) if "```" in text else text)


def _refuse_control_codes(text: str, name: str) -> None:
    if control := _CONTROL.search(text):
        line = text.count("\n", 0, control.start()) + 1
        raise InputError(f"{name}:{line}: this is not text: it holds the control code {ord(control[0]):#04x}")


def _single_returns(text: str) -> str:
    """Python's csv module, used carelessly on Windows, ends lines with CR CR LF."""
    return text.replace("\r\r\n", "\n").replace("\r\n", "\n")


def _wide_encoding(data: bytes) -> str | None:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    start = data[:4096].rstrip(b"\x00")
    even = start[0::2].count(0)
    odd = start[1::2].count(0)
    if max(even, odd) > len(start) / 5 and min(even, odd) < max(even, odd) / 5:
        return "utf-16-le" if odd > even else "utf-16-be"
    return None


def _with_stray_bytes_read(text: str) -> str:
    """As Windows-1252, unless some of them show that the file is in another script."""
    if _LETTER_AS_NAME.search(text) or any(map(_is_other_script, _BEYOND_ASCII.findall(text))):
        # A micro sign of another code page must not be lost with the letters of a title.
        text = _STRAY_LETTER.sub(lambda byte: "µ" if _is_dos_micro(byte) else UNREADABLE, text)
    return _STRAY_BYTE.sub(lambda byte: bytes([ord(byte[0]) & 0xFF]).decode("cp1252", "replace"), text)


def _is_other_script(run: str) -> bool:
    """Letters beyond ASCII come one or two at a time in Western text, and seldom as a name such as `é1`."""
    # The byte 0x83 starts the Japanese katakana.
    return len(_STRAY_LETTER.findall(run)) > 2 or "\udc83" in run


def _is_dos_micro(byte: re.Match[str]) -> bool:
    return byte[0] == "\udce6" and byte.string.startswith(("V", "A", "W"), byte.end())
