"""`photonctl serve`."""

import logging
from pathlib import Path
from typing import Annotated

import typer

from photonctl.cli import options

DEFAULT_PORT = 8642


def serve(
    chip_path: options.ChipPath,
    port: Annotated[int, typer.Option(min=0, max=65535, help="0 takes a free one.")] = DEFAULT_PORT,
    store: options.StorePath = options.DEFAULT_STORE,
    host: Annotated[str, typer.Option(help="Any but a loopback address needs TLS.")] = "127.0.0.1",
    tls_cert: Annotated[Path | None, typer.Option(metavar="FILE.pem", help="Serve HTTPS.")] = None,
    tls_key: Annotated[Path | None, typer.Option(metavar="FILE.pem", help="The certificate's key.")] = None,
    insecure: Annotated[bool, typer.Option("--insecure", help="Allow any --host without TLS.")] = False,
    allow_host: Annotated[
        list[str] | None, typer.Option(metavar="NAME", help="Another name by which clients reach it.")
    ] = None,
) -> None:
    """Run the daemon: own the bench, take jobs over HTTP, and hold the matrix against drift.

    Prints its URL, where the dashboard is. Ctrl-C turns the heaters off and ends it.
    """
    from photonctl.config.chip_file import load_chip
    from photonctl.core.logs import configure_logs
    from photonctl.daemon.http.server import ListenAddress
    from photonctl.daemon.process import serve_until_signal

    address = ListenAddress(host, port, tls_cert, tls_key, insecure, tuple(allow_host or ()))
    chip = load_chip(chip_path)
    configure_logs(logging.INFO, json_lines=True)
    serve_until_signal(chip, options.chosen_store(store, chip), address, lambda url: print(url, flush=True))
