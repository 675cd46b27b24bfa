"""What the daemon answers. All are frozen, so one thread can hand them to another."""

from datetime import UTC, datetime
from typing import Any, Literal, TypeAlias

from pydantic import BaseModel, ConfigDict

from photonctl.config.hold_spec import HoldSpec
from photonctl.protocol.requests import Matrix, TargetMatrix

Access: TypeAlias = Literal["full", "read-only"]
JobState: TypeAlias = Literal["queued", "running", "done", "failed", "cancelled", "interrupted"]
DaemonState: TypeAlias = Literal["idle", "busy", "leased", "paused", "stopped"]
HeaterState: TypeAlias = Literal["on", "off", "unknown"]
HoldState: TypeAlias = Literal["off", "waiting", "holding", "alarm"]
Fault: TypeAlias = Literal["dead", "disabled", "limited"]


def timestamp() -> str:
    return datetime.now(UTC).isoformat(timespec="milliseconds")


class View(BaseModel):
    model_config = ConfigDict(frozen=True, use_attribute_docstrings=True)


class Problem(View):
    detail: str


class Stage(View):
    stage: str
    reads: int
    expected_reads: int


class Job(View):
    id: int
    kind: str
    state: JobState = "queued"
    target_label: str | None = None
    submitted: str
    started: str | None = None
    ended: str | None = None
    progress: Stage | None = None
    message: str | None = None
    """Why it did not finish."""
    failure: str | None = None
    """The name of the photonctl exception that ended it."""
    result: dict[str, Any] | None = None
    """The run's summary, with its `id`, `error` and `reads`."""


class Answer(View):
    """To a call of a sequence."""

    result: dict[str, Any] | None = None
    failure: str | None = None
    message: str | None = None
    """With `failure`, as in a job: the call was refused, and the sequence goes on."""
    ended: Job | None = None
    """The sequence's job, if it has ended."""


class Jobs(View):
    jobs: list[Job]
    """Newest first."""


class InstrumentHealth(View):
    name: str
    ok: bool
    message: str | None


class BenchStatus(View):
    state: Literal["connecting", "ok", "fault"]
    message: str | None
    retry_in_s: float | None
    simulated: bool
    heaters: HeaterState
    """`unknown` if they can be neither read nor turned off."""
    instruments: list[InstrumentHealth]
    temperature_c: float | None = None
    """At the last check; null without a thermometer, and during a fault."""
    power_mw: float | None = None
    on_since: str | None = None
    lit_input: int | None = None
    notice: str | None = None
    """For heaters that were found on, though no run in the daemon's store had set them. Or else `upset`."""
    upset: str | None = None
    """What has happened to the DAC behind the daemon's back, until the heaters are next set or turned off."""


class ModelStatus(View):
    fitted: str
    """When its readings were taken."""
    confirmed: str | None
    """When a measurement last agreed with it."""
    doubt: str | None
    """What has contradicted it since."""
    conditions: dict[str, Any] | None = None
    """Under which it was fitted. An older model has none."""
    changes: list[str] = []
    """How the bench differs from them now."""


class ModelFile(View):
    file: str | None
    """What `photonctl model export` writes, in base 64. Null if the chip has no model."""


class HoldStatus(View):
    state: HoldState
    message: str | None
    first_error: float | None
    tolerance: float | None
    """The one in force."""
    probes: int
    corrections: int
    settings: HoldSpec


class Lease(View):
    id: str
    holder: str
    remaining_s: float


class Status(View):
    version: str
    chip_name: str
    access: Access
    """Of the token that asked."""
    revision: int
    """Changes whenever the jobs, the setting or the history do."""
    state: DaemonState
    message: str | None
    """Why the queue is paused or stopped."""
    job_id: int | None
    progress: Stage | None
    """Of the running job, or else of hold."""
    queued: int
    target_label: str | None
    error: float | None
    bench: BenchStatus
    hold: HoldStatus
    lease: Lease | None
    run_id: int | None = None
    """Whose drives are on."""
    predicted: bool = False
    """True if `error` comes from the model."""
    model: ModelStatus | None = None


