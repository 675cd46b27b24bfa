"""One measured figure and the bound that it should meet."""

from dataclasses import dataclass
from typing import Any


@dataclass(frozen=True)
class Figure:
    name: str
    value: float
    at_most: float | None = None
    at_least: float | None = None
    detail: str = ""
    plotted: dict[str, Any] | None = None
    """Numbers behind it, for the manual's plots."""

    @property
    def met(self) -> bool:
        below = self.at_most is None or self.value <= self.at_most
        return below and (self.at_least is None or self.value >= self.at_least)

    def row(self) -> str:
        """As a row of a Markdown table."""
        bounds = [
            f"{sign} {x:.4g}" for sign, x in (("≥", self.at_least), ("≤", self.at_most)) if x is not None
        ]
        bound = ", ".join(bounds) + ("" if self.met else " **missed**")
        value = f"{self.value:.0f}" if abs(self.value) >= 100 else f"{self.value:.3g}"
        return f"| {self.name} | {value} | {bound} | {self.detail} |"
