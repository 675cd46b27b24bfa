"""How people spell things, and how messages quote them."""

from collections.abc import Iterable, Sequence
from difflib import get_close_matches

_PLAIN: dict[int, str | None] = {
    **dict.fromkeys((0x2212, 0x2010, 0x2011, 0x2012, 0x2013, 0x2014, 0xFE63), "-"),
    **dict.fromkeys((0xA0, *range(0x2000, 0x200B), 0x202F, 0x3000), " "),
    **dict.fromkeys((0xAD, *range(0x200B, 0x2010), *range(0x202A, 0x202F), 0x2060), None),
    **{full_width: chr(full_width - 0xFEE0) for full_width in range(0xFF01, 0xFF5F)},
    0x2019: "'",
}


def did_you_mean(word: str, choices: Iterable[str]) -> str:
    """A clause to append to a message, or nothing when no choice is close."""
    close = closest(word, choices)
    return "" if close is None else f"; did you mean '{close}'?"


def closest(word: str, choices: Iterable[str], cutoff: float = 0.5) -> str | None:
    by_lower = {choice.lower(): choice for choice in choices}
    close = get_close_matches(word.lower()[:100], by_lower, n=1, cutoff=cutoff)
    return by_lower[close[0]] if close else None


def plain_signs(text: str) -> str:
    """With the minus signs, spaces and digits of word processors as ASCII, and invisible marks removed."""
    return text if text.isascii() else text.translate(_PLAIN)


def shown(text: object) -> str:
    """Quoted for a message, and cut if it is long."""
    text = str(text)
    return f"'{text[:57]}...'" if len(text) > 60 else f"'{text}'"


def name_some(names: Sequence[str]) -> str:
    most = 8
    return ", ".join(names[:most]) + (f" and {len(names) - most} more" if len(names) > most else "")
