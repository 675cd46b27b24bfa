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


class SettingView(View):
    run_id: int | None = None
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
    """Levelled, to compare with the target entry by entry."""


class Point(View):
    time: str
    error: float
    source: str
    """`probe`, or the kind of a run."""
    predicted: bool
    target_label: str | None


class History(View):
    points: list[Point]
    """Oldest first."""


class RunView(View):
    summary: dict[str, Any]
    target: Matrix | None
    matrix: Matrix | None
    drives: list[float] | None


class Targets(View):
    targets: list[TargetMatrix]
