"""`photonctl init`."""

import re
from importlib.resources import files
from pathlib import Path
from typing import Annotated

import typer

from photonctl.cli import options
from photonctl.cli.output import print_json
from photonctl.core.errors import InputError
from photonctl.core.spelling import did_you_mean

_CIRCUIT_HEADING = "  circuit:  # in an order that light can follow; or the name of a CSV file\n"


def starter_text(mesh: str = "reck", ports: int = 8) -> str:
    """For a built-in mesh, or for one of the known circuits, which is written as `mesh: custom`."""
    from photonctl.core.mesh.circuit import MAX_PORTS
    from photonctl.core.mesh.families import FAMILIES
    from photonctl.core.mesh.known_circuits import KNOWN_CIRCUITS

    kinds = [*FAMILIES, *KNOWN_CIRCUITS]
    if mesh not in kinds:
        raise InputError(
            f"unknown mesh {mesh!r}; the meshes are {', '.join(kinds)}{did_you_mean(mesh, kinds)}"
        )
    if not 2 <= ports <= MAX_PORTS:
        raise InputError(f"a mesh has 2 to {MAX_PORTS} ports, not {ports}")
    text = files("photonctl").joinpath("data/starter.yaml").read_text(encoding="utf-8")
    text = text.replace("ports: 8", f"ports: {ports}", 1)
    if mesh in FAMILIES:
        return text.replace("mesh: reck", f"mesh: {mesh}", 1)
    parts = KNOWN_CIRCUITS[mesh](ports)
    names = [part.heater for part in parts if part.heater]
    text = re.sub(r"mesh: reck.*", f"mesh: custom  # written as `init --mesh {mesh}`", text)
    text = re.sub(r" *# (?:cell|absent): .*\n", "", text)
    text = text.replace("c0w0.theta", names[0]).replace("screen1", names[-1])
    listed = "".join(
        f"    - {_flow_mapping(part.model_dump(mode='json', exclude_none=True))}\n" for part in parts
    )
    return text.replace("\n\n# A simulated", f"\n{_CIRCUIT_HEADING}{listed}\n# A simulated", 1)


def _flow_mapping(values: dict[str, object]) -> str:
    return "{" + ", ".join(f"{key}: {value}" for key, value in values.items()) + "}"


def init(
    path: Annotated[Path, typer.Argument(metavar="[CHIP.yaml]", help="The file to write.")] = Path(
        "chip.yaml"
    ),
    mesh: Annotated[
        str,
        typer.Option(
            help="reck, clements-diagonal, clements; or a custom circuit: bell, three-coupler, butterfly."
        ),
    ] = "reck",
    ports: Annotated[int, typer.Option(help="2 to 256.")] = 8,
    as_json: options.AsJson = False,
) -> None:
    """Write a commented chip description to start from."""
    from photonctl.core.mesh.families import FAMILIES
    from photonctl.runs.export import write_whole

    text = starter_text(mesh, ports)
    if path.exists():
        raise InputError(f"{path} exists already; name another file")
    write_whole(path, text.encode())
    if as_json:
        print_json({"path": str(path)})
    else:
        verb = "calibrate" if mesh in FAMILIES and FAMILIES[mesh].self_configures else "program"
        print(f"wrote {path}; try: photonctl {verb} {path} --target haar:1")
