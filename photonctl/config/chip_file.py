"""A chip's YAML file: the `chip:` section and the `bench:` that it sits on."""

import os
from pathlib import Path
from typing import Annotated, Literal, Self, TypeAlias

from pydantic import Field, ValidationError, WrapValidator, model_validator

from photonctl.config.hold_spec import HoldSpec
from photonctl.core.chip.description import Chip
from photonctl.core.errors import InputError
from photonctl.core.spec import KeyProblemError, Spec
from photonctl.formats.circuit_table import with_circuit_file
from photonctl.formats.position_table import with_positions_file
from photonctl.formats.validation import describe_problems
from photonctl.formats.yaml_file import load_yaml
from photonctl.instruments.rack.spec import RackSpec
from photonctl.sim_backend.spec import SimulatedSpec

BenchSpec: TypeAlias = Annotated[SimulatedSpec | RackSpec, Field(discriminator="kind")]


class ChipFile(Spec):
    """A photonctl chip description."""

    version: Literal[1] = 1
    """Version of this format."""
    chip: Annotated[Chip, WrapValidator(with_circuit_file), WrapValidator(with_positions_file)]
    """The chip."""
    bench: BenchSpec | None = None
    """What drives and reads it. May be left out when a `Bench` object is passed in Python."""
    hold: HoldSpec | None = None
    """How `photonctl serve` keeps the target against drift. Off if left out."""
    store: Annotated[str, Field(pattern=r"^[^\x00]+$")] | None = None
    """The folder for runs and models, relative to this file. If left out, `runs` in the working folder."""

    @model_validator(mode="after")
    def _check_bench(self) -> Self:
        if self.chip.rewired is not None and isinstance(self.bench, RackSpec):
            self.chip.rewired.refuse_on_a_rack()
        if self.bench is not None:
            try:
                self.bench.check_against(self.chip)
            except KeyProblemError as error:
                raise KeyProblemError(("bench", *error.path), str(error)) from None
        return self


class LoadedChip(Chip):
    """A chip, with the rest of its file."""

    file: ChipFile = Field(exclude=True, repr=False)
    path: Path | None = Field(default=None, exclude=True, repr=False)


def load_chip(path: str | os.PathLike[str]) -> LoadedChip:
    """Read a chip's YAML file. Raises `InputError` with the file, line and key of each problem."""
    return loaded(load_yaml(Path(path), ChipFile), Path(path))


def chip_from_dict(document: dict[str, object]) -> LoadedChip:
    """As `load_chip`, from what the file would hold."""
    try:
        return loaded(ChipFile.model_validate(document))
    except ValidationError as error:
        raise InputError("\n".join(map(str, describe_problems(error, ChipFile)))) from None


def file_of(chip: Chip) -> ChipFile:
    return chip.file if isinstance(chip, LoadedChip) else ChipFile(chip=chip)


def path_of(chip: Chip) -> Path | None:
    return chip.path if isinstance(chip, LoadedChip) else None


def store_of(chip: Chip) -> Path:
    """Where its runs are kept, unless a store is named."""
    named = file_of(chip).store
    if named is None:
        return Path("runs")
    path = path_of(chip)
    return (path.parent if path else Path()) / os.path.expanduser(named)


def loaded(file: ChipFile, path: Path | None = None) -> LoadedChip:
    return LoadedChip(
        **{key: getattr(file.chip, key) for key in Chip.model_fields}, file=file, path=path and path.resolve()
    )
