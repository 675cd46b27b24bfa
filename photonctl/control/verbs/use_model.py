"""`use_model`: take a model from a file or another store as the chip's own."""

import numpy as np

from photonctl.calibration.model.chip_model import ChipModel
from photonctl.config.chip_file import file_of
from photonctl.control.chip_key import chip_key
from photonctl.control.model import Model, parts_of
from photonctl.control.model_origin import kind_of_bench
from photonctl.control.run_kinds import RunKind
from photonctl.control.session import Session
from photonctl.core.chip.description import Chip
from photonctl.core.errors import InputError
from photonctl.runs.run import Run

RUN_KINDS = {"import": RunKind("Imported model", moves_heaters=False, sets_chip=False)}


def present_model(session: Session) -> Model | None:
    physics = session.models.model
    origin = session.models.trust.origin
    shelf = session.models.shelf
    if physics is None or origin is None or shelf.in_use is None:
        return None
    return Model(shelf.chip_as_fitted(shelf.in_use), physics, origin)


def use_model(session: Session, model: Model) -> Run:
    require_model(model)
    physics, origin = parts_of(model)
    require_same_chip(session.chip, model)
    if origin.made_on and (bench := _kind_of_bench(session)) not in (None, origin.made_on):
        raise InputError(
            f"the model is of another chip: it was fitted on {origin.made_on}, and this is {bench}"
        )
    run = session.records.new_run("import", options={"origin": origin.model_dump(mode="json")})
    run.conditions = model.conditions
    run.held_out_error = model.held_out_error if np.isfinite(model.held_out_error) else None
    with session.runner.recording(run):
        session.models.keep(run, ChipModel.from_arrays(session.chip, physics.to_arrays()))
        if doubt := (session.models.trust.summary() or {}).get("doubt"):
            run.note("in-doubt", f"its predictions are in doubt: {doubt}")
    return run


def require_model(model: object) -> None:
    if not isinstance(model, Model):
        raise InputError(f"use_model takes a Model, as `photonctl.load_model(path)` gives, not {model!r}")


def require_same_chip(chip: Chip, model: Model) -> None:
    other = model.chip
    if chip_key(file_of(other), own_bench=False) != chip_key(file_of(chip), own_bench=False):
        theirs, ours = _in_words(other), _in_words(chip)
        difference = f"{theirs}, and this is {ours}"
        if theirs == ours:
            difference = f"{theirs} too, but its heaters or its circuit are laid out otherwise"
        raise InputError(f"the model is of another chip: {difference}")
    if not np.array_equal(other.geometry.stretch_steps, chip.geometry.stretch_steps):
        raise InputError("the model was fitted with other positions of the heaters than the file gives")


def _in_words(chip: Chip) -> str:
    heaters = f"{len(chip.heater_names)} {chip.heaters.drive}-driven heaters"
    return f"'{chip.name}' ({chip.mesh}, {chip.ports} ports, {heaters})"


def _kind_of_bench(session: Session) -> str | None:
    """It opens no instrument."""
    if session.bench.is_passed:
        return kind_of_bench(session.bench.open().offers.facts())
    if (spec := session.file.bench) is None:
        return None
    return kind_of_bench({"simulated": spec.kind == "simulated", **dict(spec)})
