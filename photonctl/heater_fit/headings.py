"""What quantity and unit a column's heading names."""

import re
from typing import Literal, NamedTuple, TypeAlias

from photonctl.formats.table_file import heading_key
from photonctl.formats.units import Unit, folded, split_unit

Quantity: TypeAlias = Literal["voltage", "current", "power", "optical"]
"""`power` is the heater's electrical power."""


_LIGHT = re.compile(
    r"opt|light|transm|intens|photo|detect|signal|counts|count rate|\b(?:pd|det|popt)[0-9]*\b"
)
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
    words = re.findall(r"[a-z]+[0-9]*", folded(cell).replace("a.u", "au"))
    name = " ".join(words)
    _, unit_text, unit, bracketed = split_unit(cell)
    letters = unit_text.lower()
    is_label = len(words) == 1 or (letters == "a" and re.search("volt|power", name))
    if not bracketed and letters in ("a", "w", "amp", "na", "pa") and is_label:
        unit = None  # more likely a label than a unit, as in `Voltage A`
    if unit is not None and unit.base in ("s", "m", "rad"):
        unit = None  # no quantity of a sweep has these
    in_decibels = unit is not None and unit.in_decibels
    base = unit.base if unit else None
    if _BYSTANDER.search(name):
        return Heading(None, unit)
    at_port = base not in ("V", "A") and _PORT.search(name) and not re.search("volt|curr", name)
    from_detector = base in ("V", "A") and "power" in words and not re.search("volt|curr|suppl", name)
    if in_decibels or _LIGHT.search(name) or at_port or from_detector:
        return Heading("optical", unit)
    if base == "V" or (base is None and re.search(r"volt|^v\b", name)):
        return Heading("voltage", unit)
    if base == "A" or (base is None and re.search(r"curr|^i\b", name)):
        return Heading("current", unit)
    if base == "W" or re.search(r"power|^p\b", name):
        return Heading("power" if _HEAT.search(name) else "watts", unit)
    return Heading(None, unit)
