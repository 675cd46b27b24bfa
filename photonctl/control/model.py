"""The fitted model as users have it: to predict with, to keep in a file, and to hand on."""

import os
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from photonctl.calibration.model.chip_model import ChipModel
from photonctl.config.chip_file import chip_from_dict, file_of
from photonctl.control import model_file
from photonctl.control.conditions import in_words
from photonctl.control.model_origin import Origin
from photonctl.core.arrays import Complexes, Reals
from photonctl.core.chip.description import Chip
from photonctl.core.errors import InputError
from photonctl.core.html_table import html_table
from photonctl.runs.export import write_whole


class Model:
    """What `Controller.model` and `load_model` give. It never changes, and needs no bench or store."""

    def __init__(self, chip: Chip, physics: ChipModel, origin: Origin) -> None:
        self.chip = chip
        self._physics = physics
        self._origin = origin

    @property
    def fitted(self) -> str:
        """When its readings were taken, or their table was fitted, in ISO 8601."""
        return self._origin.fitted

    @property
    def basis(self) -> str:
        """What it was fitted to: `fields`, `fields without input phases`, `amplitudes` or `powers`."""
        return self._physics.basis

    @property
    def reads(self) -> int:
        return self._origin.reads

    @property
    def held_out_error(self) -> float:
        return self._physics.held_out_error

    @property
    def conditions(self) -> dict[str, Any] | None:
        """As a run's. None if it was fitted to a table, or by a release that kept none."""
        return None if self._origin.conditions is None else self._origin.conditions.model_dump(mode="json")

    @property
    def input_gains(self) -> Reals:
        """Factors on the field. Only the product of an input's and an output's is determined."""
        return np.exp(self._physics.input_log_gain)

    @property
    def output_gains(self) -> Reals:
        return np.exp(self._physics.output_log_gain)

    def predict(self, drives: ArrayLike) -> Complexes:
        """The settled matrix with the ports' gains, in the survey's units. A stack gives a stack."""
        heaters = len(self.chip.heater_names)
        try:
            given = np.asarray(drives)
        except ValueError:
            given = np.asarray(None)
        if given.dtype.kind not in "fiu" or given.shape[-1:] != (heaters,) or not np.isfinite(given).all():
            raise InputError(
                f"predict takes {heaters} finite drives in {self.chip.drive_unit}, in the order of "
                "chip.heater_names, or a stack of such rows"
            )
        matrices = [self._physics.predict(row) for row in given.reshape(-1, heaters).astype(np.float64)]
        return np.array(matrices, dtype=np.complex128).reshape(*given.shape[:-1], *[self.chip.ports] * 2)

    def save(self, path: str | os.PathLike[str]) -> None:
        """One file, which holds the chip's description too."""
        write_whole(Path(path), model_bytes(self))

    def __repr__(self) -> str:
        figures = f"held-out error {self.held_out_error:.2g}, fitted {self.fitted[:10]}"
        return f"<Model of '{self.chip.name}', {self.chip.ports} ports: {figures}>"

    def _repr_html_(self) -> str:
        return html_table(f"Model of '{self.chip.name}'", rows_of(self))


def load_model(path: str | os.PathLike[str]) -> Model:
    """From a file that `Model.save` or `photonctl model export` wrote."""
    try:
        with open(path, "rb") as file:
            content = file.read(model_file.LARGEST_BYTES)
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from None
    return model_from_bytes(content, str(path))


def model_bytes(model: Model) -> bytes:
    section = file_of(model.chip).model_dump(mode="json", include={"version", "chip"})
    about = {"description": section, "origin": model._origin.model_dump(mode="json")}
    return model_file.packed(about, model._physics.to_arrays())


def model_from_bytes(content: bytes, place: str) -> Model:
    about, arrays = model_file.unpacked(content, place)
    try:
        section = {key: about["description"][key] for key in ("version", "chip")}
        # A chip's file may name other files to read, and a model's, which a daemon may be sent, must not.
        Chip.model_validate(section["chip"])
        chip = chip_from_dict(section)
        return Model(chip, ChipModel.from_arrays(chip, arrays), Origin.model_validate(about["origin"]))
    except (LookupError, TypeError, ValueError) as error:
        raise InputError(f"{place} holds no model that this photonctl can use: {error}") from None


def parts_of(model: Model) -> tuple[ChipModel, Origin]:
    """For the package's own use."""
    return model._physics, model._origin


def rows_of(model: Model) -> list[tuple[str, str]]:
    """For a person."""
    chip = model.chip
    gains_db = [20 * np.log10(gains) for gains in (model.input_gains, model.output_gains)]
    spreads_db = np.ptp(gains_db[0][list(chip.lit_inputs)]), np.ptp(gains_db[1][list(chip.seen_outputs)])
    made_on = f", on {model._origin.made_on}" if model._origin.made_on else ""
    return [
        ("chip", f"{chip.mesh}, {chip.ports} ports, {len(chip.heater_names)} heaters"),
        ("fitted", f"{model.fitted}, to {model.reads} reads of {model.basis}{made_on}"),
        ("fitted at", in_words(model.conditions)),
        ("held-out error", f"{model.held_out_error:.3g}"),
        ("ports' gains", "the inputs span {:.1f} dB, and the outputs {:.1f} dB".format(*spreads_db)),
    ]
