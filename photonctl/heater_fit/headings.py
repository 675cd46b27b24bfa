"""What quantity and unit a column's heading names."""

import re
from typing import Literal, NamedTuple, TypeAlias

from photonctl.formats.table_file import heading_key
from photonctl.formats.units import Unit, find_unit, folded

Quantity: TypeAlias = Literal["voltage", "current", "power", "optical"]
"""`power` is the heater's electrical power."""


_LIGHT = re.compile(r"opt|light|transm|intens|photo|detect|signal|counts|\b(?:pd|det|popt)[0-9]*\b")
_HEAT = re.compile(r"heat|elec|dissip|driv|appl|joule|\b(?:pel|el|ph)\b")
_PORT = re.compile(r"\b(?:p?out|output|bar|cross|drop|thru|through)[0-9]*\b")
_BYSTANDER = re.compile(r"laser|limit|complian|sigma|\b(?:ref|reference|input|std|sd|stdev|err|error|dark)\b")
_LOSS = re.compile(r"loss|atten|absor[bp]|(?<![a-z])il(?![a-z])")
_SQUARE = re.compile(
    r"\s?(?:\^\{?2\}?|\*\*2|²)|(?<=[(\[]V)2(?=[)\]])|[ _]?squared?|[ _]sq(?![a-z])", re.IGNORECASE
)
_HEATER_LABEL = re.compile(
    r"(?:dac)?(?:ch|chan|channel|pin|heater|(?:phase)?shifter|mzi|device|dut)(?:id|no|nr|number|index|name)?"
)


class Heading(NamedTuple):
    quantity: Quantity | Literal["watts"] | None
    """`watts` is a power that could be the light's or the heater's."""
    unit: Unit | None


def names_loss(cell: str) -> bool:
    return bool(_LOSS.search(folded(cell[:200])))


def names_heater(cell: str) -> bool:
    """Whether the column says which heater each row is of."""
    return bool(_HEATER_LABEL.fullmatch(heading_key(cell)))


def names_square(cell: str) -> bool:
    return bool(_SQUARE.search(cell[:200]))


def without_square(cell: str) -> str:
    return _SQUARE.sub("", cell)


def read_heading(cell: str) -> Heading:
    """Of a square, such as `V^2`, the quantity and the unit of its root."""
    cell = without_square(cell[:200])
    text = folded(cell).replace("a.u", "au")
    words = re.findall(r"[a-z]+[0-9]*", text)
    bracketed = [unit for part in re.findall(r"[(\[]([^()\[\]]*)[)\]]", text) if (unit := find_unit(part))]
    # In `currentmA`, only the capitals show where the unit starts.
    glued = re.search(r"(?i:voltage|current|power)([mun]?[VAW]|dBm)$", cell)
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
