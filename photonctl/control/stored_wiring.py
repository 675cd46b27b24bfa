"""Stored readings, as they would have been labelled had the chip's file been as it is now."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from photonctl.calibration.characterize.survey import Survey
from photonctl.calibration.diagnosis.mistakes import rerouted
from photonctl.control.session import Session, chip_key
from photonctl.core.chip.description import Chip
from photonctl.core.chip.rewired import Rewired
from photonctl.core.chip.routes import Routes, with_cell
from photonctl.core.errors import InputError
from photonctl.core.mesh.mzi_mesh import Cell
from photonctl.runs.run import Run


@dataclass(frozen=True)
class Hookup:
    """What a chip's file says each heater and port is connected to: a pin, or else a channel's label."""

    heaters: Sequence[object]
    inputs: Sequence[object]
    outputs: Sequence[object]
    conjugate: bool

    @classmethod
    def of(cls, chip: Chip, description: dict[str, Any]) -> "Hookup":
        """`description` is a chip's file as JSON values, as a run stores it."""
        bench = description.get("bench") or {}
        if bench.get("kind") != "rack":
            routes = Routes.of(chip, _rewired(description))
            return cls(routes.heaters, routes.inputs, routes.outputs, routes.conjugate)
        pins = bench["heaters"]["pins"]
        source = bench["source"]
        receiver = bench["receiver"]
        switch = source.get("switch")
        return cls(
            [pins.get(name.lower()) for name in chip.heater_names],
            switch["positions"] if switch else source["modulators"]["amplitude"]["pins"],
            [_pins_of(output) for output in receiver["outputs"]],
            bool(receiver.get("conjugate")),
        )


def stored_survey(session: Session, run_id: int) -> tuple[Run, Survey, list[str]]:
    """That run, its readings under today's wiring, and notes of what was changed in them."""
    earlier = session.store.run(run_id) if _differs_in_cell(session, run_id) else session.own_run(run_id)
    if (arrays := session.store.survey(run_id)) is None:
        raise InputError(f"run {run_id} holds no complete survey to fit")
    chip = session.chip
    present = session.file.model_dump(mode="json")
    then = Hookup.of(chip, session.store.description_of(run_id))
    now = Hookup.of(chip, present)
    routes = Routes(
        _moves(then.heaters, now.heaters),
        _moves(then.inputs, now.inputs),
        _moves(then.outputs, now.outputs),
        Routes.of(chip, _rewired(present)).bridged,
        then.conjugate != now.conjugate,
    )
    straight = Routes.of(chip)
    changed = [key for key in vars(routes) if getattr(routes, key) != getattr(straight, key)]
    note = f"the readings of run {run_id} were relabelled by today's wiring ({', '.join(changed)})"
    return earlier, rerouted(Survey.from_arrays(arrays), routes), [note] if changed else []


def _rewired(description: dict[str, Any]) -> Rewired:
    return Rewired.model_validate(description["chip"].get("rewired") or {})


def _pins_of(output: object) -> object:
    """Without the corrections beside them, which may change while the output stays where it is."""
    if not isinstance(output, dict):
        return output
    return sorted(value for value in output.values() if isinstance(value, str))


def _moves(then: Sequence[object], now: Sequence[object]) -> tuple[int, ...]:
    """Where each of today's connections was.

    One on a pin that was not in use takes the place that its move has left free: its own, if no other moved.
    """
    place = {repr(connection): index for index, connection in enumerate(then)}
    found = [place.get(repr(connection)) for connection in now]

    def left_free(index: int) -> int:
        while index in found:
            index = found.index(index)
        return index

    return tuple(left_free(index) if old is None else old for index, old in enumerate(found))


def _differs_in_cell(session: Session, run_id: int) -> bool:
    """Another `cell` gives the chip another key, since no model carries over. The readings do."""
    chip = session.chip
    if chip.mzi_mesh is None or chip.has_diagonal:
        return False
    cell = session.store.description_of(run_id)["chip"].get("cell")
    file = session.file.model_copy(update={"chip": with_cell(chip, cell and Cell.model_validate(cell))})
    # The key of a simulated chip holds its bench too, unless the caller brought a bench.
    own_bench = session.key == chip_key(session.file, own_bench=True)
    return session.store.chip_key_of(run_id) == chip_key(file, own_bench)
