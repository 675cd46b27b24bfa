"""Qontrol's binary frames and error lines."""

import re
import struct
from collections.abc import Sequence
from enum import IntEnum

FULL_CODE = 0xFFFF
_ALWAYS = 0x80
_VECTOR = 0x02


class Quantity(IntEnum):
    VOLTAGE = 0
    CURRENT = 1


ERROR_LINE = re.compile(r"E(\d\d):(\w\w)", re.ASCII)
TRIPS = frozenset({1, 2})
REFUSALS = frozenset({0, 10, 11, 12, 13})
"""These come in place of a reply. So do `LINE_FAULTS`; all others may come at any time."""
LINE_FAULTS = frozenset({14, 15})
_MEANINGS = {
    1: "over-voltage",
    2: "over-current",
    3: "power fault",
    4: "calibration fault",
    5: "output fault",
    10: "an unknown command",
    11: "a bad parameter",
    12: "no such channel",
    13: "a forbidden command",
    14: "buffer overflow",
    15: "serial fault",
    16: "internal fault",
    17: "SPI fault",
    18: "ADC fault",
    19: "I2C fault",
    30: "too many errors",
    31: "firmware trap",
    90: "that a module has just powered up",
}


def meaning(code: int) -> str:
    return _MEANINGS.get(code, "an unknown error")


def write_frame(quantity: Quantity, channel: int, codes: Sequence[int]) -> bytes:
    """Sets consecutive channels, from `channel` on."""
    if len(codes) == 1:
        return _frame(0, quantity, channel, codes)
    return _frame(_VECTOR, quantity, channel, [len(codes), *codes])


def _frame(flags: int, quantity: Quantity, channel: int, words: Sequence[int]) -> bytes:
    header = _ALWAYS | flags
    header |= header.bit_count() % 2
    return struct.pack(f">BBxH{len(words)}H", header, quantity, channel, *words)
