"""Stored readings, as they would have been labelled had the chip's file been as it is now."""

from collections.abc import Sequence

from photonctl.calibration.characterize.survey import Survey
from photonctl.calibration.diagnosis.mistakes import rerouted
from photonctl.control.chip_key import key_in
from photonctl.control.hookup import Hookup
from photonctl.control.session import Session
from photonctl.core.chip.routes import Routes, with_cell
from photonctl.core.errors import InputError
from photonctl.core.mesh.mzi_mesh import Cell
from photonctl.runs.run import Run


def stored_survey(session: Session, run_id: int) -> tuple[Run, Survey, str | None]:
    """That run, its readings under today's wiring, and a note of what was changed in them."""
    other_cell = _differs_in_cell(session, run_id)
    earlier = session.store.run(run_id) if other_cell else session.records.own_run(run_id)
    if (arrays := session.store.survey(run_id)) is None:
        raise InputError(f"run {run_id} holds no complete survey to fit")
    chip = session.chip
    then = Hookup(chip, session.store.description_of(run_id))
    now = Hookup(chip, session.file.model_dump(mode="json"))
    routes = Routes(
        _moves(then.heaters, now.heaters),
        _moves(then.ports("inputs"), now.ports("inputs")),
        _moves(then.ports("outputs"), now.ports("outputs")),
        Routes.of(chip, chip.rewired).bridged,
        then.conjugate != now.conjugate,
    )
    straight = Routes.of(chip)
    changed = [key for key in vars(routes) if getattr(routes, key) != getattr(straight, key)]
    note = f"the readings of run {run_id} were relabelled by today's wiring ({', '.join(changed)})"
    return earlier, rerouted(Survey.from_arrays(arrays), routes), note if changed else None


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
    return session.store.chip_key_of(run_id) == key_in(session.store, file, session.records.own_bench)
