"""The chip's model, its planner, and how far it is trusted."""

import structlog

from photonctl.calibration.model.chip_model import ChipModel
from photonctl.calibration.model.heater_phases import HeaterPhases
from photonctl.calibration.program.planner import Planner
from photonctl.config.chip_file import file_of
from photonctl.control.conditions import Conditions
from photonctl.control.found_setting import Found
from photonctl.control.model_shelf import ModelShelf
from photonctl.control.records import Records
from photonctl.control.trust import ModelTrust
from photonctl.core.chip.description import Chip
from photonctl.core.errors import InputError
from photonctl.runs.run import Run

FAR_OFF = 0.3
"""An error at which the fidelity is down to about 95 %. A working chip stays well below it."""
WARMING = "warming"
"""The code of the note on a measurement of a chip that had not settled, which says nothing of the model."""
_SAYS_NOTHING = {WARMING, "setting-disturbed"}
"""Nor does one during which a person turned an instrument's knob."""
_FAR_OFF_ADVICE = {
    True: "see the other notes, and check the heaters' limits and the model's health report",
    False: "run `photonctl check`, look at the fibres and the wiring, and characterize again if they changed",
}
_log = structlog.get_logger()


class ModelKeeper:
    def __init__(self, chip: Chip, records: Records) -> None:
        self._chip = chip
        self._records = records
        self._planner: Planner | None = None
        self._phases: HeaterPhases | None = None
        self._loaded_run: int | None = None
        self.shelf = ModelShelf(chip, records)
        self.trust = ModelTrust(file_of(chip), records, self.shelf)

    @property
    def planner(self) -> Planner | None:
        """None until the chip has been characterized."""
        if (run_id := self.shelf.in_use) is not None and run_id != self._loaded_run:
            self._use(self.shelf.load(run_id))
        return self._planner

    @property
    def model(self) -> ChipModel | None:
        return self.planner.model if self.planner else None

    def require_planner(self) -> Planner:
        """For a verb that does not characterize the chip by itself."""
        if self.planner is None:
            folder = self._records.store.folder
            raise InputError(f"chip '{self._chip.name}' has no model in '{folder}': characterize it first")
        return self.planner

    def require_phases(self) -> HeaterPhases:
        model = self.require_planner().model
        if self._phases is None:
            self._phases = HeaterPhases(self._chip, model)
        return self._phases

    def keep(self, run: Run, model: ChipModel) -> None:
        """As the chip's model from now on."""
        store = self._records.store
        with store.transaction():
            # A model's conditions are read from its run, so neither is stored without the other.
            store.update_run(run)
            self.shelf.add(run.id, model)
        self._use(model)

    def keep_drifted(self, model: ChipModel) -> Planner:
        """The present model with other offsets."""
        assert self._loaded_run is not None
        self._records.store.set_drifted_offsets(self._loaded_run, model.heaters.offset_rad)
        return self._use(model)

    def review(self, run: Run, found: Found) -> None:
        """Hold a run's measurement against the model, and its error against common sense."""
        self.trust.see(Conditions.model_validate(run.conditions or {}))
        if run.reads and not _SAYS_NOTHING.intersection(run.note_codes):
            self._judge(run, found)
        if run.kind != "characterize":
            self.trust.tell(run)
        if run.drives is not None and run.kind != "uncorrected" and (run.error or 0.0) > FAR_OFF:
            advice = _FAR_OFF_ADVICE[run.predicted]
            warning = f"an error of {run.error:.2g} is far from the target: {advice}"
            run.note("far-off", warning)
            _log.warning("far_from_target", reason=warning)

    def _judge(self, run: Run, found: Found) -> None:
        drives = run.drives
        if run.kind == "measure":
            # Drives that were only read back are too rough to judge by.
            drives = found.drives if found.run else None
        if drives is None or run.measured is None or self.model is None:
            return
        run.model_trust = None
        if contradiction := self.trust.judge(self.model, drives, run.measured, f"run {run.id}"):
            run.note("model-contradicted", contradiction)

    def _use(self, model: ChipModel) -> Planner:
        self._planner = Planner(self._chip, model)
        self._phases = None
        self._loaded_run = self.shelf.in_use
        return self._planner
