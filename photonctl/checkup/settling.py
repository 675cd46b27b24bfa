"""How long the heaters need to settle, from the output powers after a small step.

A read becomes a = √(P / ΣP), which needs no phase and is blind to the laser's flicker. With the step
s = a_warm − a_cold, the part of it still to come at time t is r(t) = (a_warm − a(t)) · s / |s|².
The wait that is needed is the t at which r falls to `SETTLED_PART`. A safe step is so small that noise
may hide the end, so the last of the decay that shows is carried on as r ∝ exp(−t / τ).
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from photonctl.calibration.measuring.powers import as_powers
from photonctl.calibration.measuring.recorder import Recorder
from photonctl.checkup.findings import Checkup
from photonctl.core.arrays import Reals
from photonctl.core.bench.guard import GuardedBench

SETTLED_PART = 0.003
"""Of a step. After a step of 2π it leaves 0.02 rad, about a coupler's error."""
LONGEST_WATCH_S = 20.0
# Phases along a path add as a random walk, so this over √N for each heater keeps the outputs about linear.
_PATH_STEP_RAD = 0.6
_COLD_READS = 24
_WARM_READS = 8
# Each read is this much later than the last, so that 70 reads span the longest watch.
_GROWTH = 1.2
_FIRST_GAP_S = 1e-4
# A slow tail shows only if it is waited for, so the watch lasts this many of the configured waits.
_LEAST_WAITS = 50
# The watch ends once it has lasted this many times as long as the outputs moved.
_STILL_FACTOR = 4
# Of a hundred reads, noise alone takes none this many standard deviations out.
_NOISE_SIGMAS = 5
# Rounding, on a bench with no noise.
_LEAST_NOISE = 1e-9
# If noise hides more of the step than this, a creep cannot be told from rest.
_MOST_HIDDEN = 0.25
# By now even a slow chip has made much of its step.
_GIVE_UP_S = 2.0
# The decay is fitted to its last decade, where the slowest time constant rules, and to at least three reads.
_FITTED_RANGE = 10
_FITTED_READS = 3
# At most 3 % apart.
_TRIED_TIME_CONSTANTS = 500
# These place the end of a decay that is quicker than a read to within 1/32 of a read.
_BISECTIONS = 5
# The advised wait is this much longer than the measured one, so that the next check agrees with it.
_MARGIN = 1.3


class Settling(NamedTuple):
    needed_s: float | None
    """None if the step was lost in noise, or the outputs never came to rest."""
    watched_s: float
    hidden: float
    """The part of the step that one read cannot tell from noise, or `SETTLED_PART` if that is more."""
    is_bound: bool
    """True if no read saw the outputs move, so that `needed_s` is only the most that they may need."""


@dataclass
class _Response:
    cold: Reals
    """[read, output]."""
    times_s: list[float]
    """From the end of the write to the start of each read, as the configured wait is counted. In order."""
    amplitudes: list[Reals]
    warm: Reals
    first_read_s: float = 0.0
    """From the end of the write to the end of the first read: the most that the heaters had for it."""

    def hidden(self) -> float:
        step = self.warm - self.cold.mean(axis=0)
        size = float(np.linalg.norm(step))
        if size <= _LEAST_NOISE:
            return math.inf
        # Differences of neighbours, so that a chip that is still cooling does not count as noise.
        noise = math.sqrt(float(np.mean(np.diff(self.cold @ step / size) ** 2)) / 2)
        return max(_NOISE_SIGMAS * max(noise, _LEAST_NOISE) / size, SETTLED_PART)

    def remaining(self) -> Reals:
        step = self.warm - self.cold.mean(axis=0)
        parts: Reals = (self.warm - np.array(self.amplitudes)) @ step / (step @ step)
        return parts

    def moving_reads(self) -> int:
        """How many reads came before rest. One stray read among settled ones does not count."""
        moving = np.abs(self.remaining()) > self.hidden()
        confirmed = moving & np.append(True, moving[:-1])
        return int(np.flatnonzero(confirmed).max(initial=-1)) + 1

    def moved_s(self) -> float:
        count = self.moving_reads()
        return self.times_s[count - 1] if count else 0.0


