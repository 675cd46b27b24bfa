"""`off` for a rack, which must work when nothing else does. It needs no store and no writable disk."""

from pathlib import Path
from typing import Any, Self

from pydantic import ModelWrapValidatorHandler, ValidationError, model_validator

from photonctl.config.chip_file import ChipFile
from photonctl.core import deferred_log
from photonctl.core.cleanup import attempt_all
from photonctl.core.clock import SystemClock
from photonctl.core.errors import HardwareError, InputError
from photonctl.core.signals import interrupts_deferred
from photonctl.formats.yaml_file import load_yaml
from photonctl.instruments.rack import shutdown
from photonctl.instruments.rack.footprint import Footprint, footprints
from photonctl.instruments.rack.spec import RackSpec
from photonctl.instruments.rack.wiring import Wiring


class _ForgivingFile(ChipFile):
    """Passes over unknown keys, and the sections that have no say in what is wired."""

    @model_validator(mode="wrap")
    @classmethod
    def _drop_unknown_keys(cls, given: Any, handler: ModelWrapValidatorHandler[Self]) -> Self:
        if not isinstance(given, dict):
            return handler(given)
        given = {key: value for key, value in given.items() if key in ("chip", "bench")}
        try:
            return handler(given)
        except ValidationError as error:
            for problem in error.errors():
                if problem["type"] == "extra_forbidden":
                    _drop(given, problem["loc"])
        return handler(given)


def _drop(document: Any, location: tuple[Any, ...]) -> None:
    for step in location[:-1]:
        # The location also names the member of a union, which is no key of the document.
        if isinstance(document, list) or step in document:
            document = document[step]
    document.pop(location[-1], None)


def load_despite_slips(path: Path) -> tuple[ChipFile | None, InputError | None]:
    """The file as far as it can be read, and what is wrong with it."""
    try:
        return load_yaml(path, ChipFile), None
    except InputError as problem:
        try:
            return load_yaml(path, _ForgivingFile), problem
        except InputError:
            return None, problem


def turn_rack_off(path: Path, file: ChipFile | None) -> Footprint:
    """Zero what the file wires and what the last run drove, and no other channel.

    Raises `HardwareError` unless all of that is confirmed off, and `InputError` if neither is known.
    """
    present = []
    if file is not None and isinstance(file.bench, RackSpec):
        present = shutdown.supplies_of(Wiring(file.bench, file.chip, SystemClock()).drivers, file.bench.visa)
    earlier = footprints(path.resolve(), file.chip.name if file else None, present)
    if not present and not earlier:
        raise InputError(f"{path} names no rack that can be used, and no run has used it before")
    chip_name = file.chip.name if file else earlier[0].chip_name
    # A pin that was off when it left the file may be somebody else's by now.
    owed = [supply for one in earlier for supply in (one.owed if present else one.supplies)]
    with interrupts_deferred(), deferred_log.deferring():
        try:
            done = _turn_off_both(present, owed, chip_name)
        except HardwareError as error:
            error.add_note("Turn off by hand what is named above.")
            if {supply.key for supply in owed} - {supply.key for supply in present}:
                records = ", ".join(str(one.path) for one in earlier)
                error.add_note(f"If an instrument that the last run drove is gone for good, delete {records}")
            raise
        identities = {supply.key: supply.identity for supply in done}
        footprint = Footprint(
            chip_name=chip_name,
            chip_path=path.resolve(),
            store=earlier[0].store if earlier else None,
            on_since=None,
            supplies=[one.model_copy(update={"identity": identities[one.key]}) for one in present] or done,
        )
        footprint.save(earlier)
    return footprint


def _turn_off_both(
    present: list[shutdown.Supply], owed: list[shutdown.Supply], chip_name: str
) -> list[shutdown.Supply]:
    supplies = shutdown.merged(present, owed)
    count = len(present) or len(supplies)
    done: list[shutdown.Supply] = []

    def turn_off_present() -> None:
        done.extend(shutdown.turn_off(supplies[:count], chip_name))

    def turn_off_former() -> None:
        shutdown.turn_off_former(
            supplies[count:], done, chip_name, lambda moved: shutdown.turn_off([moved], chip_name)
        )

    attempt_all([turn_off_present, turn_off_former])
    return done
