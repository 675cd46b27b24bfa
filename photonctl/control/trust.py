"""How far the stored model can be believed: its age, and what measurements have said of it since."""

from collections.abc import Mapping
from datetime import UTC, datetime
from typing import Any

import numpy as np
import structlog
from pydantic import BaseModel

from photonctl.calibration.model.chip_model import ChipModel
from photonctl.config.chip_file import ChipFile
from photonctl.config.differences import differences, flattened
from photonctl.control.agreement import agreement
from photonctl.control.records import Records
from photonctl.control.scoring import widen
from photonctl.core.arrays import Readouts, Reals
from photonctl.runs.run import Run

_WIRING_KEYS = {"pins", "positions", "outputs", "conjugate", "wavelength_nm"}
"""Of `bench:`, those on whose values a model depends. An address is none: ports are renumbered."""
_IMBALANCE_KEYS = {"gain_imbalance", "quadrature_error_rad"}
_LIGHT_SECTIONS = ("source", "receiver", "power_meters", "diagonal", "drop_ports")
IN_DOUBT = "in-doubt"
"""The code of the note."""
_ADVICE = "Check the fibres and the wiring, then `measure`; if the chip itself has changed, `characterize`"
_log = structlog.get_logger()


class _Record(BaseModel):
    model_run: int = 0
    """The model that `confirmed` and `wiring` belong to."""
    confirmed: str | None = None
    wiring: dict[str, Any] | None = None
    """With which a measurement last agreed."""
    after_run: int = 0
    """The newest run when `contradiction` and `excess` were found. A later survey outdates them."""
    contradiction: str | None = None
    excess: float = 0.0
    """What the last measurement missed the model by, beyond the model's own error and the noise."""


class ModelTrust:
    """Kept in the store, so that it holds for every program that uses the model."""

    def __init__(self, file: ChipFile, records: Records) -> None:
        self._chip = file.chip
        self._store = records.store
        self._key = records.key
        self._wiring = _wiring_of(file.model_dump(mode="json"))
        self._origins: dict[int, tuple[Run, dict[str, Any]]] = {}

    def summary(self) -> dict[str, Any] | None:
        """When the model was `fitted` and last `confirmed`, and any `doubt`. None if there is no model."""
        if (record := self._record()) is None:
            return None
        fitted = self._origin(record.model_run)[0].started
        doubt = self.wiring_change() or record.contradiction
        return {"fitted": fitted, "confirmed": record.confirmed, "doubt": doubt}

    def wiring_change(self) -> str | None:
        """How the wiring differs from that with which the model was fitted, or last confirmed."""
        if (record := self._record()) is None:
            return None
        wiring = self._origin(record.model_run)[1] if record.wiring is None else record.wiring
        if changes := _changes(self._wiring, wiring):
            return f"the wiring has changed since the model was last confirmed: {'; '.join(changes)}"
        return None

    def qualify(self, run: Run) -> None:
        """Make a run's predicted figures no better than what is known."""
        if not run.predicted or (record := self._record()) is None:
            return
        run.model_trust = self.summary()
        if run.metrics is not None and record.excess and not run.reads:
            widen(run, record.excess)
        if run.model_trust and (doubt := run.model_trust["doubt"]):
            run.note(IN_DOUBT, f"this prediction is in doubt: {doubt}. {_ADVICE}")

    def judge(self, model: ChipModel, drives: Reals, measured: Readouts, by: str) -> str | None:
        """Take note of a measured matrix. Gives the contradiction, if it is one."""
        if (record := self._record()) is None:
            return None
        found = agreement(model, drives, measured, self._chip.lit_inputs)
        if not found.agrees:
            reason = f"{by} missed the model by {found.miss:.3g}, where {found.expected:.2g} was expected"
            return self.contradict(reason, found.excess)
        if found.excess and self.wiring_change():
            return None
        # With the heaters cold, or nearly so, a measurement says nothing of them or their wires.
        if np.max(model.heaters.heat_rad(drives)) > 1.0:
            record = _Record(
                model_run=record.model_run,
                confirmed=datetime.now(UTC).isoformat(timespec="seconds"),
                wiring=self._wiring,
                after_run=self._store.newest_run_id(),
                excess=found.excess,
            )
            self._store.set_trust(self._key, record.model_dump_json())
        return None

    def contradict(self, reason: str, excess: float = 0.0) -> str:
        """Until a measurement agrees again. Gives what to tell the user."""
        if (record := self._record()) is not None:
            if record.contradiction is None:
                _log.warning("model_contradicted", reason=reason)
            record.contradiction = reason
            record.excess = excess or record.excess
            record.after_run = self._store.newest_run_id()
            self._store.set_trust(self._key, record.model_dump_json())
        return f"{reason}. {_ADVICE}"

    def _record(self) -> _Record | None:
        """As far as it holds for the present model."""
        if (model_run := self._store.latest_model_run(self._key)) is None:
            return None
        record = _Record.model_validate_json(self._store.trust(self._key) or "{}")
        # Fitting old readings again answers no doubt that was raised after they were taken.
        if record.after_run < self._origin(model_run)[0].id:
            return _Record(model_run=model_run)
        if record.model_run != model_run:
            return record.model_copy(update={"model_run": model_run, "confirmed": None, "wiring": None})
        return record

    def _origin(self, model_run: int) -> tuple[Run, dict[str, Any]]:
        """The run that took the model's readings, and the wiring that it was fitted for."""
        if model_run not in self._origins:
            run = self._store.run(model_run)
            while earlier := run.options.get("refit"):
                run = self._store.run(earlier)
            self._origins[model_run] = (run, _wiring_of(self._store.description_of(model_run)))
        return self._origins[model_run]


def _changes(now: dict[str, Any], before: dict[str, Any]) -> list[str]:
    # A model that was fitted to a table, or on a lab's own bench, knows no rack to compare with.
    if not all(any(key.startswith("bench.") for key in wiring) for wiring in (now, before)):
        now, before = ({k: v for k, v in one.items() if k.startswith("chip.")} for one in (now, before))
    # Taking the light away, or giving a dark rack one, moves no wire.
    is_lit = all(_has_light(wiring) for wiring in (now, before))
    optional = ("wavelength_nm",) if is_lit else ("wavelength_nm", *_LIGHT_SECTIONS)
    one_sided = {key for key in now.keys() ^ before.keys() if set(key.split(".")) & set(optional)}
    now, before = ({k: v for k, v in one.items() if k not in one_sided} for one in (now, before))
    return differences(now, before, ("now", "before"))


def _has_light(wiring: dict[str, Any]) -> bool:
    sections = {key.split(".")[1] for key in wiring}
    return "source" in sections and bool(sections & {"receiver", "power_meters"})


def _wiring_of(description: Mapping[str, Any]) -> dict[str, Any]:
    bench = description.get("bench") or {}
    wiring = flattened({"chip": {"rewired": description["chip"].get("rewired")}})
    for key, value in flattened({"bench": bench} if bench.get("kind") == "rack" else {}).items():
        parts = set(key.split("."))
        if parts & _WIRING_KEYS and not parts & _IMBALANCE_KEYS:
            wiring[key] = value
    # A switch that is off is as one that an older release did not have.
    return {key: value for key, value in wiring.items() if value is not False}
