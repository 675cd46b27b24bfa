"""Steps that must all be tried, whichever of them fail."""

from collections.abc import Callable, Iterable

from photonctl.core.errors import HardwareError


def attempt_all(steps: Iterable[Callable[[], object]]) -> None:
    """Run every step, then raise one `HardwareError` that names all that failed."""
    failures: list[Exception] = []
    for step in steps:
        try:
            step()
        except Exception as failure:
            failures.append(failure)
    if failures:
        raise HardwareError("; ".join(map(str, failures))) from failures[0]
