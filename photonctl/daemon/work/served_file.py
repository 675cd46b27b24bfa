"""The chip's file may be edited while the daemon runs. It must not go on driving by the old limits."""

from pathlib import Path
from typing import Any, TypeAlias

from pydantic import RootModel

from photonctl.config.chip_file import file_of, load_chip, path_of
from photonctl.config.differences import flattened, require_as_served
from photonctl.core.chip.description import Chip
from photonctl.core.errors import InputError
from photonctl.formats.yaml_file import load_yaml

_Stamp: TypeAlias = tuple[int, int] | None
_KEYS_THAT_NAME_A_FILE = ("chip.circuit", "bench.heaters.pins")


class ServedFile:
    def __init__(self, chip: Chip) -> None:
        self._path = path_of(chip)
        self.description = file_of(chip).model_dump(mode="json")
        self._passed: dict[Path, _Stamp] = {}

    def require_unchanged(self) -> None:
        """Raises `InputError` if the file now gives other limits or wiring, or cannot be understood.

        The circuit and the pin map that it names count as part of it.
        """
        if self._path is None or _stamp(self._path) is None:
            return
        if self._passed and all(_stamp(path) == stamp for path, stamp in self._passed.items()):
            return
        try:
            # Stamped before they are read, so that an edit in between is seen the next time.
            stamps = {self._path: _stamp(self._path)}
            stamps |= {path: _stamp(path) for path in _files_named_in(self._path)}
            present = load_chip(self._path).file.model_dump(mode="json")
        except InputError as error:
            raise InputError(f"the daemon's file has changed, and its limits are unknown: {error}") from None
        require_as_served(present, self.description, str(self._path))
        self._passed = stamps


def _stamp(path: Path) -> _Stamp:
    try:
        facts = path.stat()
    except (OSError, ValueError):
        return None
    return facts.st_mtime_ns, facts.st_size


def _files_named_in(path: Path) -> list[Path]:
    values = flattened(load_yaml(path, RootModel[Any]).root)
    names = [values.get(key) for key in _KEYS_THAT_NAME_A_FILE]
    return [path.parent / name for name in names if isinstance(name, str)]
