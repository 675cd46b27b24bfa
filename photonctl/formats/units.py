"""The one grammar of units: those that a heading may name, and where in it they may stand."""

import math
import re
import unicodedata
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from photonctl.core.arrays import Reals

OVERLOAD = 1e30
"""SCPI instruments give 9.9e37 for an overload."""
_MOST_DB = 400
"""Keeps an overload in decibels finite."""


class Unit(NamedTuple):
    symbol: str
    base: str
    """V, A, W, Hz, s, rad or m; or nothing, for a ratio or a count."""
    factor: float = 1.0
    """In the base. For decibels, what 0 dB is."""

    @property
    def in_decibels(self) -> bool:
        return self.symbol.startswith("dB")

    def in_base(self, values: Reals) -> Reals:
        linear = 10 ** (np.minimum(values, _MOST_DB) / 10) if self.in_decibels else values
        return linear * self.factor


class Heading(NamedTuple):
    name: str
    """As it was typed, without the unit. A heading may be only a unit."""
    unit_text: str = ""
    """As it was typed. In brackets at the end, it may be no unit that we know."""
    unit: Unit | None = None
    bracketed: bool = False


_PREFIXES = {"": 1.0, "m": 1e-3, "u": 1e-6, "n": 1e-9, "p": 1e-12}
UNITS = {
    f"{prefix}{base}".lower(): Unit(f"{prefix}{base}".replace("u", "µ"), base, factor)
    for prefix, factor in _PREFIXES.items()
    for base in "VAWsm"
    if prefix + base not in ("pm", "ps")
}
"""By their spelling in lower case, so `MW` is a milliwatt and `mhz` a megahertz."""
UNITS |= {
    f"{prefix}{word}".lower(): Unit(f"{prefix}Hz", "Hz", factor)
    for prefix, factor in (("", 1.0), ("k", 1e3), ("M", 1e6))
    for word in ("Hz", "cps", "counts/s", "cts/s", "c/s")
}
UNITS |= {
    f"{long}{word}{plural}": UNITS[short + base]
    for long, short in (("", ""), ("milli", "m"), ("micro", "u"))
    for word, base in (("volt", "v"), ("amp", "a"), ("ampere", "a"), ("watt", "w"), ("second", "s"))
    for plural in ("", "s")
}
UNITS |= {
    word: unit
    for words, unit in {
        "dbm": Unit("dBm", "W", 1e-3),
        "dbw": Unit("dBW", "W"),
        "db": Unit("dB", ""),
        "au arb arbunits count counts cts linear lin norm normalised normalized": Unit("a.u.", ""),
        "% percent": Unit("%", "", 0.01),
        "1/s": UNITS["hz"],
        "sec secs": UNITS["s"],
        "min mins minutes": Unit("min", "s", 60.0),
        "h hr hrs hours": Unit("h", "s", 3600.0),
        "days": Unit("days", "s", 86400.0),
        "micron microns": UNITS["um"],
        "rad radian radians": Unit("rad", "rad"),
        "mrad": Unit("mrad", "rad", 1e-3),
        "deg degree degrees °": Unit("deg", "rad", math.pi / 180),
        "pi π pirad πrad": Unit("π rad", "rad", math.pi),
    }.items()
    for word in words.split()
}

_BRACKETS = re.compile(r"[(\[]([^()\[\]]*)[)\]]")
# In `currentmA`, only the capitals show where the unit starts.
_GLUED = re.compile(r"(.*(?i:voltage|current|power))([mun]?[VAW]|dBm)")
# Tools that make words of `current_mA` give `Current M A`.
_SPLIT = re.compile(r"(.*\w)[\W_]+((?:[mund]|milli|micro)[\W_]+[a-z]+)[\W_]*", re.IGNORECASE)
_PHRASE = re.compile(r"(.*[\W_])(a\.u\.?|[a-z]+/s|%)", re.IGNORECASE)
# A letter that could not be decoded may be a prefix, so it does not end the name.
_LAST_WORD = re.compile(r"(.*[\x00-/:-@\[-`{-~])([^\W\d_]+)[\W_]*")
_NUMBER_AND_WORD = re.compile(r"(.{0,40}[0-9.]) ?([^\d\s.]{1,12})")
_WIDE_BRACKETS = str.maketrans("\uff08\uff09\uff3b\uff3d\u3010\u3011", "()[][]")
"""As Chinese and Japanese keyboards type them."""
_LONGEST_HEADING = 300


def find_unit(text: str) -> Unit | None:
    return UNITS.get(re.sub(r"[.\s_]", "", folded(text)).strip("()[]"))


def split_unit(heading: str) -> Heading:
    """Reads `Power (mW)`, `P [mW] max`, `power_mW`, `P/mW`, `P in mW`, `powermW` and `mW` alike."""
    return next(unit_splits(heading), Heading(heading.strip()))


def unit_splits(heading: str) -> Iterator[Heading]:
    """Every way to part a name from a unit, the likeliest first: `arm_m_V` may be `arm_m` in volts."""
    text = _with_plain_micro(heading.strip()[:_LONGEST_HEADING]).translate(_WIDE_BRACKETS)
    brackets = list(_BRACKETS.finditer(text))
    for bracket in reversed(brackets):
        if unit := find_unit(bracket[1]):
            name = text[: bracket.start()].rstrip() + text[bracket.end() :]
            yield Heading(name, bracket[1].strip(), unit, bracketed=True)
    if unit := find_unit(text):
        yield Heading("", text, unit)
    for form in (_GLUED, _PHRASE, _SPLIT, _LAST_WORD):
        if (parts := form.fullmatch(text)) and (unit := find_unit(parts[2])):
            yield Heading(re.sub(r"(?: in)?[ _/,]+$", "", parts[1]), parts[2], unit)
    if brackets and brackets[-1].end() == len(text) and not find_unit(brackets[-1][1]):
        yield Heading(text[: brackets[-1].start()].rstrip(), brackets[-1][1].strip(), bracketed=True)


def without_unit(cell: str, heading: str) -> str:
    """`6.5 V` under `Voltage (V)` is 6.5. Any other unit stays, so that the cell is refused."""
    parts = _NUMBER_AND_WORD.fullmatch(cell)
    unit = find_unit(parts[2]) if parts else None
    return parts[1] if parts and unit and unit == split_unit(heading).unit else cell


def with_unit(heading: str, unit_text: str) -> str:
    """For a unit that a file gives apart from the heading."""
    unit_text = unit_text.strip("()[]- ")
    if not unit_text or heading.endswith((f"({unit_text})", f"[{unit_text}]")):
        return heading
    return f"{heading} ({unit_text})".lstrip()


def folded(text: str) -> str:
    """In lower case, with `u` for the micro sign."""
    micro = _with_plain_micro(text).replace("µ", "u")
    # Any other letter before a unit is a prefix that cannot be read, so it must not vanish.
    return re.sub(r"[^\x00-\x7f](?=[vaw]\b)", "x", unicodedata.normalize("NFKC", micro).lower())


def _with_plain_micro(text: str) -> str:
    """The micro sign also arrives as æ (a DOS code page) and as Âµ (UTF-8 that was decoded twice)."""
    return text if text.isascii() else re.sub("(?:Âµ|μ|\u039c|æ)(?= ?[VAWvaw]|[MSms]\\b)", "µ", text)
