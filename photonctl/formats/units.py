"""The units that the headings of a table may name."""

import re
import unicodedata
from typing import NamedTuple


class Unit(NamedTuple):
    symbol: str
    base: str
    factor: float = 1.0


_PREFIXES = {"": 1.0, "m": 1e-3, "u": 1e-6, "n": 1e-9, "p": 1e-12}
UNITS = {
    f"{prefix}{base}".lower(): Unit(f"{prefix}{base}".replace("u", "µ"), base, factor)
    for prefix, factor in _PREFIXES.items()
    for base in "VAW"
}
UNITS |= {"dbm": Unit("dBm", "dB"), "db": Unit("dB", "dB")}
UNITS |= dict.fromkeys(("au", "arb", "counts", "linear"), Unit("a.u.", ""))
UNITS |= {
    f"{long}{word}{plural}": UNITS[short + base]
    for long, short in (("", ""), ("milli", "m"), ("micro", "u"))
    for word, base in (("volt", "v"), ("amp", "a"), ("ampere", "a"), ("watt", "w"))
    for plural in ("", "s")
}


def find_unit(text: str) -> Unit | None:
    return UNITS.get(re.sub(r"[.\s]", "", folded(text)).strip("()[]"))


def folded(text: str) -> str:
    """In lower case, with `u` for the micro sign."""
    # The micro sign also arrives as æ (a DOS code page) and as Âµ (UTF-8 that was decoded twice).
    micro = re.sub("(?:Â?µ|μ|\u039c|æ)(?= ?[VAWvaw])", "u", text)
    # Any other letter before a unit is a prefix that cannot be read, so it must not vanish.
    return re.sub(r"[^\x00-\x7f](?=[vaw]\b)", "x", unicodedata.normalize("NFKC", micro).lower())
