"""How far the stored model can be believed: its age, its conditions, and what measurements have said."""

from contextlib import suppress
from datetime import UTC, datetime
from typing import Any

import numpy as np
import structlog
from pydantic import BaseModel

from photonctl.calibration.model.chip_model import ChipModel
from photonctl.calibration.model.port_changes import port_changes
from photonctl.config.chip_file import ChipFile
from photonctl.control.agreement import agreement
from photonctl.control.conditions import Change, Conditions, changes, level_change
from photonctl.control.model_origin import Origin, origin_of
from photonctl.control.model_shelf import ModelShelf
from photonctl.control.records import Records
from photonctl.control.scoring import widen
from photonctl.control.wiring_record import wiring_changes, wiring_of
from photonctl.core.arrays import Readouts, Reals
from photonctl.core.errors import StoreError
from photonctl.runs.run import Run

IN_DOUBT = "in-doubt"
CHANGED = "conditions"
"""The codes of the notes."""
_LAST_SEEN = "conditions"
"""The name of the store's fact."""
_ADVICE = "Check the fibres and the wiring, then `measure`; if the chip itself has changed, `characterize`"
_CHANGE_ADVICE = "Put that right and `measure`; or if it is to stay so, `characterize --warm`"
_NO_CONDITIONS = (
    "the model has no conditions to compare with, since it was fitted to a table or by an older release: "
    "a change of wavelength or temperature would go unseen until it is measured"
)
_log = structlog.get_logger()


class _Record(BaseModel):
    model_run: int = 0
    """The model that `confirmed`, `wiring` and `conditions` belong to."""
    confirmed: str | None = None
    wiring: dict[str, Any] | None = None
    conditions: Conditions | None = None
    """Both are those with which a measurement last agreed."""
    after_run: int = 0
    """The newest run when what follows was found. A later survey outdates it."""
    contradiction: str | None = None
    excess: float = 0.0
    """What the last measurement missed the model by, beyond the model's own error and the noise."""
    levels: list[Change] = []
    """The ports that the last measurement found brighter or dimmer."""


