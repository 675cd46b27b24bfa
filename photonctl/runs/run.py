"""The record of one run."""

from dataclasses import asdict, dataclass, field
from typing import Any, Literal, TypeAlias

from photonctl.core.arrays import Complexes, Readouts, Reals
from photonctl.core.html_table import html_table
from photonctl.core.mesh.aims import Aim, RouteFigures
from photonctl.core.mesh.metrics import Metrics
from photonctl.core.notes import Note, code_of
from photonctl.runs.in_words import rows_of, title_of

RunState: TypeAlias = Literal["running", "done", "failed", "cancelled", "interrupted"]


@dataclass(frozen=True)
class PowerMetrics:
    """What measured powers show of a target, once the ports' gains are levelled."""

    amplitude_fidelity: float
    total_variation_distance: float
    """½ Σ |P − |target|²| over the outputs, as a mean over the inputs."""


@dataclass(kw_only=True, eq=False, repr=False)
class Run:
    id: int = 0
    """Its number in the store."""
    kind: str
    state: RunState = "running"
    chip_name: str
    started: str
    """ISO 8601, in UTC."""
    version: str
    """Of photonctl."""
    bench: dict[str, Any] = field(default_factory=dict)
    """What the bench said of itself. `simulated` is true for the built-in simulator."""
    conditions: dict[str, Any] | None = None
    """The bench's `wavelength_nm`, `laser_power_mw`, range of `temperature_c`, and `identities`."""
    options: dict[str, Any] = field(default_factory=dict)
    """`method`, `refine`, `refit` or `restores`."""
    target_label: str | None = None
    inputs: list[int] | None = None
    """For a target that gives only some columns, their input ports."""
    outputs: list[int] | None = None
    """For a target on a part of the chip, the output ports of its rows."""
    scale: float | None = None
    """For a matrix that is not unitary and was embedded: what the chip carries out is this times the
    matrix."""
    aim: Aim = "matrix"
    """Or `as_detected`, where the ports' gains count as error; or `routes`."""
    metrics: Metrics | None = None
    detected_error: float | None = None
    """As `error`, but with the ports' gains left in."""
    detected_scale: float | None = None
    """The detectors see about this times the matrix that was given, in amplitude."""
    routes: list[RouteFigures] = field(default_factory=list)
    """The loss and the worst leak of each route."""
    predicted: bool = False
    """True if `matrix` and `metrics` come from the model, not from a measurement. With `powers` it is the
    phases that do."""
    power_metrics: PowerMetrics | None = None
    """Measured, where there are `powers` and a target."""
    unlit_inputs: list[int] = field(default_factory=list)
    """Inputs that are not connected. Their columns of `matrix` are not measured, and only level the rest."""
    unread_outputs: list[int] = field(default_factory=list)
    """Outputs that are not connected. Likewise their rows."""
    held_out_error: float | None = None
    """Of the model that a characterization fitted."""
    held_out_power_miss: float | None = None
    """‖predicted − measured‖ / ‖measured‖ on the powers of the same reads, with nothing left out."""
    model_trust: dict[str, Any] | None = None
    """Of the model behind a prediction: when it was `fitted` and last `confirmed`, and any `doubt`."""
    reads: int = 0
    settings: int = 0
    """Times that the heaters were set and left to settle."""
    seconds: float = 0.0
    bench_seconds: float = 0.0
    """On the bench's clock, which is virtual on a simulated one."""
    settle_s: float | None = None
    """From its end until the heat of its drives has arrived, if the model has heat that arrives slowly."""
    power_mw: float | None = None
    limited: list[str] = field(default_factory=list)
    """MZIs that hit their splitting limit."""
    dead_heaters: list[str] = field(default_factory=list)
    unseen_phases: list[str] = field(default_factory=list)
    """`input`, `output` or both: the port phases that the bench does not show, and the error leaves out."""
    linked_inputs: list[int] = field(default_factory=list)
    """Inputs that the model's log had lit together. Their phases count, even if `input` is unseen."""
    notes: list[str] = field(default_factory=list)
    message: str | None = None
    """Why the run did not finish."""
    target: Complexes | None = None
    matrix: Complexes | None = None
    powers: Reals | None = None
    """[output, input], as measured, where the bench shows no phase that can be trusted."""
    drives: Reals | None = None
    """In `chip.heater_names` order."""
    sweep_drives: Reals | None = None
    """Of a sweep: the swept heater's drive at each point."""
    sweep_readings: Readouts | None = None
    """Of a sweep: [point, output]."""

    @property
    def error(self) -> float | None:
        """Against the target; for a characterization, the held-out error; else None."""
        return self.held_out_error if self.metrics is None else self.metrics.error

    @property
    def measured(self) -> Readouts | None:
        """Only what was read: real powers or complex fields, with zeros for the ports not connected."""
        if self.powers is not None or self.predicted or self.matrix is None:
            return self.powers
        fields = self.matrix.copy()
        fields[:, self.unlit_inputs] = 0
        fields[self.unread_outputs] = 0
        return fields

    @property
    def note_codes(self) -> list[str]:
        """One for each of `notes`, for programs to go by."""
        return [code_of(note) for note in self.notes]

    def note(self, code: str, text: str) -> None:
        """Add a note, unless the run has it already."""
        if text not in self.notes:
            self.notes.append(Note(code, text))

    def drop_notes(self, code: str) -> None:
        self.notes = [note for note in self.notes if code_of(note) != code]

    def __repr__(self) -> str:
        parts = [title_of(self), self.state]
        if self.error is not None:
            parts.append(f"error {self.error:.3g}{' (predicted)' * self.predicted}")
        if self.notes:
            parts.append(f"notes: {', '.join(dict.fromkeys(self.note_codes))}")
        return f"<{'; '.join(parts)}>"

    def _repr_html_(self) -> str:
        return html_table(title_of(self), rows_of(self))

    def summary(self) -> dict[str, Any]:
        """Everything but the arrays, as JSON values, with the metrics at the top level."""
        values = {key: value for key, value in vars(self).items() if key not in ARRAY_FIELDS}
        for group in ("metrics", "power_metrics"):
            if (figures := values.pop(group)) is not None:
                values.update(asdict(figures))
        values["routes"] = [asdict(route) for route in self.routes]
        return {**values, "note_codes": self.note_codes, "error": self.error}

    @classmethod
    def from_summary(cls, summary: dict[str, Any]) -> "Run":
        values = dict(summary)
        if codes := values.pop("note_codes", None):
            values["notes"] = list(map(Note, codes, values["notes"]))
        values["routes"] = [RouteFigures(**route) for route in values.get("routes", ())]
        figures = {key: values.pop(key, None) for key in Metrics.__dataclass_fields__}
        if (distance := values.pop("total_variation_distance", None)) is not None:
            values["power_metrics"] = PowerMetrics(figures["amplitude_fidelity"], distance)
        return cls(**values, metrics=None if figures["error_raw"] is None else Metrics(**figures))


ARRAY_FIELDS = ("target", "matrix", "powers", "drives", "sweep_drives", "sweep_readings")
