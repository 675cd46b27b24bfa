"""Arguments that several verbs share."""

import math
from pathlib import Path
from typing import Annotated

import typer


def _finite(value: float | None) -> float | None:
    if value is not None and not math.isfinite(value):
        raise typer.BadParameter("must be a finite number")
    return value


TARGET_HELP = "A file, haar:SEED, identity, dft, hadamard, or permutation:2,0,1."
DEFAULT_STORE = Path("runs")

ChipPath = Annotated[Path, typer.Argument(metavar="CHIP.yaml", help="The chip's description.")]
ChipPathUnlessServed = Annotated[
    Path | None,
    typer.Argument(metavar="CHIP.yaml", help="The chip's description. With --server it may be left out."),
]
Server = Annotated[
    str | None,
    typer.Option(metavar="URL", help="Have this daemon do it. Its token is taken from PHOTONCTL_TOKEN."),
]
StorePath = Annotated[Path, typer.Option("--store", metavar="DIR", help="Where runs and models are kept.")]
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
