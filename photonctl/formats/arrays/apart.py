"""Runs a library's reader in a process of its own.

A damaged file can crash or hang the HDF5 library and SciPy's MAT reader, or make them allocate whatever it
declares, and this process may be the one that holds the heaters.
"""

import contextlib
import io
import os
import subprocess
import sys
import warnings
from collections.abc import Callable, Iterable
from typing import TypeAlias

import numpy as np

from photonctl.core.errors import InputError
from photonctl.formats.arrays.named_array import Allowance, NamedArray

Reader: TypeAlias = Callable[[bytes, Allowance], Iterable[NamedArray]]

_TIME_LIMIT_S = 30
_BASE_BYTES = 2**30
"""Address space for Python and its libraries."""
_BYTES_PER_ENTRY = 64
"""A complex number takes 16, and a reader holds a few copies."""


def read_apart(reader: Reader, kind: str, data: bytes, allowance: Allowance) -> list[NamedArray]:
    """`reader` is a module's function, and `kind` names the format in messages. Raises `InputError`."""
    program = (
        f"from {__name__} import _serve; from {reader.__module__} import {reader.__name__} as reader; "
        f"_serve(reader, {allowance.most_entries}, {allowance.takes_text})"
    )
    settings = {
        "PYTHONPATH": os.pathsep.join(sys.path),
        "PYTHONUTF8": "1",
        "HDF5_PLUGIN_PRELOAD": "::",
        # Each thread of BLAS would reserve address space.
        "OPENBLAS_NUM_THREADS": "1",
    }
    damaged = f"{allowance.name}: the {kind} file is damaged or cut short"
    try:
        child = subprocess.run(
            [sys.executable, "-P", "-c", program],
            input=data,
            capture_output=True,
            timeout=_TIME_LIMIT_S,
            env={**os.environ, **settings},
        )
    except subprocess.TimeoutExpired:
        raise InputError(f"{damaged}: it was not read in {_TIME_LIMIT_S} s") from None
    if child.returncode == InputError.exit_status:
        raise InputError(allowance.name + child.stdout.decode(errors="replace"))
    if child.returncode:
        reason = child.stderr.decode(errors="replace").strip().rpartition("\n")[2][:200]
        raise InputError(f"{damaged}: {reason or 'its reader crashed'}")
    return _received(child.stdout)


def _received(answer: bytes) -> list[NamedArray]:
    stream = io.BytesIO(answer)
    arrays = []
    while stream.tell() < len(answer):
        name, unit = np.load(stream, allow_pickle=False).tolist()
        arrays.append(NamedArray(name, np.load(stream, allow_pickle=False), unit))
    return arrays


def _serve(reader: Reader, most_entries: int, takes_text: bool) -> None:
    """From the file on standard input to each array's name and values on standard output."""
    data = sys.stdin.buffer.read()
    _limit_memory(_BASE_BYTES + len(data) + _BYTES_PER_ENTRY * most_entries)
    warnings.simplefilter("ignore")
    answer = io.BytesIO()
    try:
        for array in reader(data, Allowance("", most_entries, takes_text)):
            np.save(answer, np.array([array.name, array.unit]))
            np.save(answer, array.values, allow_pickle=False)
    except (InputError, MemoryError) as error:
        too_large = f": too large, or damaged: it unpacks to far more than {most_entries:,} numbers"
        sys.stdout.write(str(error) if isinstance(error, InputError) else too_large)
        raise SystemExit(InputError.exit_status) from None
    sys.stdout.buffer.write(answer.getbuffer())


def _limit_memory(most_bytes: int) -> None:
    """Where the system has such a limit. Elsewhere there is only the one on time."""
    if sys.platform != "win32":
        import resource

        with contextlib.suppress(OSError, ValueError):
            resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
            resource.setrlimit(resource.RLIMIT_AS, (most_bytes, most_bytes))