def check_settling(
    recorder: Recorder, guard: GuardedBench, low: Reals, configured_s: float, checkup: Checkup
) -> None:
    """Steps no heater past `low`. The heaters are at zero before and after."""
    law = recorder.chip.nominal_law()
    linear = law.drives(np.full(len(low), _PATH_STEP_RAD / math.sqrt(recorder.ports)))
    found = measure_settling(recorder, guard, np.minimum(low, linear), configured_s)
    key = "bench.heater_settle_s" if checkup.simulated else "bench.heaters.settle_s"
    advised_s = None if found.needed_s is None else float(f"{_MARGIN * found.needed_s:.2g}")
    checkup.figures["settling"] = {
        "needed_s": found.needed_s,
        "advised_s": advised_s,
        "is_bound": found.is_bound,
        "configured_s": configured_s,
        "watched_s": found.watched_s,
    }
    if found.hidden > _MOST_HIDDEN:
        text = f"not measured: after {found.watched_s:.2g} s a small step of the heaters is lost in the noise"
        advice = f"raise the laser's power, or make {key} ten thermal time constants"
        return checkup.add("warning", "settling", text, advice)
    if found.needed_s is None:
        text = f"the outputs still move {found.watched_s / 2:.0f} s after a step of the heaters"
        advice = f"check the chip's temperature control and its fibres; if they are steady, raise {key}"
        return checkup.add("warning", "settling", text, advice)
    goal = f"within {SETTLED_PART:.1%} of a step"
    if found.is_bound:
        text = (
            f"noise hides the last {found.hidden:.1%} of a step, which the first read had reached; "
            f"at that pace the heaters need at most {found.needed_s:.2g} s to come {goal}"
        )
    elif found.needed_s:
        text = f"the heaters need {found.needed_s:.2g} s to come {goal}"
    else:
        text = f"the heaters are {goal} by the first read"
    text += f" (watched for {found.watched_s:.2g} s); the wait is {configured_s:g} s"
    if configured_s < found.needed_s:
        return checkup.add("warning", "settling", text, f"set {key} to {advised_s:g}")
    checkup.add("ok", "settling", text)


def measure_settling(recorder: Recorder, guard: GuardedBench, step: Reals, configured_s: float) -> Settling:
    """From zero drive to `step`, and back."""
    # On every mesh the last input but one meets an MZI in the first two columns.
    recorder.light_port(min(recorder.inputs, key=lambda port: abs(port - (recorder.ports - 2))))
    response = _watch(recorder, guard, step, min(_LEAST_WAITS * configured_s, LONGEST_WATCH_S))
    watched_s = response.times_s[-1]
    hidden = response.hidden()
    needed_s = None
    if hidden <= _MOST_HIDDEN and response.moved_s() <= watched_s / 2:
        if 0 < response.moving_reads() < _FITTED_READS:
            _read_between(recorder, guard, step, response)
        needed_s = _needed_s(response)
    guard.set_drives(np.zeros_like(step))
    guard.clock.sleep((needed_s or 0.0) - configured_s)
    return Settling(needed_s, watched_s, hidden, bool(needed_s) and not response.moving_reads())


def _read_amplitudes(recorder: Recorder) -> Reals:
    powers = np.maximum(as_powers(recorder.read_outputs()[recorder.outputs]), np.finfo(float).tiny)
    # The total shows the laser's flicker only if it is that of every output.
    amplitudes: Reals = np.sqrt(powers / (powers.sum() if len(powers) == recorder.ports else 1.0))
    return amplitudes


