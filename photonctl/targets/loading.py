"""Whatever a user gives as a target, turned into checked targets."""

import os
import re
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from photonctl.core.errors import InputError
from photonctl.core.spelling import did_you_mean, shown
from photonctl.formats.containers import split_options
from photonctl.formats.text_file import read_bytes
from photonctl.targets.checks import Target, Wanted, checked_target
from photonctl.targets.choice import choose_targets
from photonctl.targets.circuits import CircuitLike, circuit_matrix, is_circuit
from photonctl.targets.named import NAMES, USAGE, is_named, target_by_name
from photonctl.targets.readers.formats import read_variables
from photonctl.targets.readers.variables import MAX_TARGET_BYTES

TargetLike: TypeAlias = Target | str | os.PathLike[str] | ArrayLike | CircuitLike
"""A name, a file, a matrix, or another package's circuit."""


def load_targets(
    given: TargetLike | Sequence[TargetLike],
    ports: int | None = None,
    nearest_unitary: bool = False,
    any_matrix: bool = False,
) -> list[Target]:
    """One target or a stack of them. With `ports`, a target with another number of rows is refused.

    With `any_matrix` the numbers stay as they are, of any shape, and `ports` only sizes a named target.
    """
    wanted = Wanted(ports, nearest_unitary, any_matrix)
    targets = _resolve(given, wanted)
    if not targets:
        raise InputError("the stack of targets is empty")
    return _of_size(targets, wanted)


def load_target(
    given: TargetLike, ports: int | None = None, nearest_unitary: bool = False, any_matrix: bool = False
) -> Target:
    """One target from a name, a file or a matrix. A name needs `ports`."""
    first, *others = load_targets(given, ports, nearest_unitary, any_matrix)
    if others:
        raise InputError(f"expected one target, not a stack of {1 + len(others)}; `program` takes stacks")
    return first


def parse_target_bytes(
    data: bytes, name: str, ports: int | None = None, nearest_unitary: bool = False, any_matrix: bool = False
) -> list[Target]:
    """The targets in a file's contents. `name` is a label, with any `#options`; no file is opened."""
    # A number sign before the extension belongs to the name, as in `chip #2.csv`.
    stem, *options = re.split(
        r"#(?![^#]*\.(?:csv|tsv|txt|dat|npy|npz|mat|json|h5|xlsx)(?:#|$))", name, flags=re.I
    )
    wanted = Wanted(ports, nearest_unitary, any_matrix)
    return _of_size(_parse(data, stem, options, wanted), wanted)


def is_stack(given: object) -> bool:
    """Whether this is a collection of targets, even of one. A file's contents are not looked at."""
    if isinstance(given, np.ndarray):
        return given.ndim == 3
    if not isinstance(given, list | tuple) or not given:
        return False
    first = given[0]
    if isinstance(first, Target | str | os.PathLike) or is_circuit(first):
        return True
    rows: Any = first if isinstance(first, list | tuple) or np.ndim(first) else ()
    return len(rows) > 0 and (isinstance(rows[0], list | tuple) or np.ndim(rows[0]) > 0)


def _of_size(targets: list[Target], wanted: Wanted) -> list[Target]:
    ports = None if wanted.any_matrix else wanted.ports
    for target in targets:
        rows, columns = target.matrix.shape
        if ports is not None and rows != ports:
            hint = "; to place it on a part of the chip, give --inputs and --outputs" if rows < ports else ""
            raise InputError(
                f"{target.label}: the target is {rows}×{columns}, but it is meant for {ports} ports{hint}"
            )
    return targets


def _resolve(given: object, wanted: Wanted, label: str = "target") -> list[Target]:
    ports, nearest_unitary, any_matrix = wanted
    if isinstance(given, Target):
        checked = checked_target(given.matrix, given.label, nearest_unitary, any_matrix)
        return [replace(checked, notes=given.notes + checked.notes, routes=given.routes)]
    if isinstance(given, str) and is_named(given):
        if os.path.isfile(given):
            raise InputError(
                f"'{given}' is both a file and a named target: give ./{given} for the file, or rename it"
            )
        if ports is None:
            raise InputError(f"the named target {shown(given)} needs a number of ports")
        return [target_by_name(given, ports)]
    if isinstance(given, str | os.PathLike):
        return _read_file(os.fspath(given), wanted)
    if is_circuit(given):
        given = circuit_matrix(given, label)
    if is_stack(given):
        stack: Sequence[object] = given  # type: ignore[assignment]
        parts = (_resolve(one, wanted, f"{label}[{i}]") for i, one in enumerate(stack))
        return [target for part in parts for target in part]
    return [checked_target(given, label, nearest_unitary, any_matrix)]  # type: ignore[arg-type]


def _read_file(given: str, wanted: Wanted) -> list[Target]:
    name, options = split_options(given)
    if not os.path.exists(name):
        word = given.partition(":")[0]
        hint = "" if word in NAMES else did_you_mean(word, NAMES)
        raise InputError(f"the target '{given[:300]}' is no file, nor one of {USAGE}{hint}")
    targets = _parse(read_bytes(Path(name), MAX_TARGET_BYTES), name, options, wanted)
    # Messages give the path as it was typed; a stored run needs only the file's name.
    return [replace(one, label=Path(name).name + one.label.removeprefix(name)) for one in targets]


def _parse(data: bytes, name: str, options: list[str], wanted: Wanted) -> list[Target]:
    return choose_targets(read_variables(data, name), name, options, wanted)
