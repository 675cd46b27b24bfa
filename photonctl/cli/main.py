"""The `photonctl` command. Each verb imports what it needs when it runs, so that `--help` is instant."""

import logging
import re
import sys
from functools import cache
from typing import Annotated, Any

import typer

from photonctl import __version__
from photonctl.cli import (
    characterize,
    check,
    chip_verbs,
    daemon_verbs,
    demo,
    emulate,
    file_verbs,
    model,
    off,
    program,
    reproduce,
    serve,
    set_heaters,
    starter,
    status,
    store_verbs,
    sweep,
)
from photonctl.cli.output import fail
from photonctl.cli.plain_help import name_values
from photonctl.cli.standard_output import forgiving_output
from photonctl.core.errors import PhotonctlError

app = typer.Typer(no_args_is_help=True, add_completion=False, pretty_exceptions_enable=False)
for _verb in (
    demo.demo,
    starter.init,
    check.check,
    characterize.characterize,
    program.program,
    *chip_verbs.COMMANDS,
    *set_heaters.COMMANDS,
    sweep.sweep,
    status.status,
    off.off,
    *store_verbs.COMMANDS,
    *file_verbs.COMMANDS,
    emulate.emulate,
    serve.serve,
    *daemon_verbs.COMMANDS,
    reproduce.reproduce,
):
    app.command(_verb.__name__.strip("_").replace("_", "-"))(_verb)
app.add_typer(model.model, name="model")


def _print_version(asked: bool) -> None:
    if asked:
        print(f"photonctl {__version__}")
        raise typer.Exit


@app.callback()
def _common(
    verbose: Annotated[int, typer.Option("--verbose", "-v", count=True, help="Log more; twice for all.")] = 0,
    trace: Annotated[bool, typer.Option("--trace", help="Log every exchange with an instrument.")] = False,
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, is_eager=True, help="Print the version.")
    ] = False,
) -> None:
    """Make an imperfect mesh of Mach-Zehnder interferometers carry out the unitary that you ask for.

    Exit status: 0 done, 2 bad input, 3 hardware fault, 4 tolerance not met, 130 interrupted.
    """
    from photonctl.core.logs import configure_logs
    from photonctl.instruments.wire.link import trace_wire

    trace_wire(trace)
    configure_logs(max(logging.WARNING - 10 * verbose, logging.DEBUG))


@cache
def _command() -> Any:
    command = typer.main.get_command(app)
    name_values(command)
    return command


def main(arguments: list[str] | None = None) -> None:
    """Always ends in `SystemExit`."""
    arguments = sys.argv[1:] if arguments is None else arguments
    # These belong to every verb, and may come before it or after.
    own = arguments.index("--") if "--" in arguments else len(arguments)
    ordered = sorted(arguments[:own], key=lambda word: not re.fullmatch("--trace|--verbose|-v+", word))
    # A legacy Windows code page cannot show every character of a message.
    for stream in (sys.stdout, sys.stderr):
        getattr(stream, "reconfigure", lambda errors: None)(errors="replace")
    try:
        with forgiving_output():
            try:
                _command()([*ordered, *arguments[own:]], prog_name="photonctl")
            except PhotonctlError as error:
                fail(error, as_json="--json" in ordered)
    except PhotonctlError as error:
        fail(error, as_json=False)
