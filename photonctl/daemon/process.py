"""The life of the daemon's process, from its start to the signal that ends it."""

import gc
import sys
import time
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path

import structlog

from photonctl.config.chip_file import LoadedChip
from photonctl.core.console import GRACE_S, Stop
from photonctl.core.errors import InputError
from photonctl.core.signals import interrupts_deferred, termination_interrupts
from photonctl.daemon.http.server import ListenAddress, serving
from photonctl.daemon.service import Service
from photonctl.protocol.tokens import daemon_tokens

_SWITCH_INTERVAL_S = 0.0002
"""An answer takes the interpreter from a busy worker several times, each after this wait."""
_log = structlog.get_logger()


def serve_until_signal(
    chip: LoadedChip, store: Path, address: ListenAddress, on_ready: Callable[[str], None]
) -> None:
    """`on_ready` is given the URL. All that can be refused is refused before the bench is opened."""
    if chip.file.bench is None:
        raise InputError(f"chip '{chip.name}' has no `bench:` section, so there is nothing to serve")
    tokens = daemon_tokens()
    sys.setswitchinterval(_SWITCH_INTERVAL_S)
    with (
        suppress(KeyboardInterrupt),
        termination_interrupts(),
        address.listen() as listener,
        Service(chip, store) as service,
    ):
        service.start()
        stop = Stop(lambda: service.stop("the daemon is shutting down").join(GRACE_S))
        with termination_interrupts(stop), serving(service, tokens, address, listener):
            try:
                # A full collection would go through every imported module, while no request is answered.
                gc.freeze()
                _log.info("serving", url=address.url(listener), chip=chip.name, store=str(store))
                on_ready(address.url(listener))
                while True:
                    time.sleep(1.0)
                    service.stand_in()
            finally:
                # Status answers while the heaters ramp down, and a second Ctrl-C does not cut that short.
                with interrupts_deferred():
                    service.shut_down()
