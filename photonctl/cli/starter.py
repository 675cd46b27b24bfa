"""`photonctl init`."""

from importlib.resources import files
from pathlib import Path
from typing import Annotated

import typer

from photonctl.cli import options
from photonctl.cli.output import print_json
from photonctl.core.errors import InputError


def starter_text(mesh: str = "reck", ports: int = 8) -> str:
    text = files("photonctl").joinpath("data/starter.yaml").read_text(encoding="utf-8")
    return text.replace("mesh: reck", f"mesh: {mesh}", 1).replace("ports: 8", f"ports: {ports}", 1)


def init(
    path: Annotated[Path, typer.Argument(metavar="[CHIP.yaml]", help="The file to write.")] = Path(
        "chip.yaml"
    ),
    mesh: Annotated[str, typer.Option(help="reck, clements-diagonal or clements.")] = "reck",
    ports: Annotated[int, typer.Option(help="2 to 256.")] = 8,
    as_json: options.AsJson = False,
) -> None:
    """Write a commented chip description to start from."""
    from photonctl.core.mesh.families import build_mesh
    from photonctl.runs.export import write_whole

    family = build_mesh(mesh, ports).family
    if path.exists():
        raise InputError(f"{path} exists already; name another file")
    write_whole(path, starter_text(mesh, ports).encode())
    if as_json:
        print_json({"path": str(path)})
    else:
        verb = "calibrate" if family.self_configures else "program"
        print(f"wrote {path}; try: photonctl {verb} {path} --target haar:1")
