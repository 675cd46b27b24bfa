"""One daemon to a store. The system lets go of the lock when its process dies."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from filelock import FileLock, Timeout

from photonctl.core.errors import InputError, StoreError

_FILE_NAME = "daemon.lock"
_WAIT_S = 0.2
"""A command holds the lock for a moment when it looks for a daemon."""


@contextmanager
def owning(store: Path) -> Iterator[None]:
    lock = FileLock(store / _FILE_NAME, thread_local=False)
    try:
        store.mkdir(parents=True, exist_ok=True)
        lock.acquire(timeout=_WAIT_S)
    except Timeout:
        raise InputError(
            f"a daemon is serving the store '{store}' already: send it the work with --server URL, or end it"
        ) from None
    except OSError as error:
        raise StoreError(f"cannot use the store '{store}': {error}") from None
    try:
        yield
    finally:
        lock.release()


def refuse_if_served(store: Path) -> None:
    if (store / _FILE_NAME).exists():
        with owning(store):
            pass
