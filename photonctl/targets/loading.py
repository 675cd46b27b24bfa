"""Whatever a user gives as a target, turned into checked targets."""

import io
import os
from collections.abc import Sequence
from pathlib import Path
from typing import TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from photonctl.core.errors import InputError
from photonctl.core.spelling import did_you_mean
from photonctl.targets.checks import Target, checked_target
from photonctl.targets.named import NAMES, USAGE, is_named, named_target

TargetLike: TypeAlias = Target | str | os.PathLike[str] | ArrayLike
"""A name, a file, or a matrix."""


def load_targets(
    given: TargetLike | Sequence[TargetLike], ports: int | None = None, nearest_unitary: bool = False
) -> list[Target]:
    """One target or a stack of them. With `ports`, a target with another number of rows is refused."""
    targets = _resolve(given, ports, nearest_unitary)
    if not targets:
        raise InputError("the stack of targets is empty")
    for target in targets:
        rows, columns = target.matrix.shape
        if ports is not None and rows != ports:
            raise InputError(
                f"{target.label}: the target is {rows}×{columns}, but the chip has {ports} ports"
            )
    return targets


def load_target(given: TargetLike, ports: int | None = None, nearest_unitary: bool = False) -> Target:
    """One target from a name, a file or a matrix. A name needs `ports`."""
    first, *others = load_targets(given, ports, nearest_unitary)
    if others:
        raise InputError(f"expected one target, not a stack of {1 + len(others)}; `program` takes stacks")
    return first


def parse_target_bytes(
    data: bytes, name: str, ports: int | None = None, nearest_unitary: bool = False
) -> list[Target]:
    """The targets in a file's contents. `name` is only a label: the file system is never touched."""
    try:
        values = np.load(io.BytesIO(data), allow_pickle=False)
    except (OSError, ValueError, EOFError) as error:
        raise InputError(f"{name}: not a .npy file of numbers: {error}") from None
    return load_targets(_resolve(values, ports, nearest_unitary, name), ports)


def is_stack(given: object) -> bool:
    """Whether this is a collection of targets, even of one. A file's contents are not looked at."""
    if isinstance(given, np.ndarray):
        return given.ndim == 3
    if not isinstance(given, list | tuple) or not given:
        return False
    first = given[0]
    if isinstance(first, Target | str | os.PathLike):
        return True
    rows = first if isinstance(first, list | tuple) or np.ndim(first) else ()
    return len(rows) > 0 and (isinstance(rows[0], list | tuple) or np.ndim(rows[0]) > 0)


def _resolve(given: object, ports: int | None, nearest_unitary: bool, label: str = "target") -> list[Target]:
    if isinstance(given, Target):
        return [given]
    if isinstance(given, str) and is_named(given):
        if ports is None:
            raise InputError(f"the named target '{given}' needs a number of ports")
        return [Target(named_target(given, ports), given)]
    if isinstance(given, str | os.PathLike):
        given, label = _read_file(Path(given)), Path(given).name
    if is_stack(given):
        stack: Sequence[object] = given  # type: ignore[assignment]
        parts = (_resolve(one, ports, nearest_unitary, f"{label}[{i}]") for i, one in enumerate(stack))
        return [target for part in parts for target in part]
    return [checked_target(given, label, nearest_unitary)]  # type: ignore[arg-type]


def _read_file(path: Path) -> object:
    if not path.is_file():
        hint = did_you_mean(str(path).partition(":")[0], NAMES)
        raise InputError(f"the target '{path}' is no file, nor one of {USAGE}{hint}")
    try:
        return np.load(path, allow_pickle=False)
    except (OSError, ValueError, EOFError) as error:
        raise InputError(f"{path}: not a .npy file of numbers: {error}") from None
