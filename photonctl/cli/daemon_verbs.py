"""The verbs that only a daemon has: `hold`, `resume` and `lease`."""

import subprocess
import threading
import time
from typing import Annotated, Literal

import typer

from photonctl.cli import options
from photonctl.cli.output import tell
from photonctl.cli.serve import DEFAULT_PORT
from photonctl.cli.site import Site
from photonctl.cli.status import show_daemon_status
from photonctl.core.errors import HardwareError, InputError

_LOCAL_DAEMON = f"http://127.0.0.1:{DEFAULT_PORT}"
_TERM_S = 30.0
"""The client renews it. If this process is killed, the bench is free again after so long."""
_POLL_S = 0.05

_Daemon = Annotated[str, typer.Option("--server", metavar="URL", help="The daemon.")]


def hold(
    switch: Annotated[Literal["on", "off"], typer.Argument(metavar="[on|off]")] = "on",
    interval: Annotated[float | None, typer.Option(metavar="SECONDS", help="Time between probes.")] = None,
    tolerance: Annotated[float | None, typer.Option(help="The largest error to allow.")] = None,
    server: _Daemon = _LOCAL_DAEMON,
    as_json: options.AsJson = False,
) -> None:
    """Have the daemon keep the chip at its target against drift, or stop doing so."""
    given = {"interval_s": interval, "tolerance": tolerance}
    with Site(None, options.DEFAULT_STORE, server).client() as client:
        status = client.hold(switch == "on", **{k: value for k, value in given.items() if value is not None})
    show_daemon_status(status, as_json)


def resume(server: _Daemon = _LOCAL_DAEMON, as_json: options.AsJson = False) -> None:
    """Lift the daemon's stop or pause. The heaters stay off until `restore` or another job sets them."""
    with Site(None, options.DEFAULT_STORE, server).client() as client:
        status = client.resume()
    show_daemon_status(status, as_json)


def lease(
    command: Annotated[
        list[str] | None, typer.Argument(metavar="[-- COMMAND...]", help="Hold the lease while this runs.")
    ] = None,
    duration: Annotated[
        float | None, typer.Option(min=0, metavar="SECONDS", help="Without a command: end it after so long.")
    ] = None,
    holder: Annotated[str, typer.Option(help="Shown to whoever finds the bench taken.")] = "",
    server: _Daemon = _LOCAL_DAEMON,
) -> None:
    """Keep the daemon off the light and the heaters: during a command, for a time, or until Ctrl-C.

    The exit status is the command's, or 3 if a stop or a fault ended the lease.
    """
    if command and duration is not None:
        raise InputError("give either a command or --duration")
    lost = threading.Event()
    status: int | None = None
    with Site(None, options.DEFAULT_STORE, server).client() as client:
        try:
            with client.lease(_TERM_S, holder, on_lost=lambda error: lost.set()):
                tell("the bench is leased")
                status = _run(command) if command else _wait(lost, duration)
        except InputError as error:
            if status is None:
                raise
            raise HardwareError(str(error)) from None
    raise SystemExit(status)


def _wait(lost: threading.Event, duration_s: float | None) -> int:
    started_s = time.monotonic()
    while not lost.is_set() and (duration_s is None or time.monotonic() < started_s + duration_s):
        time.sleep(_POLL_S)
    return 0


def _run(command: list[str]) -> int:
    try:
        return subprocess.run(command, check=False).returncode
    except OSError as error:
        raise InputError(f"cannot run {command[0]}: {error.strerror}") from None


COMMANDS = (hold, resume, lease)
