"""Where on the chip a target goes, and the fields of the run that say so.

A run's target always has a row for every output, and a column for each of its inputs.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from photonctl.calibration.program.goal import spare_rows
from photonctl.core.arrays import Complexes
from photonctl.core.chip.description import Chip
from photonctl.core.errors import InputError
from photonctl.core.notes import Note
from photonctl.runs.run import Run
from photonctl.targets import Target
from photonctl.targets.named import name_of_routes

_LEAST_SEEN = 1e-3
"""The error is relative to the norm of the target's connected rows, and no meter would see less."""


def rows_of_target(ports: int, outputs: Sequence[int] | None) -> int:
    """The size to load a target at."""
    if outputs is None:
        return ports
    if not isinstance(outputs, Sequence | np.ndarray) or not 1 <= len(outputs) <= ports:
        raise InputError(f"outputs must be a list of up to {ports} ports, one for each row of the target")
    return len(outputs)


def target_fields(
    chip: Chip,
    target: Target,
    inputs: Sequence[int] | None = None,
    outputs: Sequence[int] | None = None,
    embed: bool = False,
    as_detected: bool = False,
) -> dict[str, Any]:
    """The fields of a new run that describe its target. Raises `InputError` if it does not fit."""
    if target.routes:
        if inputs is not None or outputs is not None or embed or as_detected:
            raise InputError(
                f"{target.label}: routes name their own ports, and take none of inputs, outputs, embed "
                "and as_detected"
            )
        _require_read(chip, [output_port for _, output_port in target.routes])
        routed = [input_port for input_port, _ in target.routes]
        fields = target_fields(chip, replace(target, routes=()), routed)
        notes = [note for note in fields["notes"] if note.code != "connected-outputs"]
        return fields | {"aim": "routes", "notes": notes}
    # To even out the gains is to hold light back, so the target is embedded even if it is unitary.
    embed = embed or as_detected
    matrix = target.matrix
    rows, columns = matrix.shape
    notes = [Note("target", text) for text in target.notes]
    if max(rows, columns) > chip.ports:
        raise InputError(
            f"{target.label}: the target is {rows}×{columns}, but the chip has {chip.ports} ports"
        )
    if inputs is None and columns < chip.ports:
        inputs = (chip.lit_inputs if columns <= len(chip.lit_inputs) else range(chip.ports))[:columns]
        text = f"the target gives only {columns} of {chip.ports} columns; they are taken for the first inputs"
        notes.append(Note("first-inputs", text))
    if outputs is None and embed:
        outputs = (chip.seen_outputs if rows <= len(chip.seen_outputs) else range(chip.ports))[:rows]
    input_ports = None if inputs is None else _ports(inputs, "inputs", columns, "column", chip)
    output_ports = None if outputs is None else _ports(outputs, "outputs", rows, "row", chip)
    if output_ports is not None:
        _require_read(chip, output_ports)
    elif not chip.is_seen.all():
        text = f"only the rows of the connected outputs are set and judged: {_listed(chip.seen_outputs)}"
        notes.append(Note("connected-outputs", text))
    if input_ports is not None:
        _require_lit(chip, input_ports)
    elif len(chip.lit_inputs) < chip.ports:
        input_ports = list(chip.lit_inputs)
        matrix = matrix[:, input_ports]
        text = f"only the columns of the connected inputs are set and judged: {_listed(input_ports)}"
        notes.append(Note("connected-inputs", text))
    scale = _embedding_scale(matrix, target.label, chip.ports) if embed else None
    if scale is not None:
        matrix = scale * matrix
        done = (
            "the ports' gains are made up for"
            if as_detected
            else f"the chip carries out the matrix times {scale:.6g}"
        )
        notes.append(Note("embedded", f"{done}; the rest of the light goes to other outputs"))
    placed = np.zeros((chip.ports, matrix.shape[1]), dtype=np.complex128)
    placed[slice(None) if output_ports is None else output_ports] = matrix
    if np.linalg.norm(placed[chip.is_seen]) < _LEAST_SEEN:
        raise InputError(
            f"{target.label}: the target sends no light to the chip's connected_outputs, "
            f"{_listed(chip.seen_outputs)}, so it cannot be judged"
        )
    return {
        "target": placed,
        "target_label": target.label,
        "inputs": input_ports,
        "outputs": output_ports,
        "scale": scale,
        "aim": "as_detected" if as_detected else "matrix",
        "notes": notes,
    }


def program_arguments(run: Run) -> dict[str, Any]:
    """What makes `program` aim at this run's target again."""
    assert run.target is not None
    if run.aim == "routes":
        outputs = np.abs(run.target).argmax(axis=0).tolist()
        return {"target": name_of_routes(tuple(zip(run.inputs or (), outputs, strict=True)))}
    matrix = run.target if run.outputs is None else run.target[run.outputs]
    return {
        "target": Target(matrix / (run.scale or 1.0), run.target_label or "matrix"),
        "inputs": run.inputs,
        "outputs": run.outputs,
        "embed": run.scale is not None,
        "as_detected": run.aim == "as_detected",
    }


def _ports(given: Sequence[int], name: str, count: int, line: str, chip: Chip) -> list[int]:
    ports = list(given) if np.iterable(given) else []
    whole = all(isinstance(port, int | np.integer) and not isinstance(port, bool) for port in ports)
    if not whole or len(ports) != count or len(set(ports) & set(range(chip.ports))) != count:
        raise InputError(
            f"{name} must name {count} different ports from 0 to {chip.ports - 1}, one for each {line}"
        )
    return [int(port) for port in ports]


def _require_lit(chip: Chip, inputs: list[int]) -> None:
    if dark := [port for port in inputs if port not in chip.lit_inputs]:
        raise InputError(
            f"the target needs input {_listed(dark)}, "
            f"but the chip's connected_inputs are {_listed(chip.lit_inputs)}"
        )


def _require_read(chip: Chip, outputs: list[int]) -> None:
    if unread := [port for port in outputs if port not in chip.seen_outputs]:
        raise InputError(
            f"the target needs output {_listed(unread)}, "
            f"but the chip's connected_outputs are {_listed(chip.seen_outputs)}"
        )


def _embedding_scale(matrix: Complexes, label: str, ports: int) -> float:
    """The largest that a passive chip allows: one over the largest singular value."""
    largest = float(np.linalg.norm(matrix, 2))
    if largest < 1e-100:
        raise InputError(f"{label}: the target is all zeros")
    rows, columns = matrix.shape
    spare = len(spare_rows(matrix / largest))
    if rows + spare > ports:
        raise InputError(
            f"{label}: to embed this {rows}×{columns} matrix takes {rows + spare} ports, {spare} of them "
            f"for the light that it does not pass, but the chip has {ports}"
        )
    return 1 / largest


def _listed(ports: Sequence[int]) -> str:
    return ", ".join(map(str, ports))
