"""One process owns an instrument at a time, by a lock that the system lifts when that process dies."""

import getpass
import hashlib
import json
import os
import socket
import sys
from collections.abc import Mapping
from contextlib import ExitStack, suppress
from datetime import datetime
from pathlib import Path

import filelock
import platformdirs

from photonctl.core.errors import HardwareError
from photonctl.instruments.instrument_specs import InstrumentSpec

FOLDER_VARIABLE = "PHOTONCTL_LOCK_DIR"
_NOTE_VERSION = 1


def lock_folder() -> Path:
    """One for the whole machine: a daemon and a person seldom run as the same user."""
    if folder := os.environ.get(FOLDER_VARIABLE):
        return Path(folder)
    if sys.platform == "win32":
        return platformdirs.site_data_path("photonctl", appauthor=False) / "locks"
    # The site folders of POSIX need root, and TMPDIR may be a user's own.
    return Path("/tmp/photonctl-locks")


def lock_instruments(instruments: Mapping[str, InstrumentSpec], chip_name: str) -> ExitStack:
    """Lock every address, by instrument name, or none. Closing the result lets go, from any thread."""
    folder = lock_folder()
    try:
        with ExitStack() as held:
            _make_shared(folder)
            # In one order, so that of two programs that start together one gets them all.
            for key, name in sorted((one.address_key, name) for name, one in instruments.items()):
                path = folder / f"{hashlib.sha256(key.encode()).hexdigest()[:24]}.lock"
                lock = filelock.FileLock(path, mode=0o666, thread_local=False)
                try:
                    lock.acquire(timeout=0)
                except filelock.Timeout:
                    holder = _read_note(path.with_suffix(".json"))
                    raise HardwareError(
                        f"{name} ({instruments[name].address}) is in use by {holder}. "
                        "Stop that program first: Ctrl-C or SIGTERM makes it turn the heaters off"
                    ) from None
                held.callback(lock.release)
                _write_note(path.with_suffix(".json"), chip_name)
            return held.pop_all()
    except OSError as error:
        problem = f"cannot lock the instruments in {folder}: {error}"
        raise HardwareError(
            f"{problem}. Set {FOLDER_VARIABLE} to a folder that all users can write"
        ) from None


def _make_shared(folder: Path) -> None:
    with suppress(FileExistsError):
        folder.mkdir(parents=True)
        folder.chmod(0o777)


def _write_note(path: Path, chip_name: str) -> None:
    """Beside the lock, because Windows lets nobody read a locked file. The lock holds without it."""
    try:
        user = getpass.getuser()
    except (KeyError, OSError, ImportError):
        user = "unknown"
    note = {
        "version": _NOTE_VERSION,
        "pid": os.getpid(),
        "user": f"{user}@{socket.gethostname()}",
        # No more of the command line, which may hold a token.
        "program": " ".join([Path(sys.argv[0]).name, *sys.argv[1:2]]) if sys.argv else "python",
        "chip": chip_name,
        "since": datetime.now().astimezone().isoformat(" ", timespec="seconds"),
    }
    with suppress(OSError):
        # Made anew, so that a link left in a shared folder is not written through.
        path.unlink(missing_ok=True)
        with path.open("x", encoding="utf-8") as file:
            json.dump(note, file)


def _read_note(path: Path) -> str:
    try:
        with path.open(encoding="utf-8") as file:
            note = json.loads(file.read(4096))
        text = "process {pid} ({program}) of {user}, for chip '{chip}', since {since}".format_map(note)
    except (OSError, ValueError, LookupError, TypeError):
        return "another process"
    return "".join(filter(str.isprintable, text))
