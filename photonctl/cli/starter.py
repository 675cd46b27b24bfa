"""`photonctl init`."""

import json
import re
from importlib.resources import files
from pathlib import Path
from typing import Annotated

import typer

from photonctl.cli import options
from photonctl.cli.output import print_json
from photonctl.core.errors import InputError
from photonctl.core.spelling import did_you_mean

_MOST_PARTS_IN_YAML = 3000
"""A longer list is slow to read as YAML, and goes into a CSV file."""
_CIRCUIT_HEADING = "  circuit:  # in an order that light can follow; or the name of a CSV file\n"


def starter_text(mesh: str = "reck", ports: int = 8) -> str:
    text = files("photonctl").joinpath("data/starter.yaml").read_text(encoding="utf-8")
    return text.replace("mesh: reck", f"mesh: {mesh}", 1).replace("ports: 8", f"ports: {ports}", 1)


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
    ports: Annotated[int, typer.Option(help="2 to 256. A butterfly needs a power of two.")] = 8,
    as_csv: Annotated[
        bool, typer.Option("--csv", help="Write the mesh as a custom circuit, in a CSV file beside the YAML.")
    ] = False,
    as_json: options.AsJson = False,
) -> None:
    """Write a commented chip description to start from."""
    from photonctl.core.mesh.circuit import MAX_PORTS
    from photonctl.core.mesh.families import FAMILIES
    from photonctl.core.mesh.known_circuits import KNOWN_CIRCUITS
    from photonctl.runs.export import write_whole

    kinds = [*FAMILIES, *KNOWN_CIRCUITS]
    if mesh not in kinds:
        raise InputError(
            f"unknown mesh {mesh!r}; the meshes are {', '.join(kinds)}{did_you_mean(mesh, kinds)}"
        )
    if not 2 <= ports <= MAX_PORTS:
        raise InputError(f"a mesh has 2 to {MAX_PORTS} ports, not {ports}")
    built_in = mesh in FAMILIES and not as_csv
    texts = {path: starter_text(mesh, ports)} if built_in else _custom_texts(path, mesh, ports, as_csv)
    for one in texts:
        if one.exists():
            raise InputError(f"{one} exists already; name another file")
    for one, text in texts.items():
        write_whole(one, text.encode())
    if as_json:
        print_json({"path": str(path)})
    else:
        print(f"wrote {' and '.join(map(str, texts))}. Put in your heaters' values and limits, and then:")
        print(_first_commands(path, mesh))


def _first_commands(path: Path, mesh: str) -> str:
    """Those of docs/first-run.md, where `check` comes before anything that heats the whole chip."""
    # Double quotes serve on Windows too.
    file = str(path) if re.fullmatch(r"[\w./\\:-]+", str(path)) else f'"{path}"'
    target = "hadamard" if mesh == "butterfly" else "dft"
    commands = (f"check {file}", f"characterize {file}", f"program {file} --target {target} --refine 1")
    return "\n".join(f"  photonctl {command}" for command in commands)


def _custom_texts(path: Path, mesh: str, ports: int, as_csv: bool) -> dict[Path, str]:
    """The YAML, and before it the CSV file if there is one."""
    from photonctl.core.mesh.known_circuits import named_circuit
    from photonctl.formats.circuit_table import circuit_csv

    parts = named_circuit(mesh, ports)
    names = [part.heater for part in parts if part.heater]
    text = starter_text("custom", ports)
    text = re.sub(r"mesh: custom.*", f"mesh: custom  # from `init --mesh {mesh}`", text)
    text = re.sub(r" *# (?:cell|absent): .*\n", "", text)
    text = text.replace("c0w0.theta", names[0]).replace("screen1", names[-1])
    texts = {}
    if as_csv or len(parts) > _MOST_PARTS_IN_YAML:
        table_path = path.parent / f"{path.stem}-circuit.csv"
        texts[table_path] = circuit_csv(parts)
        circuit = f"  circuit: {json.dumps(table_path.name, ensure_ascii=False)}\n"
    else:
        listed = (_flow_mapping(part.model_dump(mode="json", exclude_none=True)) for part in parts)
        circuit = _CIRCUIT_HEADING + "".join(f"    - {part}\n" for part in listed)
    return {**texts, path: text.replace("\n\n# A simulated", f"\n{circuit}\n# A simulated", 1)}


def _flow_mapping(values: dict[str, object]) -> str:
    return "{" + ", ".join(f"{key}: {value}" for key, value in values.items()) + "}"
