"""The parts that every verb works with, put together for one chip, one bench and one store."""

from contextlib import ExitStack

from photonctl.config.chip_file import file_of
from photonctl.control import takeover
from photonctl.control.bench_handle import BenchHandle
from photonctl.control.found_setting import Found
from photonctl.control.model_keeper import ModelKeeper
from photonctl.control.records import Records
from photonctl.control.runner import Runner
from photonctl.control.settling import Settling
from photonctl.control.turns import Turns
from photonctl.core.bench.protocol import Bench
from photonctl.core.chip.description import Chip
from photonctl.runs.run import Run
from photonctl.runs.store import Store


class Session:
    def __init__(self, chip: Chip, bench: Bench | None, store: Store, store_was_named: bool = True) -> None:
        """With no `bench`, it is the one in the chip's file."""
        self.chip = chip
        self.file = file_of(chip)
        self.limits = chip.limits()
        self.store = store
        self.store_was_named = store_was_named or self.file.store is not None
        """False if it is the working folder's only because none was asked for."""
        self.records = Records(store, self.file, own_bench=bench is None)
        self.bench = BenchHandle(chip, bench, self.records)
        self.models = ModelKeeper(chip, self.records)
        self.settling = Settling(self.records, self.bench, self.models)
        self.runner = Runner(chip, self.records, self.bench, on_finish=self._finish)
        self.turns = Turns()
        takeover.allow(self.bench, self.turns)
        self.bench.before_opening = takeover.take_over

    def turn_off(self) -> None:
        """The hardware first: it does not wait for a turn."""
        try:
            self.bench.make_safe()
        finally:
            self.turns.end_open_run("the chip was turned off")

    def close(self) -> None:
        """Let go of the bench and the store. The chip stays as it is."""
        with ExitStack() as closing:
            closing.callback(self.store.close)
            closing.callback(self.bench.disconnect)
            self.turns.end_open_run("the controller was closed")

    def _finish(self, run: Run, found: Found) -> None:
        self.models.review(run, found)
        self.settling.finish(run)
