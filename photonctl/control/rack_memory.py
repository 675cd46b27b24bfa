"""A session's use of the rack's footprint: note what it drives, and turn off what earlier runs left on."""

from datetime import UTC, datetime
from pathlib import Path

from photonctl.instruments import kinds
from photonctl.instruments.rack import shutdown
from photonctl.instruments.rack.bench import Rack
from photonctl.instruments.rack.footprint import Footprint, footprints


class RackMemory:
    """Made as the rack is opened. Its lock keeps other programs from changing the footprint meanwhile."""

    def __init__(self, rack: Rack, chip_name: str, chip_path: Path | None) -> None:
        self._rack = rack
        self._chip_name = chip_name
        self._chip_path = chip_path
        self._wired = shutdown.supplies_of(rack.drivers, rack.spec.visa)
        self._earlier = footprints(chip_path, chip_name, self._wired)
        owed = [supply for one in self._earlier for supply in one.owed]
        supplies = shutdown.merged(self._wired, owed)
        self._elsewhere = supplies[len(self._wired) :]
        for supply in supplies[: len(self._wired)]:
            self._take_over(supply)

    @property
    def latest(self) -> Footprint | None:
        return self._earlier[0] if self._earlier else None

    def note_use(self, store: Path | None, lights: bool = False) -> None:
        """Before anything is turned on. `store` is that of a run which will set the heaters."""
        self._rack.connect()
        used = {supply.key for one in self._earlier for supply in one.owed}
        present = [
            one.model_copy(update={"used": lights or one.key in used or one.name in self._rack.essential})
            for one in self._identified(shutdown.supplies_of(self._rack.drivers, self._rack.spec.visa))
        ]
        supplies = shutdown.merged(present, self._elsewhere)
        since = self.latest and self.latest.on_since
        self._save(supplies, store, since or datetime.now(UTC).isoformat(timespec="seconds"))

    def turn_off_the_rest(self) -> None:
        """The instruments that an earlier run left on, and that the chip's file no longer has."""
        present = shutdown.supplies_of(self._rack.drivers, self._rack.spec.visa)
        shutdown.turn_off_former(self._elsewhere, present, self._chip_name, self._turn_off_moved)
        self._elsewhere = []

    def note_off(self) -> None:
        self._save(self._identified(self._wired), None, None)

    def _identified(self, supplies: list[shutdown.Supply]) -> list[shutdown.Supply]:
        """One that has not been spoken to keeps the identity that it last gave."""
        earlier = {one.key: one.identity for one in (self.latest.supplies if self.latest else ())}
        drivers = self._rack.drivers
        return [
            one.model_copy(update={"identity": drivers[one.name].identity or earlier.get(one.key)})
            for one in supplies
        ]

    def _turn_off_moved(self, moved: shutdown.Supply) -> None:
        if moved.outputs:
            self._take_over(moved)
            self._rack.units[moved.name].make_safe()

    def _take_over(self, supply: shutdown.Supply) -> None:
        """A pin that left the file while it was on stays ours, so that making its DAC safe zeroes it."""
        if isinstance(dac := self._rack.drivers[supply.name], kinds.Dac):
            assert isinstance(dac.outputs, dict)
            dac.outputs.update({**supply.outputs, **dac.outputs})

    def _save(self, supplies: list[shutdown.Supply], store: Path | None, on_since: str | None) -> None:
        footprint = Footprint(
            chip_name=self._chip_name,
            chip_path=self._chip_path or (self.latest.chip_path if self.latest else None),
            store=store or (self.latest.store if self.latest else None),
            on_since=on_since,
            supplies=supplies,
        )
        if [footprint] != self._earlier:
            footprint.save(self._earlier)
            self._earlier = [footprint]
