"""What quantity and unit a column's heading names."""

import re
import unicodedata
from typing import Literal, NamedTuple, TypeAlias

Quantity: TypeAlias = Literal["voltage", "current", "power", "optical"]
"""`power` is the heater's electrical power."""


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

_LIGHT = re.compile(r"opt|light|transm|intens|photo|detect|signal|counts|\b(?:pd|det|popt)[0-9]*\b")
_HEAT = re.compile(r"heat|elec|dissip|driv|appl|joule|\b(?:pel|el|ph)\b")
_PORT = re.compile(r"\b(?:p?out|output|bar|cross|drop|thru|through)[0-9]*\b")
_BYSTANDER = re.compile(r"laser|limit|complian|sigma|\b(?:ref|reference|input|std|sd|stdev|err|error|dark)\b")


class Heading(NamedTuple):
    quantity: Quantity | Literal["watts"] | None
    """`watts` is a power that could be the light's or the heater's."""
    unit: Unit | None


def find_unit(text: str) -> Unit | None:
    return UNITS.get(re.sub(r"[.\s]", "", _folded(text)).strip("()[]"))


def read_heading(cell: str) -> Heading:
    text = _folded(cell[:200]).replace("a.u", "au")
    words = re.findall(r"[a-z]+[0-9]*", text)
    bracketed = [unit for part in re.findall(r"[(\[]([^()\[\]]*)[)\]]", text) if (unit := find_unit(part))]
    # In `currentmA`, only the capitals show where the unit starts.
    glued = re.search(r"(?i:voltage|current|power)([mun]?[VAW]|dBm)$", cell[-200:])
    # Tools that make words of `current_mA` give `Current M A`.
    split = len(words) > 2 and words[-2] in ("m", "u", "n", "d", "milli", "micro")
    last = "".join(words[-2:] if split else words[-1:])
    unit = bracketed[-1] if bracketed else find_unit(glued[1] if glued else last)
    name = " ".join(words)
    if (
        not bracketed
        and last in ("a", "w", "amp", "na", "pa")
        and (len(words) == 1 or (last == "a" and re.search("volt|power", name)))
    ):
        unit = None  # more likely a label than a unit, as in `Voltage A`
    base = unit.base if unit else None
    if _BYSTANDER.search(name):
        return Heading(None, unit)
    at_port = base not in ("V", "A") and _PORT.search(name) and not re.search("volt|curr", name)
    from_detector = base in ("V", "A") and "power" in words and not re.search("volt|curr|suppl", name)
    if base == "dB" or _LIGHT.search(name) or at_port or from_detector:
        return Heading("optical", unit)
    if base == "V" or (base is None and re.search(r"volt|^v\b", name)):
        return Heading("voltage", unit)
    if base == "A" or (base is None and re.search(r"curr|^i\b", name)):
        return Heading("current", unit)
    if base == "W" or re.search(r"power|^p\b", name):
        return Heading("power" if _HEAT.search(name) else "watts", unit)
    return Heading(None, unit)


def _folded(text: str) -> str:
    # The micro sign also arrives as æ (a DOS code page) and as Âµ (UTF-8 that was decoded twice).
    micro = re.sub("(?:Â?µ|μ|\u039c|æ)(?= ?[VAWvaw])", "u", text)
    # Any other letter before a unit is a prefix that cannot be read, so it must not vanish.
    return re.sub(r"[^\x00-\x7f](?=[vaw]\b)", "x", unicodedata.normalize("NFKC", micro).lower())
