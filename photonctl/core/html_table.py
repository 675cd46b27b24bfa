"""A small table of text for a notebook."""

from collections.abc import Iterable
from html import escape

_LEFT = 'style="text-align: left"'


def html_table(title: str, rows: Iterable[tuple[str, str]]) -> str:
    cells = "".join(
        f"<tr><th {_LEFT}>{escape(name)}</th><td {_LEFT}>{escape(text)}</td></tr>" for name, text in rows
    )
    # The classes keep Jupyter from taking text between dollar signs for mathematics.
    plain = 'class="tex2jax_ignore mathjax_ignore"'
    return f"<div {plain}><strong>{escape(title)}</strong><table>{cells}</table></div>"
