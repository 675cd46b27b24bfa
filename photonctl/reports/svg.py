"""The few SVG elements that the drawings share. All text is escaped here."""

import re
from collections.abc import Iterable

from markupsafe import Markup, escape

from photonctl.reports.colours import MUTED, round_step

_FONTS = "system-ui, 'Segoe UI', Helvetica, Arial, sans-serif"
_NOT_XML = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufffe\uffff]")


def picture(width: float, height: float, description: str, parts: Iterable[str]) -> Markup:
    body = "\n".join(parts)
    return Markup(
        f'<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 {width:.0f} {height:.0f}" width="{width:.0f}" '
        f'height="{height:.0f}" role="img" aria-label="{_escaped(description)}" font-family="{_FONTS}" '
        f'font-size="12" text-anchor="middle">\n{body}\n</svg>'
    )


def text(x: float, y: float, words: object, anchor: str = "", fill: str = MUTED, style: str = "") -> str:
    """Centred on `y`, and on `x` unless `anchor` is "start" or "end"."""
    attributes = (f' text-anchor="{anchor}"' if anchor else "") + (f" {style}" if style else "")
    return f'<text x="{x:.1f}" y="{y:.1f}" dy=".35em" fill="{fill}"{attributes}>{_escaped(words)}</text>'


def upright_text(x: float, y: float, words: str) -> str:
    return text(x, y, words, style=f'transform="rotate(-90 {x:.1f} {y:.1f})"')


def box(x: float, y: float, width: float, height: float, style: str, tooltip: str = "") -> str:
    start = f'<rect x="{x:.1f}" y="{y:.1f}" width="{width:.1f}" height="{height:.1f}" {style}'
    return f"{start}><title>{_escaped(tooltip)}</title></rect>" if tooltip else f"{start}/>"


def stroke(path: str, colour: str, width: float = 1.0) -> str:
    return f'<path d="{path}" fill="none" stroke="{colour}" stroke-width="{width:g}" stroke-linecap="round"/>'


def labelled(count: int, pitch: float, room: float) -> range:
    """Which of `count` things, `pitch` apart, get a label that needs `room`."""
    return range(0, count, max(1, round(round_step(room / pitch))))


def _escaped(words: object) -> str:
    """One character that XML forbids would make a browser refuse a whole SVG file."""
    return escape(_NOT_XML.sub("\ufffd", str(words)))
