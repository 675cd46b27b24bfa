"""Arguments that several verbs share."""

from __future__ import annotations

import math
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

if TYPE_CHECKING:
    from photonctl.core.chip.description import Chip


def _finite(value: float | None) -> float | None:
    if value is not None and not math.isfinite(value):
        raise typer.BadParameter("must be a finite number")
    return value


TARGET_HELP = "A file, haar:SEED, identity, dft, hadamard, permutation:2,0,1, or route:0=2,1=0."
DEFAULT_STORE = Path("runs")
"""A verb is given this very object if --store was left out, and an equal one for `--store runs`."""


def _mark_default(context: typer.Context, value: Path) -> Path:
    source = context.get_parameter_source("store")
    return DEFAULT_STORE if source and source.name == "DEFAULT" and value == DEFAULT_STORE else value


def chosen_store(given: Path, chip: Chip) -> Path:
    """That of --store, or else that of the chip's file."""
    from photonctl.config.chip_file import store_of

    return store_of(chip) if given is DEFAULT_STORE else given


ChipPath = Annotated[Path, typer.Argument(metavar="CHIP.yaml", help="The chip's description.")]
ChipPathUnlessServed = Annotated[
    Path | None,
    typer.Argument(metavar="CHIP.yaml", help="The chip's description. With --server it may be left out."),
]
Server = Annotated[
    str | None,
    typer.Option(metavar="URL", help="Have this daemon do it. Its token is taken from PHOTONCTL_TOKEN."),
]
StorePath = Annotated[
    Path,
    typer.Option(
        "--store",
        metavar="DIR",
        callback=_mark_default,
        help="Where runs and models are kept. It wins over the YAML's `store:`.",
    ),
]
AsJson = Annotated[bool, typer.Option("--json", help="Print one JSON object on standard output.")]
Tolerance = Annotated[
    float | None, typer.Option(min=0, callback=_finite, help="Exit with status 4 if the error is above this.")
]
Resume = Annotated[
    bool, typer.Option("--resume", help="Go on from the readings of a run that was cut short.")
]
NearestUnitary = Annotated[
    bool, typer.Option("--nearest-unitary", help="Take the nearest unitary to a target that is far from one.")
]
