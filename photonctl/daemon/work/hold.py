"""Keeps the chip at its target: probe, correct in small steps, and fall back when those are not enough."""

import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace

import structlog

from photonctl.calibration.measuring.recorder import Recorder
from photonctl.config.hold_spec import HoldSpec
from photonctl.control import instrument_settings, placement, scoring
from photonctl.control.bench_handle import BenchHandle
from photonctl.control.conditions import changes, read_conditions
from photonctl.control.controller import Controller
from photonctl.core.clock import Clock
from photonctl.core.errors import (
    DrivesChangedError,
    InputError,
    NoLightError,
    NotDriftError,
    OpticsUnreachableError,
    PoorFitError,
    SaturationError,
)
from photonctl.daemon.work.served_file import ServedFile
from photonctl.protocol.responses import HoldState, HoldStatus
from photonctl.runs.run import Run

KEPT_CORRECTIONS = 200
_LARGEST_DRIFT = 0.5
"""An error that has grown by more than this is no drift, and following it would spoil the model."""
_SAME_ERROR = 0.2
"""Errors that differ by less than this part have the same cause."""
_LEAST_TOLERANCE = 1e-6
"""A noiseless chip may start at rounding error, which no multiple of could be held."""
_CHARACTERIZE_EVERY_S = 3600.0
_BY_HAND = "the input fibre is moved by hand, and every probe would ask for a move to each input"
_log = structlog.get_logger()


@dataclass(eq=False)
class _Held:
    run: Run
    """Whose drives are on."""
    first_error: float
    noise_counted: bool
    """A predicted first error lacks the noise of a probe, until the first probe has measured that."""
    corrected_error: float = 0.0
    alarm: str | None = None
    fell_back: bool = False
    refused_error: float | None = None
    """At which the last step was refused as no drift. It is not tried again until the error changes."""
    refusal: str | None = None
    waiting: str | None = None
    """Why it has not been probed yet."""
    not_before_s: float = -math.inf


