"""The jobs that a client can ask for: each one's keys, its check before it is queued, and its call."""

from abc import abstractmethod
from dataclasses import replace
from typing import Annotated, Literal, Self, TypeAlias

from pydantic import Base64Bytes, Field, Strict, TypeAdapter, model_validator

from photonctl.calibration.self_configure.requirements import require_supported
from photonctl.control import placement
from photonctl.control.controller import Controller
from photonctl.control.model import Model, model_from_bytes
from photonctl.control.run_kinds import run_kinds
from photonctl.control.verbs.light import require_input
from photonctl.control.verbs.read import readouts_as_json
from photonctl.control.verbs.sweep import wishes_of_sweep
from photonctl.control.verbs.use_model import require_same_chip
from photonctl.control.warm_start import require_reads
from photonctl.control.wishes import wishes_of
from photonctl.core.chip.description import Chip
from photonctl.core.errors import InputError
from photonctl.core.mesh.circuit import MAX_PORTS
from photonctl.core.spec import Spec
from photonctl.protocol.requests import PER_PORT, GivenTarget, LeaseSeconds
from photonctl.runs.run import Run
from photonctl.targets import Target, load_target
from photonctl.targets.checks import checked_target
from photonctl.targets.named import target_by_name

_MOST_REFINE_ROUNDS = 100
_MOST_SEQUENCE_DRIVES = 50_000_000
"""400 MB, which the daemon holds twice as it checks them."""
_RunId = Annotated[int, Strict(), Field(ge=1)]
_ByHeater: TypeAlias = dict[str, Annotated[float, Strict()]] | list[Annotated[float, Strict()]]


class _Request(Spec):
    kind: str

    def check(self, chip: Chip) -> str | None:
        """Raise `InputError` for what can be seen to fail before it is queued. Gives the target's label."""
        return None

    @abstractmethod
    def perform(self, controller: Controller) -> Run | dict[str, object] | None:
        """The job's result is the run's summary; or, for a verb that stores no run, these JSON values."""

    def moves_heaters(self) -> bool:
        return self.kind in run_kinds() and run_kinds()[self.kind].moves_heaters


class Characterize(_Request):
    """Survey the chip and fit its model."""

    kind: Literal["characterize"]
    resume: bool = False
    """Go on from the readings of a run that was cut short."""
    update: bool = False
    """Only follow drift, in 2N reads."""
    warm: bool = False
    """Start from the model that there is, in few reads."""
    refit: _RunId | None = None
    """Only fit the survey of this run again."""
    max_reads: Annotated[int, Field(ge=1, lt=2**31, strict=True)] | None = None
    """The most reads that a new survey may take."""
    accept: Annotated[float, Field(gt=0, le=1, strict=True)] | None = None
    """The held-out error that is good enough, in place of 0.08. The model keeps it."""

    @model_validator(mode="after")
    def _check_one_way(self) -> Self:
        if self.resume + self.update + (self.refit is not None) > 1:
            raise ValueError("give only one of resume, update and refit")
        if self.max_reads is not None and (self.update or self.refit is not None):
            raise ValueError("max_reads limits a new survey, and goes with neither update nor refit")
        if self.warm and (self.update or self.refit is not None):
            raise ValueError("warm starts a new survey, and goes with neither update nor refit")
        if self.accept is not None and self.update:
            raise ValueError("accept judges a fit, and does not go with update")
        return self

    def check(self, chip: Chip) -> None:
        if self.max_reads is not None:
            require_reads(chip, self.max_reads, self.warm)

    def perform(self, controller: Controller) -> Run:
        if self.refit is not None:
            return controller.refit(self.refit, self.accept)
        if self.update:
            return controller.update_model()
        return controller.characterize(self.resume, self.max_reads, self.accept, self.warm)


class Calibrate(_Request):
    """Set the chip by the paper's method, from live measurements."""

    kind: Literal["calibrate"]
    target: GivenTarget
    method: Annotated[str, Field(max_length=50)] = "ratio"
    resume: bool = False
    """Go on from the readings of a run that was cut short."""

    def check(self, chip: Chip) -> str:
        target = _target(self.target, chip.ports)
        require_supported(chip, self.method)
        target.require_all_columns()
        return target.label

    def perform(self, controller: Controller) -> Run:
        return controller.calibrate(_target(self.target, controller.chip.ports), self.method, self.resume)


class Program(_Request):
    """Set the chip from its model."""

    kind: Literal["program"]
    target: GivenTarget
    refine: Annotated[int, Strict(), Field(ge=0, le=_MOST_REFINE_ROUNDS)] = 0
    """Closed-loop rounds, of N reads each."""
    inputs: Annotated[list[Annotated[int, Strict()]], PER_PORT] | None = None
    """The input ports of a target that gives only some columns."""
    outputs: Annotated[list[Annotated[int, Strict()]], PER_PORT] | None = None
    """The output ports of a target on a part of the chip."""
    embed: bool = False
    """Scale a matrix that is not unitary until it fits, and send the rest of the light to other outputs."""
    as_detected: bool = False
    """Make up for the ports' gains, so that the detectors see a multiple of the target."""

    def check(self, chip: Chip) -> str:
        target = self._loaded(chip)
        placement.target_fields(chip, target, self.inputs, self.outputs, self.embed, self.as_detected)
        return target.label

    def perform(self, controller: Controller) -> Run:
        target = self._loaded(controller.chip)
        run: Run = controller.program(
            target, self.refine, self.inputs, self.outputs, self.embed, self.as_detected
        )
        return run

    def _loaded(self, chip: Chip) -> Target:
        return _target(self.target, placement.rows_of_target(chip.ports, self.outputs), self.embed)


