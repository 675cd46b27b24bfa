"""Whether the process that began a run still lives, by a lock that the system lifts when it dies."""

import secrets
from contextlib import suppress
from pathlib import Path

from filelock import FileLock, Timeout


class Writer:
    """One open store that has begun a run."""

    def __init__(self, folder: Path) -> None:
        self.token = secrets.token_hex(8)
        self._path = _lock_path(folder, self.token)
        self._lock = FileLock(self._path, thread_local=False)
        self._lock.acquire(timeout=0)

    def close(self) -> None:
        self._lock.release()
        with suppress(OSError):
            self._path.unlink()


def is_alive(folder: Path, token: str | None) -> bool:
    """True also if it cannot be told, as in a store that may only be read."""
    if token is None or not token.isalnum() or not (path := _lock_path(folder, token)).exists():
        return False
    try:
        with FileLock(path, timeout=0):
            pass
    except (Timeout, OSError):
        return True
    with suppress(OSError):
        path.unlink()
    return False


def _lock_path(folder: Path, token: str) -> Path:
    return folder / f".writer-{token}.lock"
