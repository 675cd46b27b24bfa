"""The verbs that only read a file."""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from photonctl.cli import options
from photonctl.cli.output import print_json, tell

if TYPE_CHECKING:
    from photonctl.targets import Target


def target(
    given: Annotated[str, typer.Argument(metavar="FILE", help=options.TARGET_HELP)],
    ports: Annotated[int | None, typer.Option(help="Ports of the chip. A named target needs this.")] = None,
    nearest_unitary: options.NearestUnitary = False,
    output: Annotated[Path | None, typer.Option(metavar="FILE.npy", help="Save what was read.")] = None,
    as_json: options.AsJson = False,
) -> None:
    """Show how a target is read.

    Where a file can be read in several ways, add #pairs, #blocks, #columns, #stack, #pages or
    #NAME of an array to its name. Every --target takes the same.
    """
    import numpy as np

    from photonctl.core.errors import InputError
    from photonctl.export import write_matrix_npy
    from photonctl.targets import load_targets

    targets = load_targets(given, ports, nearest_unitary)
    if output is not None:
        if len({one.matrix.shape for one in targets}) > 1:
            raise InputError("the targets differ in size, so one .npy file cannot hold them")
        stack = np.array([one.matrix for one in targets])
        write_matrix_npy(output, stack if len(stack) > 1 else stack[0])
        tell(f"wrote {output}")
    if as_json:
        shown = [_target_fields(one) for one in targets]
        print_json(shown[0] if len(shown) == 1 else {"ports": shown[0]["ports"], "targets": shown})
        return
    for one in targets:
        fields = _target_fields(one)
        print(f"{one.label}: {fields['ports']} ports", *(f"  note: {n}" for n in fields["notes"]), sep="\n")
        print(np.array2string(one.matrix, precision=4, suppress_small=True, max_line_width=200))


def _target_fields(one: Target) -> dict[str, Any]:
    ports, columns = one.matrix.shape
    partial = [f"the target gives only {columns} of {ports} columns"] if columns < ports else []
    return {
        "label": one.label,
        "ports": ports,
        "columns": columns,
        "notes": [*one.notes, *partial],
        "real": one.matrix.real.tolist(),
        "imag": one.matrix.imag.tolist(),
    }


def fit_heater() -> None:
    raise NotImplementedError
