"""One complex number, as any of the usual programs writes it. Nothing is evaluated."""

import re
from collections.abc import Sequence

from photonctl.core.spelling import shown

_REAL = r"(?:[0-9]+(?:\.[0-9]*)?|\.[0-9]+)(?:e[+-]?[0-9]+)?"
_UNIT = r"(?:im|[ij])"
_PLAIN = re.compile(rf"([+-]?{_REAL})(?: ?([+-]) ?({_REAL})[ *]?{_UNIT})?")
_TERM = re.compile(rf" *([+-]?) *(-?) *(?:{_UNIT} *\*? *({_REAL})|({_REAL})( *\*? *{_UNIT})?|{_UNIT}) *")
_POWER_OF_TEN = re.compile(r"(?<=[0-9.])(?:\*\^|[df]| ?[*×x] ?10\^)(?:\(([+-]?[0-9]+)\)|([+-]?[0-9]+))")
_INNER_SIGN = re.compile(r"[0-9.`][+-]")
_PRECISION_MARK = re.compile(r"`+[0-9.]*")
_FORMULA = re.compile(r"sqrt|√|exp|cos|sin|\bpi\b|π|[0-9ij)\]] ?[/^*] ?[-0-9(a-z]", re.IGNORECASE)
_MISSING = re.compile(r"[-+(]*(?:nan|inf|infinity|indeterminate|n/?a|null|none)(?![a-hk-z])|#", re.IGNORECASE)

FORMULAS = "formulas are not read; write the numbers out (in Mathematica, with N[...])"


def parse_entry(cell: str) -> complex | None:
    """None if it is no number. A comma is a decimal mark: the cells have been split already."""
    text = cell.lower().rstrip(",;").replace(",", ".")
    if text.startswith("(") and text.endswith(")"):
        text = text[1:-1]
    if plain := _PLAIN.fullmatch(text.replace("*^", "e")):
        return complex(float(plain[1]), float(plain[2] + plain[3]) if plain[2] else 0.0)
    if len(text) > 200:
        return None
    text = _POWER_OF_TEN.sub(lambda power: f"e{power[1] or power[2]}", _PRECISION_MARK.sub("", text))
    text = " ".join(text.split())
    parts: dict[bool, float] = {}
    position = 0
    while term := _TERM.match(text, position):
        sign, second_sign, after_unit, size, unit = term.groups()
        imaginary = size is None or unit is not None
        if imaginary in parts or (parts and not sign):
            return None
        parts[imaginary] = float(after_unit or size or 1) * (-1) ** (sign + second_sign).count("-")
        position = term.end()
    return complex(parts.get(False, 0), parts.get(True, 0)) if parts and position == len(text) else None


def join_words(words: Sequence[str], loose: bool) -> list[str]:
    """Entries from words that blanks have separated, as in `a + b i`.

    `a -bj` and `b i` can be one entry or two. With `loose` they are one.
    """
    cells: list[str] = []
    for word in words:
        last = cells[-1] if cells else ""
        if not last or not word or len(last) > 200:
            joins = False
        elif word in ("+", "-", "*", ")") or last[-1] in "+-*(":
            joins = True
        elif last[-1] in "ijIJm)":
            joins = False
        elif word.rstrip(")").lower() in ("i", "j", "im"):
            joins = loose or last[0] == "(" or bool(_INNER_SIGN.search(last))
        else:
            imaginary = word[0] in "+-" and word.rstrip(")")[-1] in "ijIJm" and not _INNER_SIGN.search(word)
            joins = imaginary and (loose or last[0] == "(")
        if joins:
            cells[-1] += word
        else:
            cells.append(word)
    return cells


def meant_as_entry(cell: str) -> bool:
    """Whether a cell that is no number looks like a try at one, and not like a word of a title."""
    return bool(
        not cell or re.match(r"[-+(]*[0-9]*[.,][0-9]", cell) or _MISSING.match(cell) or _is_formula(cell)
    )


def why_not_entry(cell: str) -> str:
    if not cell:
        return "an entry is missing"
    if "..." in cell or "…" in cell:
        return "entries were left out with '...' when the matrix was printed; save it with numpy.save"
    return f"{shown(cell)} is no number" + (f": {FORMULAS}" if _is_formula(cell) else "")


def _is_formula(cell: str) -> bool:
    return bool(_FORMULA.search(cell)) and bool(re.search(r"[0-9]", cell))
