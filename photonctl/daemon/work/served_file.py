"""The chip's file may be edited while the daemon runs. It must not go on driving by the old limits."""

import os
from contextlib import suppress

from photonctl.config.chip_file import file_of, load_chip, path_of
from photonctl.config.differences import require_as_served
from photonctl.core.chip.description import Chip
from photonctl.core.errors import InputError


class ServedFile:
    def __init__(self, chip: Chip) -> None:
        self._path = path_of(chip)
        self.description = file_of(chip).model_dump(mode="json")
        self._passed: tuple[int, int] | None = None

    def require_unchanged(self) -> None:
        """Raises `InputError` if the file now gives other limits or wiring, or cannot be understood."""
        stamp = None
        if self._path is not None:
            with suppress(OSError):
                facts = os.stat(self._path)
                stamp = (facts.st_mtime_ns, facts.st_size)
        if self._path is None or stamp in (None, self._passed):
            return
        try:
            present = load_chip(self._path).file.model_dump(mode="json")
        except InputError as error:
            raise InputError(f"the daemon's file has changed, and its limits are unknown: {error}") from None
        require_as_served(present, self.description, str(self._path))
        self._passed = stamp