class Set(_Request):
    """Set single heaters. A key holds values by name, where `*` matches anything, or one for each heater."""

    kind: Literal["set"]
    drives: _ByHeater | None = None
    """Volts or amperes."""
    phases_rad: _ByHeater | None = None
    splits: _ByHeater | None = None
    """The part of the power that crosses an MZI, by its inner heater."""

    def check(self, chip: Chip) -> None:
        wishes_of(chip, self.drives, self.phases_rad, self.splits)

    def perform(self, controller: Controller) -> Run:
        return controller.set(self.drives, self.phases_rad, self.splits)


class Read(_Request):
    """Read every output once. The result has `powers`, and from an IQ receiver `real` and `imag` too."""

    kind: Literal["read"]
    input: Annotated[int, Strict(), Field(ge=0, lt=MAX_PORTS)] | None = None
    """Light this input, and leave it lit."""

    def check(self, chip: Chip) -> None:
        require_input(chip, self.input)

    def perform(self, controller: Controller) -> dict[str, object]:
        return {"reads": 1, **readouts_as_json(controller.read(self.input))}


class Sweep(_Request):
    """Step one heater, read every output at each step, and put the chip back. The run has the readings."""

    kind: Literal["sweep"]
    heater: Annotated[str, Field(max_length=1000)]
    drives: list[Annotated[float, Strict()]] | None = None
    """By default the heater's whole range."""
    phases_rad: list[Annotated[float, Strict()]] | None = None
    input: Annotated[int, Strict(), Field(ge=0, lt=MAX_PORTS)] | None = None

    def check(self, chip: Chip) -> None:
        wishes_of_sweep(chip, self.heater, self.drives, self.phases_rad)
        require_input(chip, self.input)

    def perform(self, controller: Controller) -> Run:
        return controller.sweep(self.heater, self.drives, self.phases_rad, self.input)


class Sequence(Spec):
    """Play settings one by one. The job keeps the bench, and takes its client's calls, until it is ended."""

    kind: Literal["sequence"]
    steps: Annotated[int, Strict(), Field(ge=1)]
    lease_s: LeaseSeconds = 60.0
    """If the client is silent for this long, the job fails and the chip is made safe."""

    def check(self, chip: Chip) -> None:
        if self.steps > (most := _MOST_SEQUENCE_DRIVES // len(chip.heater_names)):
            raise InputError(
                f"a daemon takes up to {most} steps in a sequence of this chip, not {self.steps}"
            )

    def moves_heaters(self) -> bool:
        return True


class Measure(_Request):
    """Measure the matrix. No heater moves."""

    kind: Literal["measure"]
    target: GivenTarget | None = None
    """Compare with this, not with the last one set."""

    def check(self, chip: Chip) -> str | None:
        return None if self.target is None else _target(self.target, chip.ports).label

    def perform(self, controller: Controller) -> Run:
        return controller.verify(None if self.target is None else _target(self.target, controller.chip.ports))


class Restore(_Request):
    """Put back the drives of a stored run, and measure."""

    kind: Literal["restore"]
    run_id: _RunId | None = None
    """By default the last good one."""

    def perform(self, controller: Controller) -> Run:
        return controller.restore(self.run_id)


class Correct(_Request):
    """Bring a drifted chip back to its target by a small step, as hold does."""

    kind: Literal["correct"]

    def perform(self, controller: Controller) -> Run:
        return controller.correct()


class Light(_Request):
    """Light one input. It is lit again after every job and probe, until the heaters are turned off."""

    kind: Literal["light"]
    input: Annotated[int, Strict(), Field(ge=0, lt=MAX_PORTS)] | None
    """Null darkens them all."""

    def perform(self, controller: Controller) -> None:
        controller.light(self.input)


class Import(_Request):
    """Make a model the chip's own. One of another chip is refused. Nothing moves."""

    kind: Literal["import"]
    file: Base64Bytes
    """What `photonctl model export` writes, in base 64."""

    def check(self, chip: Chip) -> None:
        require_same_chip(chip, self._model())

    def perform(self, controller: Controller) -> Run:
        return controller.use_model(self._model())

    def _model(self) -> Model:
        return model_from_bytes(self.file, "the file")


class Off(_Request):
    """Ramp the heaters down and turn the light off, in its turn."""

    kind: Literal["off"]

    def perform(self, controller: Controller) -> None:
        controller.off()


Verb: TypeAlias = (
    Characterize
    | Calibrate
    | Program
    | Set
    | Read
    | Sweep
    | Measure
    | Restore
    | Correct
    | Light
    | Import
    | Off
)
JobRequest: TypeAlias = Annotated[Verb | Sequence, Field(discriminator="kind")]
JOB_REQUEST: TypeAdapter[JobRequest] = TypeAdapter(JobRequest)


def _target(given: GivenTarget, rows: int, any_matrix: bool = False) -> Target:
    """A client's string must never reach `load_target`, which would take it for a path."""
    if isinstance(given, str):
        return target_by_name(given, rows)
    if isinstance(given, list):
        target = checked_target(given, any_matrix=any_matrix)
    else:
        target = checked_target(given.array(), given.label, any_matrix=any_matrix)
        target = replace(target, notes=(*given.notes, *target.notes))
    return load_target(target, rows, any_matrix=any_matrix)
