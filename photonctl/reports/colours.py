"""Colour scales, and pictures that a page can hold inline."""

import base64
import io
import math
from dataclasses import dataclass
from typing import Self, TypeAlias

import numpy as np
from numpy.typing import NDArray
from PIL import Image

from photonctl.core.arrays import Reals

Pixels: TypeAlias = NDArray[np.uint8]
Palette: TypeAlias = tuple[str, ...]

# Each runs evenly in lightness (the two-sided one from its middle), so that it reads without colour vision.
BLUES: Palette = ("f4f8fc", "b9d5ec", "62a0d2", "2563a8", "0b2a5b")
HEAT: Palette = ("fff8e1", "fdd27a", "f58a3c", "c93a32", "641036")
PURPLES: Palette = ("faf7fb", "dcc3e3", "b57fc4", "833f9c", "42125a")
TWO_SIDED: Palette = ("1c4f96", "74a9d8", "f5f4f0", "eb9a66", "a3301c")
CYCLIC: Palette = ("3b2a55", "3f6bb8", "7cc0cf", "e9e6cf", "eba552", "bb4149", "3b2a55")

INK = "#1b2430"
MUTED = "#5b6675"
LINE = "#9aa5b3"
UNKNOWN = "#d5d9df"
LIMITED = "#0b7fab"
FAULT = "#d1135a"


@dataclass(frozen=True)
class Scale:
    palette: Palette
    low: float
    high: float

    @classmethod
    def covering(cls, palette: Palette, values: Reals, least_top: float) -> Self:
        """From zero to a round end past every finite value. `least_top` keeps noise from filling it."""
        top = float(values[np.isfinite(values)].max(initial=least_top))
        step = round_step(top / 10)
        return cls(palette, 0.0, math.ceil(top / step - 1e-6) * step)

    @classmethod
    def around(cls, centre: float, values: Reals, least_reach: float) -> Self:
        reach = cls.covering(TWO_SIDED, np.abs(values - centre), least_reach).high
        return cls(TWO_SIDED, centre - reach, centre + reach)

    def position(self, values: Reals) -> Reals:
        """From 0 at the low end to 1 at the high end."""
        return np.asarray(np.clip((values - self.low) / (self.high - self.low), 0, 1))

    def rgba(self, values: Reals, opacity: Reals | float = 1.0) -> Pixels:
        """A value that is not finite is grey."""
        stops = np.array([list(bytes.fromhex(colour)) for colour in self.palette])
        known = np.isfinite(values)
        places = np.linspace(0, 1, len(stops))
        position = self.position(np.where(known, values, self.low))
        pixels = np.empty((*values.shape, 4), dtype=np.uint8)
        for channel, grey in enumerate(bytes.fromhex(UNKNOWN[1:])):
            pixels[..., channel] = np.where(
                known, np.interp(position, places, stops[:, channel]), grey
            ).round()
        pixels[..., 3] = np.round(255 * np.nan_to_num(opacity))
        return pixels

    def ticks(self) -> dict[float, str]:
        if self.palette == CYCLIC:
            return dict(
                zip(np.linspace(-np.pi, np.pi, 5).tolist(), ("−π", "−π/2", "0", "π/2", "π"), strict=True)
            )
        span = self.high - self.low
        # Small values have long labels.
        step = round_step(span / (5 if span > 0.005 else 3))
        first = math.ceil(self.low / step - 1e-6)
        last = math.floor(self.high / step + 1e-6)
        return {k * step: f"{k * step:.6g}".replace("-", "−") for k in range(first, last + 1)}


def round_step(least: float) -> float:
    """The smallest of 1, 2, 5, 10, 20… that is no less than `least`."""
    power = 10.0 ** math.floor(math.log10(least))
    return next(factor * power for factor in (1, 2, 5, 10) if factor * power >= least * (1 - 1e-9))


def css_colours(pixels: Pixels) -> list[str]:
    return [f"#{pixel.tobytes().hex()}" for pixel in pixels.reshape(-1, 4)]


def png_element(pixels: Pixels, x: float, y: float, width: float, height: float) -> str:
    """An SVG image of hard-edged pixels, stretched over that box."""
    buffer = io.BytesIO()
    Image.fromarray(pixels).save(buffer, "PNG")
    return (
        f'<image x="{x:g}" y="{y:g}" width="{width:g}" height="{height:g}" preserveAspectRatio="none" '
        f'style="image-rendering:pixelated" href="data:image/png;base64,'
        f'{base64.b64encode(buffer.getvalue()).decode()}"/>'
    )
