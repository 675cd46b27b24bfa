"""The chip's model, its planner, and how far it is trusted."""

import structlog

from photonctl.calibration.model.chip_model import ChipModel
from photonctl.calibration.model.heater_phases import HeaterPhases
from photonctl.calibration.program.planner import Planner
from photonctl.config.chip_file import file_of
from photonctl.control.found_setting import Found
from photonctl.control.records import Records
from photonctl.control.trust import IN_DOUBT, ModelTrust
from photonctl.core.chip.description import Chip
from photonctl.core.errors import InputError
from photonctl.runs.run import Run

FAR_OFF = 0.3
"""An error at which the fidelity is down to about 95 %. A working chip stays well below it."""
WARMING = "warming"
"""The code of the note on a measurement of a chip that had not settled, which says nothing of the model."""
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
        self.trust = ModelTrust(file_of(chip), records)

    @property
    def planner(self) -> Planner | None:
        """None until the chip has been characterized."""
        if self._planner is None and (arrays := self._records.store.latest_model(self._records.key)):
            self._use(ChipModel.from_arrays(self._chip, arrays))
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
        self._records.store.add_model(run.id, self._records.key, model.to_arrays())
        self._use(model)

    def keep_drifted(self, model: ChipModel) -> Planner:
        """The present model with other offsets."""
        self._records.store.set_drifted_offsets(self._records.key, model.heaters.offset_rad)
        return self._use(model)

    def review(self, run: Run, found: Found) -> None:
        """Hold a run's measurement against the model, and its error against common sense."""
        if run.reads and (measured := run.measured) is not None and self.model is not None:
            drives = found.drives if run.kind == "measure" else run.drives
            # Drives that were only read back are too rough to judge by.
            is_known = run.kind != "measure" or found.run is not None
            if drives is not None and is_known and WARMING not in run.note_codes:
                run.drop_notes(IN_DOUBT)
                run.model_trust = None
                if contradiction := self.trust.judge(self.model, drives, measured, f"run {run.id}"):
                    run.note("model-contradicted", contradiction)
            self.trust.qualify(run)
        if run.drives is not None and run.kind != "uncorrected" and (run.error or 0.0) > FAR_OFF:
            advice = _FAR_OFF_ADVICE[run.predicted]
            warning = f"an error of {run.error:.2g} is far from the target: {advice}"
            run.note("far-off", warning)
            _log.warning("far_from_target", reason=warning)

    def _use(self, model: ChipModel) -> Planner:
        self._planner = Planner(self._chip, model)
        self._phases = None
        return self._planner
