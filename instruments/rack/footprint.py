"""What was last driven for a chip, kept apart from its YAML and its store, since either may be wrong."""

import getpass
import hashlib
import os
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import Literal

import platformdirs
import structlog
from pydantic import BaseModel, ConfigDict

from photonctl.instruments.rack.bench_lock import FOLDER_VARIABLE
from photonctl.instruments.rack.shutdown import Supply

_log = structlog.get_logger()


class Footprint(BaseModel):
    """Written before the first drive, and again once all is confirmed off."""

    model_config = ConfigDict(frozen=True)

    version: Literal[1] = 1
    chip_name: str
    chip_path: Path | None
    store: Path | None
    """Of the run that last set the heaters."""
    on_since: str | None
    """None once every output was confirmed off."""
    supplies: list[Supply]

    @property
    def path(self) -> Path:
        """Two benches may hold chips of one name, so the addresses are part of it."""
        identity = "\n".join([self.chip_name, *sorted(supply.key for supply in self.supplies)])
        return footprint_folder() / f"{hashlib.sha256(identity.encode()).hexdigest()[:24]}.json"

    @property
    def owed(self) -> list[Supply]:
        """Those that may be on by our doing."""
        return [supply for supply in self.supplies if supply.used] if self.on_since else []

    def save(self, replacing: list["Footprint"]) -> None:
        """Never raises: a disk that takes nothing must stop neither a run nor `off`."""
        partial = self.path.with_suffix(f".{os.getpid()}.partial")
        try:
            self.path.parent.mkdir(mode=0o700, parents=True, exist_ok=True)
            with partial.open("w", encoding="utf-8") as file:
                file.write(self.model_dump_json())
                file.flush()
                # It is needed most after a power cut.
                os.fsync(file.fileno())
            partial.replace(self.path)
            for old in {footprint.path for footprint in replacing} - {self.path}:
                old.unlink(missing_ok=True)
        except (OSError, ValueError) as error:
            _log.warning("footprint_not_saved", reason=str(error))
            with suppress(OSError):
                partial.unlink()


def footprint_folder() -> Path:
    """The user's own: a footprint holds commands for instruments, and must outlast a restart."""
    if folder := os.environ.get(FOLDER_VARIABLE):
        user = os.getuid() if hasattr(os, "getuid") else getpass.getuser()
        return Path(folder) / f"driven-{user}"
    return platformdirs.user_state_path("photonctl", appauthor=False) / "driven"


def footprints(chip_path: Path | None, chip_name: str | None, supplies: list[Supply]) -> list[Footprint]:
    """Those made with this file, or for a chip of this name on any of these instruments. Newest first."""
    keys = {supply.key for supply in supplies}
    return [
        found
        for found in _read_all()
        if (chip_path is not None and found.chip_path == chip_path)
        or (found.chip_name == chip_name and keys & {supply.key for supply in found.supplies})
    ]


def _read_all() -> Iterator[Footprint]:
    try:
        paths = sorted(footprint_folder().glob("*.json"), key=lambda path: -path.stat().st_mtime_ns)
    except OSError:
        return
    for path in paths:
        try:
            if hasattr(os, "getuid") and path.stat().st_uid != os.getuid():
                continue
            yield Footprint.model_validate_json(path.read_bytes())
        except (OSError, ValueError) as error:
            _log.warning("footprint_not_read", path=str(path), reason=str(error)[:200])
