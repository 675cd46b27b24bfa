"""A cell as a number, with a decimal point or a decimal comma."""

import math
import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

from photonctl.core.spelling import plain_signs, shown

_NUMBER = re.compile(r"[+-]?(?:[0-9]+(?:[.,][0-9]*)?|[.,][0-9]+)(?:[eE][+-]?[0-9]+)?")
_GROUPED = re.compile(r"[+-]?[1-9][0-9]{0,2}([.,' ])[0-9]{3}(?:\1[0-9]{3})*(?:(?!\1)[.,][0-9]+)?")
_EITHER_WAY = re.compile(r"[+-]?[1-9][0-9]{0,2}([.,])[0-9]{3}")
_NO_READING = re.compile(r"|-+|[-+]?(?:nan|inf|infinity|∞)|#?n/?a|null|none|over\w*|ovl?d?|#[\w/]+[!?]")


def is_number(cell: str) -> bool:
    cell = plain_signs(cell)
    return bool(_NUMBER.fullmatch(cell) or _GROUPED.fullmatch(cell))


def is_no_reading(cell: str) -> bool:
    """Whether the cell is blank, or has one of the words that programs write for a missing number."""
    return bool(_NO_READING.fullmatch(plain_signs(cell).lower()))


@dataclass(frozen=True)
class NumberStyle:
    """How one table writes its numbers."""

    decimal_marks: frozenset[str]

    @classmethod
    def of(cls, cells: Iterable[str], commas_part_cells: bool = False) -> "NumberStyle":
        """From the numbers that can be read in one way only."""
        plain = map(plain_signs, cells)
        clear = "".join(cell for cell in plain if _NUMBER.fullmatch(cell) and not _EITHER_WAY.fullmatch(cell))
        seen = frozenset(mark for mark in ".," if mark in clear)
        return cls(seen or frozenset("." if commas_part_cells else ".,"))

    def number(self, cell: str) -> float:
        """NaN for no reading, but minus infinity as it is. Raises `ValueError`, which says what is wrong."""
        text = plain_signs(cell)
        if is_no_reading(text):
            return -math.inf if text.lower().startswith(("-inf", "-∞")) else math.nan
        if either := _EITHER_WAY.fullmatch(text):
            if either[1] not in self.decimal_marks:
                raise ValueError(f"'{text}' could be a decimal or thousands; write it like the other numbers")
        elif grouped := _GROUPED.fullmatch(text):
            text = text.replace(grouped[1], "")
        if not _NUMBER.fullmatch(text) or not math.isfinite(value := float(text.replace(",", "."))):
            raise ValueError(f"expected a number, not {shown(text)}")
        return value

    def plain_numbers(self, cells: Sequence[str]) -> list[float] | None:
        """A fast path for `number`. None unless all are finite numbers in the table's usual form."""
        text = "\n".join(cells)
        if self.decimal_marks == {","}:
            if "." in text:
                return None
            cells = text.replace(",", ".").split("\n")
        # `float` alone would also take 1_000, nan and the digits of other scripts.
        if "_" in text or not text.isascii():
            return None
        try:
            values = list(map(float, cells))
        except ValueError:
            return None
        return values if math.isfinite(sum(values)) else None
