"""What clients send."""

from typing import Annotated, Literal, Self, TypeAlias

import numpy as np
from pydantic import Discriminator, Field, Strict, Tag, TypeAdapter, model_validator

from photonctl.core.arrays import Complexes
from photonctl.core.mesh.circuit import MAX_PORTS
from photonctl.core.spec import Spec
from photonctl.targets import Target

_MOST_REFINE_ROUNDS = 100
_LONGEST_LEASE_S = 86_400
_LONGEST_LABEL = 2000

# One bad entry is enough to report, of a matrix that may hold thousands.
_PER_PORT = Field(max_length=MAX_PORTS, fail_fast=True)
_Real = Annotated[float, Strict()]
_Rows = Annotated[list[Annotated[list[_Real], _PER_PORT]], _PER_PORT]
_Text = Annotated[str, Field(max_length=_LONGEST_LABEL)]
_RunId = Annotated[int, Strict(), Field(ge=1)]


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


class Characterize(Spec):
    """Survey the chip and fit its model."""

    kind: Literal["characterize"]
    resume: bool = False
    """Go on from the readings of a run that was cut short."""
    update: bool = False
    """Only follow drift, in 2N reads."""
    refit: _RunId | None = None
    """Only fit the survey of this run again."""
    max_reads: Annotated[int, Field(ge=1, lt=2**31, strict=True)] | None = None
    """The most reads that a new survey may take."""

    @model_validator(mode="after")
    def _check_one_way(self) -> Self:
        if self.resume + self.update + (self.refit is not None) > 1:
            raise ValueError("give only one of resume, update and refit")
        if self.max_reads is not None and (self.update or self.refit is not None):
            raise ValueError("max_reads limits a new survey, and goes with neither update nor refit")
        return self


class Calibrate(Spec):
    """Set the chip by the paper's method, from live measurements."""

    kind: Literal["calibrate"]
    target: GivenTarget
    method: Annotated[str, Field(max_length=50)] = "ratio"
    resume: bool = False
    """Go on from the readings of a run that was cut short."""


class Program(Spec):
    """Set the chip from its model."""

    kind: Literal["program"]
    target: GivenTarget
    refine: Annotated[int, Strict(), Field(ge=0, le=_MOST_REFINE_ROUNDS)] = 0
    """Closed-loop rounds, of N reads each."""
    inputs: Annotated[list[Annotated[int, Strict()]], _PER_PORT] | None = None
    """The input ports of a target that gives only some columns."""
    outputs: Annotated[list[Annotated[int, Strict()]], _PER_PORT] | None = None
    """The output ports of a target on a part of the chip."""
    embed: bool = False
    """Scale a matrix that is not unitary until it fits, and send the rest of the light to other outputs."""


class Measure(Spec):
    """Measure the matrix. No heater moves."""

    kind: Literal["measure"]
    target: GivenTarget | None = None
    """Compare with this, not with the last one set."""


class Restore(Spec):
    """Put back the drives of a stored run, and measure."""

    kind: Literal["restore"]
    run_id: _RunId | None = None
    """By default the last good one."""


class Correct(Spec):
    """Bring a drifted chip back to its target by a small step, as hold does."""

    kind: Literal["correct"]


class Light(Spec):
    """Light one input. It is lit again after every job and probe, until the heaters are turned off."""

    kind: Literal["light"]
    input: Annotated[int, Strict(), Field(ge=0, lt=MAX_PORTS)] | None
    """Null darkens them all."""


class Off(Spec):
    """Ramp the heaters down and turn the light off, in its turn."""

    kind: Literal["off"]


JobRequest: TypeAlias = Annotated[
    Characterize | Calibrate | Program | Measure | Restore | Correct | Light | Off,
    Field(discriminator="kind"),
]
JOB_REQUEST: TypeAdapter[JobRequest] = TypeAdapter(JobRequest)


class Rejection(Spec):
    reason: _Text
    """Added to the run's notes."""


class LeaseTerm(Spec):
    duration_s: Annotated[_Real, Field(gt=0, le=_LONGEST_LEASE_S)]
    """From now."""


class LeaseRequest(LeaseTerm):
    holder: Annotated[str, Field(max_length=200)] = ""
    """Shown to whoever finds the bench taken."""