class Mzi(View):
    name: str
    column: int
    waveguide: int
    """The upper one."""


class Heater(View):
    name: str
    x: int
    """In half columns."""
    y: int
    """In waveguides."""
    max_power_mw: float
    mzi: str | None = None
    """The MZI whose arm it heats."""


class Joint(View):
    x: int
    """It leads from the stretches at x to those at x + 1."""
    waveguides: tuple[int, int]
    mzi: str | None = None
    """Of a coupler: the MZI that it is part of. A lone coupler counts as one."""
    along: float = 0.5
    """How far from x to x + 1 it is drawn. Those that span each other lie side by side."""


class MultiportView(View):
    name: str
    x: int
    waveguides: list[int]
    along: float
    """`x` and `along` are as a joint's."""


class ChipView(View):
    name: str
    mesh: str
    ports: int
    columns: int
    drive_unit: str
    power_budget_mw: float | None
    mzis: list[Mzi]
    heaters: list[Heater]
    """In the order of all drive vectors."""
    title: str = ""
    """Of the mesh, for people."""
    self_configures: bool = False
    """Whether the mesh offers `calibrate`."""
    width: int = 0
    """How many values `x` takes."""
    column_width: int = 2
    """Of those, how many make a column."""
    couplers: list[Joint] = []
    crossings: list[Joint] = []
    multiports: list[MultiportView] = []
    places: list[list[tuple[float, float]]] | None = None
    """Where each [x][waveguide] is drawn, in the usual spacing of each axis. None for an even grid."""
    lit_inputs: list[int] = []
    seen_outputs: list[int] = []


class Reading(View):
    """One read of the outputs."""

    time: str
    input: int | None
    """The one that was lit, if the daemon lit it."""
    powers: list[float | None]
    """Null for an output that is not connected."""
    phases_rad: list[float | None] | None
    """Null on a power bench."""


class Phases(View):
    phases_rad: list[float] | None
    """Of each heater, as the job `set` counts them. Null without a model, or if the drives are not known."""


class SettingView(View):
    run_id: int | None = None
    origin: str | None = None
    """If there is no target, or no result to hold against it: how it was made, such as `set by hand`."""
    reading: Reading | None = None
    """That of the latest job `read`, for as long as the drives and the lit input are the same."""
    target_label: str | None = None
    inputs: list[int] | None = None
    error: float | None = None
    predicted: bool = False
    """True if `measured` and `error` come from the model."""
    drives: list[float] | None
    power_mw: list[float] | None
    faults: dict[str, Fault]
    """By the name of a heater or an MZI."""
    target: Matrix | None = None
    measured: Matrix | None = None
    """Levelled, to compare with the target entry by entry. With no target, as it is."""
    outputs: list[int] | None = None
    scale: float | None = None
    """Of a matrix that is not unitary and was embedded."""
    unseen_phases: list[str] = []
    """`input`, `output` or both: the port phases that the bench does not show."""
    powers: list[list[float]] | None = None
    """As a power bench measured them, levelled like `measured`."""
    amplitude_fidelity: float | None = None
    total_variation: float | None = None
    """Both of `powers`, against the target's."""


class Point(View):
    time: str
    error: float
    source: str
    """`probe`, or the kind of a run."""
    predicted: bool
    target_label: str | None
    temperature_c: float | None = None


class Gap(View):
    """A probe that could measure no error."""

    time: str
    reason: str


class History(View):
    points: list[Point]
    """Oldest first."""
    gaps: list[Gap] = []
    """Oldest first. Nothing is known of the error between two points that have one between them."""


class RunView(View):
    summary: dict[str, Any]
    target: Matrix | None
    matrix: Matrix | None
    drives: list[float] | None
    powers: list[list[float]] | None = None
    sweep_drives: list[float] | None = None
    sweep_readings: dict[str, list[list[float]]] | None = None
    """Of a sweep, as [point, output]: `powers`, and from an IQ receiver `real` and `imag` too."""


class Targets(View):
    targets: list[TargetMatrix]