class ModelTrust:
    """Kept in the store, so that it holds for every program that uses the model."""

    def __init__(self, file: ChipFile, records: Records, shelf: ModelShelf) -> None:
        self._shelf = shelf
        self._chip = file.chip
        self._store = records.store
        self._key = records.key
        self._wiring = wiring_of(file.model_dump(mode="json"))
        self._origins: dict[int, tuple[int, Origin]] = {}
        self._seen: Conditions | None = None

    @property
    def origin(self) -> Origin | None:
        """Of the present model."""
        return None if (record := self._record()) is None else self._origin(record.model_run)

    def summary(self) -> dict[str, Any] | None:
        """As JSON values, or None if there is no model.

        When it was `fitted` and last `confirmed`, its `conditions`, the `changes` from them, and any `doubt`.
        """
        if (record := self._record()) is None:
            return None
        origin = self._origin(record.model_run)
        changed = self._changes(record)
        doubtful = "; ".join(change.text for change in changed if change.matters)
        return {
            "fitted": origin.fitted,
            "confirmed": record.confirmed,
            "doubt": self._wiring_change(record) or doubtful or record.contradiction,
            "conditions": origin.conditions and origin.conditions.model_dump(mode="json"),
            "changes": [change.text for change in changed],
        }

    def see(self, now: Conditions) -> None:
        """Take note of the bench's conditions. The store has them too, for a `plan` that opens nothing."""
        self._seen = now
        if (origin := self.origin) is not None and origin.conditions is not None:
            stored = Conditions.model_validate(self._store.fact(self._key, _LAST_SEEN) or {})
            if list(changes(now, origin.conditions)) != list(changes(stored, origin.conditions)):
                # `status` may have a store that cannot be written to.
                with suppress(StoreError):
                    self._store.set_fact(self._key, _LAST_SEEN, now.model_dump(mode="json"))

    def wiring_change(self) -> str | None:
        """How the wiring differs from that with which the model was fitted, or last confirmed."""
        return None if (record := self._record()) is None else self._wiring_change(record)

    def qualify(self, run: Run) -> None:
        """Make a run's predicted figures no better than what is known."""
        if (record := self._record()) is None:
            return
        if run.predicted and run.metrics is not None and record.excess and not run.reads:
            widen(run, record.excess)
        self.tell(run)

    def tell(self, run: Run) -> None:
        """Give a run its notes on the model as it stands now, in place of any earlier ones."""
        if (summary := self.summary()) is None:
            return
        run.drop_notes(IN_DOUBT)
        run.drop_notes(CHANGED)
        doubt = summary["doubt"] if run.predicted else None
        if run.predicted:
            run.model_trust = summary
        if doubt:
            advice = _CHANGE_ADVICE if any(text in doubt for text in summary["changes"]) else _ADVICE
            run.note(IN_DOUBT, f"this prediction is in doubt: {doubt}. {advice}")
        for text in summary["changes"]:
            if text not in (doubt or ""):
                run.note(CHANGED, text)
        if summary["conditions"] is None and any((run.conditions or {}).values()):
            run.note("no-conditions", _NO_CONDITIONS)

    def judge(self, model: ChipModel, drives: Reals, measured: Readouts, by: str) -> str | None:
        """Take note of a measured matrix. Gives the contradiction, if it is one."""
        if (record := self._record()) is None:
            return None
        levels = self._note_levels(record, model, drives, measured)
        found = agreement(model, drives, measured, self._chip.lit_inputs)
        if not found.agrees:
            reason = f"{by} missed the model by {found.miss:.3g}, where {found.expected:.2g} was expected"
            return self.contradict(reason, found.excess)
        if any(level.matters for level in levels) or (found.excess and self._wiring_change(record)):
            return None
        # With the heaters cold, or nearly so, a measurement says nothing of them or their wires.
        if np.max(model.heaters.heat_rad(drives)) > 1.0:
            confirmed = _Record(
                model_run=record.model_run,
                confirmed=datetime.now(UTC).isoformat(timespec="seconds"),
                wiring=self._wiring,
                conditions=self._seen,
                excess=found.excess,
                levels=levels,
            )
            self._keep(confirmed)
        return None

    def contradict(self, reason: str, excess: float = 0.0) -> str:
        """Until a measurement agrees again. Gives what to tell the user."""
        if (record := self._record()) is not None:
            if record.contradiction is None:
                _log.warning("model_contradicted", reason=reason)
            record.contradiction = reason
            record.excess = excess or record.excess
            self._keep(record)
        return f"{reason}. {_ADVICE}"

    def _changes(self, record: _Record) -> list[Change]:
        """One under which a measurement has agreed with the model is still named, and no longer matters."""
        if (fitted := self._origin(record.model_run).conditions) is None:
            return record.levels
        now = self._seen or Conditions.model_validate(self._store.fact(self._key, _LAST_SEEN) or {})
        untried = {one.quantity for one in changes(now, fitted.updated(record.conditions)) if one.matters}
        since_fit = [
            one._replace(matters=one.matters and one.quantity in untried) for one in changes(now, fitted)
        ]
        return [*since_fit, *record.levels]

    def _note_levels(
        self, record: _Record, model: ChipModel, drives: Reals, measured: Readouts
    ) -> list[Change]:
        found = port_changes(model, drives, measured, self._chip.lit_inputs, self._chip.seen_outputs)
        # A table's readings are in units of their own, so only the ports' ratios carry over.
        same_units = self._origin(record.model_run).conditions is not None
        levels = [level_change(change) for change in found if change.ports or same_units]
        if levels != record.levels:
            record.levels = levels
            self._keep(record)
        return levels

    def _wiring_change(self, record: _Record) -> str | None:
        wiring = self._origin(record.model_run).wiring if record.wiring is None else record.wiring
        if changed := wiring_changes(self._wiring, wiring):
            return f"the wiring has changed since the model was last confirmed: {'; '.join(changed)}"
        return None

    def _keep(self, record: _Record) -> None:
        record.after_run = self._store.newest_run_id()
        self._store.set_trust(self._shelf.place_of(record.model_run), record.model_dump_json())

    def _record(self) -> _Record | None:
        """As far as it holds for the present model."""
        if (model_run := self._shelf.in_use) is None:
            return None
        record = _Record.model_validate_json(self._store.trust(self._shelf.place_of(model_run)) or "{}")
        # Fitting old readings again answers no doubt that was raised after they were taken.
        if record.after_run < self._source(model_run)[0]:
            return _Record(model_run=model_run)
        if record.model_run != model_run:
            unconfirmed = dict.fromkeys(("confirmed", "wiring", "conditions"))
            return record.model_copy(update={"model_run": model_run, **unconfirmed})
        return record

    def _origin(self, model_run: int) -> Origin:
        return self._source(model_run)[1]

    def _source(self, model_run: int) -> tuple[int, Origin]:
        if model_run not in self._origins:
            self._origins[model_run] = origin_of(self._store, model_run)
        return self._origins[model_run]