def _watch(recorder: Recorder, guard: GuardedBench, step: Reals, least_s: float) -> _Response:
    clock = guard.clock
    cold = np.array([_read_amplitudes(recorder) for _ in range(_COLD_READS)])
    response = _Response(cold, [], [], warm=cold[-1])
    guard.set_drives(step, settle=False)
    written_s = clock.now_s()
    due_s = 0.0
    while True:
        clock.sleep(written_s + due_s - clock.now_s())
        elapsed_s = max(clock.now_s() - written_s, due_s)
        response.times_s.append(elapsed_s)
        response.warm = _read_amplitudes(recorder)
        response.amplitudes.append(response.warm)
        if len(response.amplitudes) == 1:
            response.first_read_s = clock.now_s() - written_s
        if elapsed_s >= LONGEST_WATCH_S or (elapsed_s >= least_s and _has_seen_enough(response)):
            break
        due_s = min(max(_GROWTH * elapsed_s, _FIRST_GAP_S), LONGEST_WATCH_S)
    response.warm = np.mean([_read_amplitudes(recorder) for _ in range(_WARM_READS)], axis=0)
    return response


def _has_seen_enough(response: _Response) -> bool:
    if len(response.times_s) < _WARM_READS:
        return False
    # Half, so that the step does not sink back into the noise once the warm reads are averaged.
    if response.hidden() > _MOST_HIDDEN / 2 and response.times_s[-1] < _GIVE_UP_S:
        return False
    return response.hidden() > _MOST_HIDDEN or response.times_s[-1] >= _STILL_FACTOR * response.moved_s()


def _read_between(recorder: Recorder, guard: GuardedBench, step: Reals, response: _Response) -> None:
    """Where reads are slower than the heaters, step again and again, with one read after a chosen wait."""
    cooling_s = _STILL_FACTOR * response.times_s[response.moving_reads()]
    for _ in range(_BISECTIONS):
        place = response.moving_reads()
        guard.set_drives(np.zeros_like(step), settle=False)
        guard.clock.sleep(min(cooling_s, LONGEST_WATCH_S / _BISECTIONS))
        guard.set_drives(step, settle=False)
        written_s = guard.clock.now_s()
        guard.clock.sleep((response.times_s[place - 1] + response.times_s[place]) / 2)
        waited_s = guard.clock.now_s() - written_s
        # A real clock may oversleep, past the next read.
        place = int(np.searchsorted(response.times_s, waited_s))
        response.times_s.insert(place, waited_s)
        response.amplitudes.insert(place, _read_amplitudes(recorder))
        if not 0 < response.moving_reads() < len(response.times_s):
            return


def _needed_s(response: _Response) -> float:
    """Fits r = r₀ exp(−(t − t₀) / τ) from the last decade on. Leaving out the noisy end would bias τ."""
    count = response.moving_reads()
    if count == 0:
        # r(t₁) ≤ h at the first read gives τ ≤ t₁ / ln(1/h). In a run, too, the read adds t₁ to the wait.
        return response.first_read_s * (math.log(SETTLED_PART) / math.log(response.hidden()) - 1)
    remaining = response.remaining()
    early_reads = np.count_nonzero(np.abs(remaining[:count]) > _FITTED_RANGE * response.hidden())
    first = max(min(int(early_reads), count - _FITTED_READS), 0)
    start_s = response.times_s[first]
    since_s = np.array(response.times_s[first:]) - start_s
    taus_s = np.geomspace(_FIRST_GAP_S / 10, response.times_s[-1], _TRIED_TIME_CONSTANTS)
    decays = np.exp(-since_s / taus_s[:, None])
    starts = decays @ remaining[first:] / (decays**2).sum(axis=1)
    best = np.linalg.norm(starts[:, None] * decays - remaining[first:], axis=1).argmin()
    needed_s = start_s + taus_s[best] * math.log(max(abs(starts[best]) / SETTLED_PART, 1.0))
    return float(np.clip(needed_s, response.moved_s(), response.times_s[-1]))