class Hold:
    """Belongs to the worker, but for `spec` and `status`."""

    def __init__(
        self,
        controller: Controller,
        spec: HoldSpec,
        clock: Clock,
        on_result: Callable[[Run, str], None],
        on_gap: Callable[[str], None],
        file: ServedFile,
    ) -> None:
        """`on_result` is given each measurement of the target, with `probe` or the kind of its run.

        `on_gap` is given the reason why a probe measured nothing.
        """
        self._on_gap = on_gap
        self._file = file
        self._hindrance = _hindrance(controller.session.bench)
        self._controller = controller
        self._clock = clock
        self._on_result = on_result
        self.spec = spec
        self.probes = self.corrections = 0
        self._held: _Held | None = None
        self._lost: str | None = None
        """Why the setting that was held is no longer on the chip."""
        self._probed_s = self._characterized_s = -math.inf

    @property
    def enabled(self) -> bool:
        return self.spec.enabled and self._hindrance is None

    @property
    def due_s(self) -> float:
        if not (self.enabled and self._held):
            return math.inf
        return max(self._probed_s + self.spec.interval_s, self._held.not_before_s)

    def status(self) -> HoldStatus:
        spec = self.spec
        held = self._held if self.enabled else None
        alarm = held.alarm if held else self._lost if self.enabled else None
        state: HoldState = "holding" if held else "waiting" if self.enabled else "off"
        return HoldStatus(
            state="alarm" if alarm else state,
            message=alarm or (held.waiting if held else self._hindrance if spec.enabled else None),
            first_error=held.first_error if held else None,
            tolerance=self._tolerance(held) if held else None,
            probes=self.probes,
            corrections=self.corrections,
            settings=spec,
        )

    def follow(self, programmed: Run | None, upset: str | None = None) -> None:
        """Take up whatever is on the chip now. `upset` is what has happened to the DAC behind our back."""
        if programmed is not None or upset is None:
            self._lost = None
        elif self._held is not None:
            # Somebody may have turned the heaters off on purpose, so hold does not put them on again.
            self._lost = f"{upset}. Run {self._held.run.id} is no longer on the chip: `restore` puts it back"
            if self.enabled:
                _log.error("hold_alarm", reason=self._lost)
        if programmed is None or programmed.error is None:
            self._held = None
        elif self._held is None or self._held.run.id != programmed.id:
            first = programmed
            if (restored := programmed.options.get("restores")) and programmed.kind == "restore":
                # Old drives have drifted already, and that is not the error to keep.
                first = min(first, self._controller.store.run(restored), key=lambda run: run.error or 0.0)
            self._held = _Held(programmed, first.error or 0.0, noise_counted=not first.predicted)
            self._probed_s = -math.inf if programmed.predicted else self._clock.now_s()
            # Jobs may run meanwhile, which a wait inside the probe would keep from the bench.
            if left_s := self._controller.session.settling.left_s():
                self._held.not_before_s = self._clock.now_s() + left_s
                self._held.waiting = f"the first probe waits {left_s:.0f} s for heat that is still arriving"

    def tend(self) -> None:
        """Probe, and do what that calls for. A hardware fault is raised, with the chip made safe."""
        held = self._held
        assert held is not None
        bench = self._controller.session.bench
        times_made_safe = bench.times_made_safe
        try:
            with bench.in_use(), self._telling_of_settings():
                if bench.look().change is None:
                    self._keep(held)
        except DrivesChangedError as change:
            if bench.times_made_safe != times_made_safe:
                raise
            self._on_gap(str(change))
        finally:
            self._probed_s = self._clock.now_s()

    def _retuned_laser(self) -> str | None:
        """A probe would tune it back, in the middle of whatever it was tuned for."""
        session = self._controller.session
        trust = session.models.trust
        if (origin := trust.origin) is None or origin.conditions is None:
            return None
        trust.see(now := read_conditions(session.bench))
        doubt = (trust.summary() or {}).get("doubt") or ""
        found = (change.text for change in changes(now, origin.conditions) if change.quantity == "wavelength")
        return next((text for text in found if text in doubt), None)

    def _keep(self, held: _Held) -> None:
        if retuned := self._retuned_laser():
            self._on_gap(retuned)
            self._set_alarm(held, f"{retuned}. Hold takes no probe until it is tuned back, or a job sets it")
            return
        try:
            probe = self._probe(held)
        except (NoLightError, SaturationError, OpticsUnreachableError) as failure:
            # The heaters are in no danger, and the light may only be somebody's hand in the beam.
            if not isinstance(failure, OpticsUnreachableError):
                self._controller.session.bench.relight()
            self._on_gap(str(failure))
            self._set_alarm(held, str(failure))
            return
        try:
            error = self._correct(held, probe)
            if error > self._tolerance(held) and self._may_characterize(held):
                error = self._characterize(held)
        except InputError as refusal:
            self._set_alarm(held, str(refusal))
            return
        tolerance = self._tolerance(held)
        if error <= tolerance:
            held.fell_back = False
            held.refusal = None
            self._set_alarm(held, None)
            return
        excess = f"the error is {error:.3g}, above the tolerance of {tolerance:.3g}"
        self._set_alarm(held, f"{excess}: {self._cause(held, error)}")

    @contextmanager
    def _telling_of_settings(self) -> Iterator[None]:
        """A probe is no run, and so has no notes to say that it has set an instrument back."""
        bench = self._controller.session.bench
        instrument_settings.begin_run(bench)
        try:
            yield
        finally:
            instrument_settings.log_the_rest(bench)

    def _cause(self, held: _Held, error: float) -> str:
        """Of an error that hold has not brought down. The DAC has just been found to be as it was set."""
        if (trust := self._controller.session.models.trust.summary()) is None:
            return "hold needs a model, so characterize the chip"
        if held.refusal is not None:
            return held.refusal
        if trust["doubt"]:
            return str(trust["doubt"])
        if error > held.first_error + _LARGEST_DRIFT:
            return "the drives are on, but the change is too large for drift; check the fibres"
        return "a correction gets no nearer; characterize the chip, or allow more"

    def _probe(self, held: _Held) -> Run:
        chip = self._controller.chip
        session = self._controller.session
        session.bench.require_light("hold")
        recorder = Recorder(
            chip, session.bench.open(), on_progress=lambda progress: session.runner.checkpoint()
        )
        probe = replace(held.run, notes=[])
        held.waiting = None
        with session.settling.allowed_for(probe, recorder):
            recorder.settle()
        light = scoring.measure(probe, recorder, self._controller.session.models.model, held.run)
        session.bench.confirm()
        if not held.noise_counted:
            noise_error = math.sqrt(2 * chip.ports) * light.noise / light.level
            held.first_error = math.hypot(held.first_error, noise_error)
            held.noise_counted = True
        session.bench.relight()
        model = self._controller.session.models.model
        if model is not None and held.run.drives is not None and probe.measured is not None:
            self._controller.session.models.trust.judge(model, held.run.drives, probe.measured, "a probe")
        self.probes += 1
        self._on_result(probe, "probe")
        return probe

    def _correct(self, held: _Held, probe: Run) -> float:
        """Correct if that is worth a step. Gives the error afterwards."""
        controller = self._controller
        error = probe.error or 0.0
        if (
            controller.session.models.model is None
            or not self._trigger(held) < error <= held.first_error + _LARGEST_DRIFT
        ):
            return error
        if held.refused_error is not None and abs(error - held.refused_error) < _SAME_ERROR * error:
            return error
        self._file.require_unchanged()
        try:
            run = controller.correct(probe.measured)
        except NotDriftError as refusal:
            held.refusal = str(refusal)
            held.refused_error = error
            return error
        held.refused_error = held.refusal = None
        self.corrections += 1
        self._take(held, run)
        controller.store.prune_runs(controller.session.records.key, "correct", KEPT_CORRECTIONS)
        return held.corrected_error

    def _trigger(self, held: _Held) -> float:
        """Halfway to the tolerance, so that it is not passed between probes."""
        tolerance = self._tolerance(held)
        if held.corrected_error > tolerance:
            # Out of reach. Still stay as near as can be, without a step at every probe.
            return 1.25 * held.corrected_error
        return min((max(held.first_error, held.corrected_error) + tolerance) / 2, tolerance)

    def _may_characterize(self, held: _Held) -> bool:
        rested = self._clock.now_s() >= self._characterized_s + _CHARACTERIZE_EVERY_S
        return self.spec.fallback == "characterize" and rested and not held.fell_back

    def _characterize(self, held: _Held) -> float:
        controller = self._controller
        run = held.run
        self._file.require_unchanged()
        held.fell_back = True
        self._characterized_s = self._clock.now_s()
        _log.warning("hold_characterizes", target=run.target_label)
        try:
            controller.characterize()
        except PoorFitError as failure:
            failure.add_note("Hold had fallen back on this characterization. The heaters are off.")
            raise
        self._take(held, controller.program(refine=1, **placement.program_arguments(run)))
        return held.corrected_error

    def _take(self, held: _Held, run: Run) -> None:
        held.run = run
        held.corrected_error = run.error or 0.0
        self._on_result(run, run.kind)

    def _tolerance(self, held: _Held) -> float:
        spec = self.spec
        return spec.tolerance or max(spec.tolerance_factor * held.first_error, _LEAST_TOLERANCE)

    def _set_alarm(self, held: _Held, alarm: str | None) -> None:
        if alarm and not held.alarm:
            _log.error("hold_alarm", reason=alarm)
        elif held.alarm and not alarm:
            _log.info("hold_alarm_cleared")
        held.alarm = alarm


def _hindrance(bench: BenchHandle) -> str | None:
    """Why this bench can never be probed."""
    try:
        bench.require_light_described("hold")
    except InputError as lack:
        return str(lack)
    return _BY_HAND if bench.open().offers.manual_input else None
