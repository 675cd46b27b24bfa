"""`photonctl set` and `photonctl read`."""

from __future__ import annotations

import math
import re
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from photonctl.cli import options
from photonctl.cli.output import print_json, show_runs
from photonctl.cli.site import Site
from photonctl.core.errors import InputError
from photonctl.core.spelling import plain_signs, shown

if TYPE_CHECKING:
    from photonctl.core.chip.description import Chip

_KINDS = ("drives", "phases_rad", "splits")
"""In Python an earlier one wins over a later one."""
_WORDS = {"off": ("drives", 0.0), "bar": ("splits", 0.0), "cross": ("splits", 1.0), "50:50": ("splits", 0.5)}
_UNITS = {
    "rad": ("phases_rad", 1.0),
    "pi": ("phases_rad", math.pi),
    "π": ("phases_rad", math.pi),
    "deg": ("phases_rad", math.pi / 180),
    "°": ("phases_rad", math.pi / 180),
    "%": ("splits", 0.01),
}
_DRIVE_UNITS = {"V": {"v": 1.0, "mv": 1e-3}, "A": {"a": 1.0, "ma": 1e-3}}
_QUANTITY = re.compile(r"(?P<number>[-+]?(?:\d+\.?\d*|\.\d+)(?:e[-+]?\d+)?)?\s*(?P<unit>.*)", re.ASCII)


def set_(
    words: Annotated[
        list[str],
        typer.Argument(
            metavar="CHIP.yaml HEATER=VALUE...",
            help="A value is 3V, 2mA, off; 1.2rad, 0.5pi, 90deg; or bar, cross, 50:50, 30% (that crosses). "
            "A name may hold *, and a later entry wins. With --server the file may be left out.",
        ),
    ],
    store: options.StorePath = options.DEFAULT_STORE,
    server: options.Server = None,
    as_json: options.AsJson = False,
) -> None:
    """Set single heaters by drive or by phase, or single MZIs by their split."""
    has_file = "=" not in words[0] or words[0].lower().endswith((".yaml", ".yml"))
    site = Site(Path(words[0]) if has_file else None, store, server)
    wanted = _entries(site.any_chip, words[has_file:])
    with site.verbs() as controller:
        run = controller.set(*(wanted[kind] or None for kind in _KINDS))
    show_runs([run], as_json)


def read(
    chip_path: options.ChipPathUnlessServed = None,
    port: Annotated[
        int | None, typer.Option("--input", metavar="PORT", help="Light this input, and leave it lit.")
    ] = None,
    store: options.StorePath = options.DEFAULT_STORE,
    server: options.Server = None,
    as_json: options.AsJson = False,
) -> None:
    """Read every connected output once. No heater moves."""
    import numpy as np

    from photonctl.calibration.measuring.powers import as_powers
    from photonctl.control.verbs.read import readouts_as_json

    site = Site(chip_path, store, server)
    with site.verbs() as controller:
        values = controller.read(port)
    if as_json:
        return print_json(readouts_as_json(values))
    has_phase = np.iscomplexobj(values)
    print("output  power" + ("        phase (rad)" if has_phase else ""))
    for output in site.any_chip.seen_outputs:
        phase = f"{np.angle(values[output]):+.3f}" if has_phase else ""
        print(f"{output:<8}{as_powers(values)[output]:<13.6g}{phase}".rstrip())


def quantity(chip: Chip, text: str) -> tuple[str, float]:
    """Which of the three kinds of value it is, and the value in that kind's unit."""
    plain = plain_signs(text).strip().lower()
    if plain in _WORDS:
        return _WORDS[plain]
    units = _UNITS | {unit: ("drives", factor) for unit, factor in _DRIVE_UNITS[chip.drive_unit].items()}
    found = _QUANTITY.fullmatch(plain)
    if found is None or found["unit"] not in units or not (found["number"] or found["unit"] in ("pi", "π")):
        drive = "3V" if chip.drive_unit == "V" else "2mA"
        raise InputError(
            f"{shown(text)} is no value for a heater of this {chip.heaters.drive}-driven chip: give a drive "
            f"({drive}, off), a phase (1.2rad, 0.5pi, 90deg) or a split (bar, cross, 50:50, 30%)"
        )
    kind, factor = units[found["unit"]]
    return kind, float(found["number"] or 1) * factor


def _entries(chip: Chip, words: list[str]) -> dict[str, dict[str, float]]:
    """The arguments of `set`, such that a later word wins whatever its kind."""
    from photonctl.control.wishes import wishes_of

    if not words:
        raise InputError(f"there is nothing to set: add HEATER=VALUE, as in {chip.heater_names[0]}=1.2rad")

    def heaters_of(kind: str, name: str) -> set[int]:
        return {*wishes_of(chip, *({name: 0} if one == kind else None for one in _KINDS))[_KINDS.index(kind)]}

    wanted: dict[str, dict[str, float]] = {kind: {} for kind in _KINDS}
    for word in words:
        name, equals, text = word.rpartition("=")
        if not equals:
            raise InputError(f"{shown(word)} is not of the form HEATER=VALUE. Put a name with * in quotes")
        kind, value = quantity(chip, text)
        taken = heaters_of(kind, name)
        for stronger in _KINDS[: _KINDS.index(kind)]:
            kept: dict[str, float] = {}
            for earlier, its_value in wanted[stronger].items():
                heaters = heaters_of(stronger, earlier)
                left = [chip.heater_names[heater] for heater in sorted(heaters - taken)]
                for one in left if heaters & taken else [earlier]:
                    kept.pop(one, None)
                    kept[one] = its_value
            wanted[stronger] = kept
        wanted[kind].pop(name, None)
        wanted[kind][name] = value
    return wanted


COMMANDS = (set_, read)
