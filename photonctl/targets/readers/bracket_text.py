"""Matrices in brackets: NumPy's print and repr, Python lists, Mathematica's braces and MATLAB's literals."""

import re
from dataclasses import replace
from typing import Any

import numpy as np

from photonctl.core.errors import InputError
from photonctl.core.spelling import shown
from photonctl.targets.readers.entries import FORMULAS, join_words, parse_entry, why_not_entry
from photonctl.targets.readers.variables import MAX_TEXT_ENTRIES, Variable

_WRAPPER = r"(?:(?:\w{1,20}\.){0,3}[^\W\d]\w{0,40}\(\s{0,40})"
_HOLDER = re.compile(r"(?:array|matrix\w?|tensor|operator|unitary|qobj)$", re.IGNORECASE)
"""Names that are known to only hold their numbers."""
_OPERATION = re.compile(
    r"transp|conj|adjoint|dagger|hermitian|symmetric|triang|diag|inv(?:erse|$)|flip|revers|rot90|roll|kron"
    r"|reshape|permut|normali[sz]e|negat|^(?:matrix_?)?(?:expm?|logm?|sqrtm?|power|cos|sin)$"
    r"|^(?:add|append|apply|t|h|dag|abs2?|angle|real|imag|re|im|i?fft\w?|tri[lu]|qr|svd|polar|orth)$",
    re.IGNORECASE,
)
"""Names that change them."""
_CALL = re.compile(r"(?<!\w)([^\W\d]\w{0,40})\((?=\s{0,40}(?:[\[{]|[\w.]{1,60}\(\s{0,40}[\[{]))")
# Julia's `ComplexF64[` and `Matrix{ComplexF64}(`.
_ELEMENT_TYPE = re.compile(
    r"(?<!\w)(?:Complex(?:F[0-9]{2}|\{\w{1,12}\})?|Float[0-9]{2}|Int[0-9]{0,2}|Bool|Real|Number|Any)(?=\[)"
    r"|(?<=\w)\{(?:[\w, ]|\{\w{1,12}\}){1,60}\}(?=\()"
)
_LEAD = rf"(?:(?:Out\[[0-9]+\][:=]|([^\W\d][\w .]{{0,40}})[:=]=?)[ \t]{{0,9}})?{_WRAPPER}{{0,2}}"
_OPENING = re.compile(
    r"(?<!\w)(?!\[[0-9]+\])(?:[\[{]\s{0,40}(?:array\()?){1,4}[-+(\"']{0,3} ?(?:[0-9.]|[ij]\b|nan|sqrt)",
    re.IGNORECASE,
)
_FIRST = re.compile(rf"[ \t]*{_LEAD}", re.IGNORECASE)
_BETWEEN = re.compile(rf"[\s,;)>]*+(?://\s?MatrixForm\s*+)?{_LEAD}[\s,;]*+", re.IGNORECASE)
_COMMENT = re.compile(r"(?:#|%|//(?! ?[A-Z]\w+\s*$))[^\n]*|\(\*[^*]{0,2000}\*\)")
# A wrapper's keyword arguments, such as dtype=complex, device='cuda:0' or grad_fn=<MmBackward0>.
_OPTION = re.compile(
    r",\s{0,40}\w{1,40} ?= ?(?:<[^<>\n]{0,80}>|\([^()\n]{0,80}\)|[-+\w.:'\"]{1,80})(?=\s{0,40}[,)])"
)
_BRACKET = re.compile(r"[\[\]{}]")
_MAX_DEPTH = 4
_MAX_BRACKETS = 400_000


def read_brackets(text: str, name: str) -> list[Variable] | None:
    """None if the text holds no matrix in brackets."""
    if "[" not in text and "{" not in text:
        return None
    # Line ends are kept, so that messages can count lines.
    text = _OPTION.sub(_line_ends, _COMMENT.sub(_line_ends, text))
    text = _ELEMENT_TYPE.sub("", text)
    opening = _OPENING.search(text)
    if opening is None:
        return None
    start = text.rfind("\n", 0, opening.start()) + 1
    lead = text[start : opening.start()]
    if not _FIRST.fullmatch(lead):
        if "[[" not in opening[0] and "{{" not in opening[0] and "=" not in lead:
            return None  # a heading such as U[0,1], or a title
        raise _error(name, text, start, f"{shown(lead.strip())} stands before the matrix: {FORMULAS}")
    notes = _notes_of_calls(text, name)
    return [replace(one, notes=notes) for one in _Parser(text, name).variables(start)]


def _notes_of_calls(text: str, name: str) -> tuple[str, ...]:
    """Any name may be a constructor's. One that we do not know is never passed over in silence."""
    unknown = {}
    for call in _CALL.finditer(text):
        if _OPERATION.search(call[1]):
            raise _error(name, text, call.start(), f"{shown(call[0])} stands before the matrix: {FORMULAS}")
        if not _HOLDER.search(call[1]):
            unknown[call[1]] = (
                f"{shown(call[0])} was taken for a constructor, which leaves the numbers as they are"
            )
    return tuple(unknown.values())[:3]


