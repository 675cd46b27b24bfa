"""The thread that keeps a lease alive."""

import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager

import structlog

from photonctl.client.connection import ANSWER_TIMEOUT_S
from photonctl.core.errors import HardwareError, PhotonctlError

_LONGEST_RENEWAL_S = 2.0
"""Between renewals of a lease, which are also how its loss is noticed."""
_log = structlog.get_logger()


@contextmanager
def renewing(
    renew: Callable[[], None], lease_s: float, on_lost: Callable[[PhotonctlError], None] | None = None
) -> Iterator[None]:
    ended = threading.Event()

    def keep() -> None:
        while not ended.wait(min(lease_s / 3, _LONGEST_RENEWAL_S)):
            try:
                renew()
            except HardwareError as error:
                # The daemon may answer again before the lease runs out.
                _log.warning("lease_not_renewed", reason=str(error))
            except PhotonctlError as error:
                if not ended.is_set():
                    _log.error("lease_lost", reason=str(error))
                    if on_lost is not None:
                        on_lost(error)
                return

    thread = threading.Thread(target=keep, name="lease", daemon=True)
    thread.start()
    try:
        yield
    finally:
        ended.set()
        # The garbage collector may drop a sequence's loop in any thread, this one too.
        if thread is not threading.current_thread():
            thread.join(ANSWER_TIMEOUT_S)
