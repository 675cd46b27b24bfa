"""A chip's stored models, and which of them is in use: the newest for the laser's wavelength."""

from typing import Any

from photonctl.calibration.model.chip_model import ChipModel
from photonctl.config.chip_file import ChipFile, file_of
from photonctl.control.conditions import WAVELENGTH_SLACK_NM
from photonctl.control.model_origin import origin_of
from photonctl.control.records import Records
from photonctl.core.chip.description import Chip
from photonctl.sim_backend.spec import SimulatedSpec

_PLACING_KEYS = {"circuit", "positions_um"}


class ModelShelf:
    def __init__(self, chip: Chip, records: Records) -> None:
        self._chip = chip
        self._store = records.store
        self._key = records.key
        self.stated_nm = _stated_wavelength_nm(file_of(chip)) if records.own_bench else None
        """To which the chip's file has the laser set."""
        self._wavelengths_nm: dict[int, float | None] = {}
        self._in_use: int | None = None

    @property
    def in_use(self) -> int | None:
        """The run that fitted that model. None until there is one."""
        if self._in_use is None:
            self.pick(self.stated_nm)
        return self._in_use

    @property
    def has_choice(self) -> bool:
        return len(set(self._listed().values())) > 1

    def pick(self, wavelength_nm: float | None) -> None:
        """The nearest. If the newest model has no wavelength, as one from a table, it serves for all."""
        listed = self._listed()
        newest = max(listed, default=None)
        if wavelength_nm is None:
            self._in_use = self._in_use or newest
            return
        if newest is None or listed[newest] is None:
            self._in_use = newest
            return
        away_nm = {run: abs(nm - wavelength_nm) for run, nm in listed.items() if nm is not None}
        near_nm = min(away_nm.values()) + WAVELENGTH_SLACK_NM
        self._in_use = max(run for run, nm in away_nm.items() if nm <= near_nm)

    def add(self, run_id: int, model: ChipModel) -> None:
        self._store.add_model(run_id, self._key, model.to_arrays())
        self._in_use = run_id

    def place_of(self, run_id: int) -> str:
        """A key that the models of one wavelength share. For the first wavelength it is the chip's own."""
        if run_id not in self._wavelengths_nm:
            self._listed()
        own_nm = self._wavelengths_nm[run_id]
        known = [nm for nm in self._wavelengths_nm.values() if nm is not None]
        if own_nm is None or abs(own_nm - known[0]) <= WAVELENGTH_SLACK_NM:
            return self._key
        return f"{self._key}@{next(nm for nm in known if abs(nm - own_nm) <= WAVELENGTH_SLACK_NM)}"

    def load(self, run_id: int) -> ChipModel:
        """With its latest update for drift."""
        return ChipModel.from_arrays(self.chip_as_fitted(run_id), self._store.drifted_model(run_id))

    def chip_as_fitted(self, run_id: int) -> Chip:
        """Crosstalk is stored by distance, so a model holds only with the positions of its fit."""
        then: dict[str, Any] = self._store.description_of(run_id)["chip"]
        now = self._chip.model_dump(mode="json", include=_PLACING_KEYS)
        if _places(then) == _places(now):
            return self._chip
        placing = {key: then.get(key) for key in _PLACING_KEYS}
        if placing["circuit"] is not None:
            # The parts may have been renamed since.
            places = ({key: part.get(key) for key in ("x_um", "y_um")} for part in placing["circuit"])
            placing["circuit"] = [part | place for part, place in zip(now["circuit"], places, strict=True)]
        return Chip.model_validate({key: getattr(self._chip, key) for key in Chip.model_fields} | placing)

    def _listed(self) -> dict[int, float | None]:
        """The wavelength of each model, the oldest first."""
        for run_id in self._store.model_runs(self._key):
            if run_id not in self._wavelengths_nm:
                conditions = origin_of(self._store, run_id)[1].conditions
                self._wavelengths_nm[run_id] = conditions.wavelength_nm if conditions else None
        return self._wavelengths_nm


def _places(chip: dict[str, Any]) -> object:
    return chip.get("positions_um"), [(one.get("x_um"), one.get("y_um")) for one in chip.get("circuit") or ()]


def _stated_wavelength_nm(file: ChipFile) -> float | None:
    bench = file.bench
    if bench is None or isinstance(bench, SimulatedSpec):
        return bench.wavelength_nm if bench else None
    laser = bench.source.laser if bench.source else None
    return None if laser is None else getattr(bench.instruments[laser], "wavelength_nm", None)