def _line_ends(match: re.Match[str]) -> str:
    return "\n" * match[0].count("\n")


def _error(name: str, text: str, position: int, problem: str) -> InputError:
    return InputError(f"{name}:{text.count(chr(10), 0, position) + 1}: {problem}")


class _Parser:
    def __init__(self, text: str, name: str) -> None:
        self._text = text
        self._name = name
        self._entries = 0

    def variables(self, start: int) -> list[Variable]:
        if self._text.count("[") + self._text.count("{") > _MAX_BRACKETS:
            raise self._error(start, f"too large: the limit is {_MAX_BRACKETS:,} brackets")
        # Where `a -bj` can be one entry or two, the reading that gives a square is right.
        found = []
        for loose in (True, False):
            try:
                found.append(self._top_level(start, loose))
            except InputError:
                if not loose and not found:
                    raise
            if found and all(one.values.shape[-2:] == one.values.shape[-1:] * 2 for one in found[-1]):
                return found[-1]
        return found[0]

    def _top_level(self, position: int, loose: bool) -> list[Variable]:
        self._entries = 0
        named: dict[str, list[Any]] = {}
        label = ""
        start = position
        while True:
            bracket = _BRACKET.search(self._text, position)
            if bracket and self._text.endswith("Out", 0, bracket.start()):
                bracket = _BRACKET.search(
                    self._text, self._text.find("]", bracket.end()) + 1 or bracket.end()
                )
            gap = self._text[position : bracket.start() if bracket else None]
            if not (between := _BETWEEN.fullmatch(gap)):
                place = position + len(gap) - len(gap.lstrip())
                raise self._error(place, f"{shown(gap.strip())} stands outside the brackets: {FORMULAS}")
            if bracket is None:
                break
            label = (between[1] or label).strip()
            values, position = self._group(bracket.start(), 1, loose)
            named.setdefault(label, []).append(values)
        arrays = {
            key: parts[0] if len(parts) == 1 else self._joined(parts, start) for key, parts in named.items()
        }
        return [Variable(values, key) for key, values in arrays.items()]

    def _group(self, start: int, depth: int, loose: bool) -> tuple[Any, int]:
        """The array that opens at `start`, and the position after it."""
        if depth > _MAX_DEPTH or self._text[start] in "]}":
            raise self._error(start, "the brackets do not match, or are nested too deeply")
        parts: list[Any] = []
        position = start + 1
        while bracket := _BRACKET.search(self._text, position):
            gap = self._text[position : bracket.start()]
            closes = bracket[0] in "]}"
            if closes and not parts:
                return self._innermost(gap, position, depth, loose), bracket.end()
            if stray := re.sub(_WRAPPER, "", gap).strip(" \t\n,;)"):
                problem = f"{shown(stray)} stands between brackets: {FORMULAS}"
                problem = why_not_entry(stray) if "..." in stray else problem
                raise self._error(position + gap.find(stray[0]), problem)
            if closes:
                return self._joined(parts, start), bracket.end()
            part, position = self._group(bracket.start(), depth + 1, loose)
            if parts and part.shape != parts[0].shape:
                problem = f"{part.size} entries in these brackets, but {parts[0].size} in the first"
                raise self._error(bracket.start(), problem)
            parts.append(part)
        raise self._error(start, "this bracket is never closed: the file may be cut short")

    def _innermost(self, text: str, position: int, depth: int, loose: bool) -> Any:
        """In MATLAB's single pair of brackets, semicolons and line ends start new rows."""
        if depth > 1:
            return self._row(text.replace("\\\n", ""), position, loose)
        rows = [
            self._row(line[0].replace("...\n", " "), position + line.start(), loose)
            for line in re.finditer(r"(?:\.\.\.\n|[^;\n])++", text)
            if line[0].strip(" \t\n.")
        ]
        return rows[0] if len(rows) == 1 else self._joined(rows, position)

    def _row(self, text: str, position: int, loose: bool) -> Any:
        cells = text.strip().rstrip(",").split(",") if "," in text else join_words(text.split(), loose)
        self._entries += len(cells)
        if self._entries > MAX_TEXT_ENTRIES:
            raise self._error(position, f"too large: the limit for text is {MAX_TEXT_ENTRIES:,} entries")
        cells = [cell.strip().strip("'\"") for cell in cells]
        entries = list(map(parse_entry, cells))
        if None in entries:
            cell = cells[entries.index(None)]
            raise self._error(position + max(text.find(cell), 0), why_not_entry(cell))
        return np.array(entries, dtype=np.complex128)

    def _joined(self, parts: list[Any], position: int) -> Any:
        if len({part.shape for part in parts}) > 1:
            lengths = ", ".join(str(part.size) for part in parts[:12])
            raise self._error(position, f"the rows differ in length: {lengths}")
        return np.array(parts)

    def _error(self, position: int, problem: str) -> InputError:
        return _error(self._name, self._text, position, problem)
