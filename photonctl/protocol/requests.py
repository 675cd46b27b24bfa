"""What clients send, but for the jobs themselves, which are in `daemon/work/jobs.py`."""

from typing import Annotated, Any, Literal, Self, TypeAlias

import numpy as np
from pydantic import Discriminator, Field, Strict, Tag, model_validator

from photonctl.core.arrays import Complexes
from photonctl.core.errors import InputError
from photonctl.core.mesh.aims import Aim
from photonctl.core.mesh.circuit import MAX_PORTS
from photonctl.core.spec import Spec
from photonctl.runs.run import Run
from photonctl.targets import Target
from photonctl.targets.named import name_of_routes

_LONGEST_LEASE_S = 86_400
_LONGEST_LABEL = 2000

# One bad entry is enough to report, of a matrix that may hold thousands.
PER_PORT = Field(max_length=MAX_PORTS, fail_fast=True)
_Real = Annotated[float, Strict()]
_Rows = Annotated[list[Annotated[list[_Real], PER_PORT]], PER_PORT]
_Ports = Annotated[list[Annotated[int, Strict()]], PER_PORT]
_Text = Annotated[str, Field(max_length=_LONGEST_LABEL)]


class Matrix(Spec):
    """Rows are outputs, and columns are inputs."""

    real: _Rows
    imag: _Rows

    @model_validator(mode="after")
    def _check_shape(self) -> Self:
        if len(self.real) != len(self.imag) or len(set(map(len, self.real + self.imag))) != 1:
            raise ValueError("real and imag must have one shape, with rows of one length")
        return self

    @staticmethod
    def of(values: Complexes | None) -> "Matrix | None":
        return None if values is None else Matrix(real=values.real.tolist(), imag=values.imag.tolist())

    def array(self) -> Complexes:
        return np.asarray(np.array(self.real) + 1j * np.array(self.imag), dtype=np.complex128)


class TargetMatrix(Matrix):
    label: _Text = "matrix"
    notes: Annotated[list[_Text], Field(max_length=20)] = Field(default_factory=list)
    """What was done to the numbers on their way here. Kept with the run."""

    @classmethod
    def from_target(cls, target: Target) -> Self:
        real = target.matrix.real.tolist()
        imag = target.matrix.imag.tolist()
        return cls(real=real, imag=imag, label=target.label[:_LONGEST_LABEL], notes=list(target.notes))


def _form(given: object) -> str:
    return "name" if isinstance(given, str) else "rows" if isinstance(given, list) else "matrix"


GivenTarget: TypeAlias = Annotated[
    Annotated[_Text, Tag("name")] | Annotated[TargetMatrix, Tag("matrix")] | Annotated[_Rows, Tag("rows")],
    Discriminator(_form),
]
"""A name such as `haar:1`, a complex matrix, or the rows of a real one. Never a path."""


def as_given(target: Target) -> str | dict[str, Any]:
    """As the JSON of a `GivenTarget`. A matrix alone would not say that it stands for routes."""
    return name_of_routes(target.routes) if target.routes else TargetMatrix.from_target(target).model_dump()


class StepTarget(Spec):
    """What the drives of one step of a sequence were planned for. The keys are those of a run."""

    target: Matrix
    target_label: _Text | None = None
    inputs: _Ports | None = None
    outputs: _Ports | None = None
    scale: Annotated[_Real, Field(gt=0)] | None = None
    aim: Aim = "matrix"
    limited: list[_Text] = Field(default_factory=list)
    dead_heaters: list[_Text] = Field(default_factory=list)
    unseen_phases: list[Literal["input", "output"]] = Field(default_factory=list)

    @classmethod
    def json_of(cls, run: Run) -> dict[str, Any] | None:
        if (target := Matrix.of(run.target)) is None:
            return None
        label = run.target_label and run.target_label[:_LONGEST_LABEL]
        fields = {key: getattr(run, key) for key in cls.model_fields}
        return fields | {"target": target.model_dump(), "target_label": label}

    def fields(self, ports: int) -> dict[str, Any]:
        """For a new run. Raises `InputError` unless it fits a chip of that many ports."""
        target = self.target.array()
        inputs = range(ports) if self.inputs is None else self.inputs
        named = (inputs, self.outputs or [])
        on_chip = all(len(set(some) & set(range(ports))) == len(some) for some in named)
        embedded = self.scale is not None or self.aim == "as_detected"
        if target.shape != (ports, len(inputs)) or not (on_chip and target.any()):
            raise InputError(f"the step's target does not fit a chip of {ports} ports")
        if embedded and not (self.scale and self.outputs):
            raise InputError("a step's target that is embedded needs its `scale` and its `outputs`")
        return {**dict(self), "target": target}


class Rejection(Spec):
    reason: _Text
    """Added to the run's notes."""


LeaseSeconds: TypeAlias = Annotated[_Real, Field(gt=0, le=_LONGEST_LEASE_S)]


class LeaseTerm(Spec):
    duration_s: LeaseSeconds
    """From now."""


class LeaseRequest(LeaseTerm):
    holder: Annotated[str, Field(max_length=200)] = ""
    """Shown to whoever finds the bench taken."""
