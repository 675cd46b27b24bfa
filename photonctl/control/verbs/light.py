"""`light`: one input, or none."""

from photonctl.control.session import Session
from photonctl.core.chip.description import Chip
from photonctl.core.errors import InputError


def light(session: Session, port: int | None) -> None:
    require_input(session.chip, port)
    handle = session.bench
    with session.runner.using_bench():
        handle.require_light("`light`", reading=False)
        handle.begin_use(moves_heaters=False)
        handle.watch()
        handle.light(None if port is None else int(port))


def require_input(chip: Chip, port: int | None) -> None:
    if port is not None and (isinstance(port, bool) or port not in chip.lit_inputs):
        ports = ", ".join(map(str, chip.lit_inputs))
        raise InputError(f"there is no input {port!r} to light: the connected ones are {ports}")
