"""One DAC with its wired outputs: their limits, what is on them, and their safe state."""

import math
from collections.abc import Mapping, Sequence
from typing import Any, NoReturn

import numpy as np

from photonctl.core import deferred_log
from photonctl.core.arrays import Reals
from photonctl.core.bench.guard import RAMP_STEP_S
from photonctl.core.errors import CancelledError, DrivesChangedError, InstrumentError, LimitError
from photonctl.instruments.faults import UnreachableError
from photonctl.instruments.kinds import Alarm, Dac
from photonctl.instruments.rack.output_memory import OutputMemory

GLANCE_INTERVAL_S = 0.25
"""A glance takes a Qontrol two commands of 11 ms, which is then under a tenth of its time."""
_STARTING_UP_S = 0.5
_ARRIVAL_S = 0.05
"""An output that reads wrong gets this long to arrive, before it is read again."""


class DacUnit:
    """Heaters, modulators and switches may share one. `make_safe` may be called from any thread."""

    def __init__(self, driver: Dac[Any]) -> None:
        self.driver = driver
        self.outputs = driver.outputs
        self.stops = 0
        """How often it has been made safe. A write that began before the last time must not go out."""
        self.forgiven_trips: list[Alarm] | None = None
        """While this is a list, a hardware limit that acts is noted in it instead of raised."""
        self.memory = OutputMemory(driver)
        self._glanced_s = -math.inf
        self._upset: str | None = None
        self._in_flight: Mapping[int, float] = {}
        self._without_limits: set[int] = set()
        self._prepared = self._stopping = self._set_up_due = False
        driver.after_reconnect = self._after_reconnect

    def prepare(self) -> None:
        """Connect, check the wiring against the hardware, and set its limits. No output moves."""
        if self._prepared:
            return
        with self.driver.held():
            self.driver.connect()
            for channel, output in self.outputs.items():
                try:
                    self.driver.check_channel(channel)
                    self.driver.check_output(channel)
                except ValueError as error:
                    raise self.driver.refusal(f"channel {channel} ({output.label}): {error}") from None
            present = self._read_afresh(list(self.outputs))
            self.memory.note_read(present)
            self._set_up(present)
            self._glanced_s = self.driver.clock.now_s()
            self._prepared = True

    def look(self) -> str | None:
        """Read every output and limit, believe them, and put back limits that are gone. No output moves.

        Tells what had changed behind our back.
        """
        if not self._prepared:
            self.prepare()
            self._upset = None
            return None
        driver = self.driver
        # The limits first, so that a reset between the two shows in the outputs.
        lost = driver.lost_limits(self._guarded()) if driver.has_limits() else None
        # Twice, since a garbled reply must not pass for a change.
        lost = lost and driver.lost_limits(lost)
        with driver.held():
            found = self._peek(list(self.outputs))
            if self.memory.moved(found):
                driver.clock.sleep(_ARRIVAL_S)
                found = self._read_afresh(list(self.outputs))
            moves = self.memory.describe_moves(found) if self.forgiven_trips is None else None
            self.memory.note_read(found)
            self._upset = None
            if (witness := self.memory.witness()) is None or math.isnan(found[witness]):
                self._set_up_due |= lost is None
            if moves or lost or (lost is None and driver.has_limits() and witness is not None):
                self._set_up(self.memory.values)
            self._glanced_s = driver.clock.now_s()
        return self._describe_change(moves, bool(lost))

    def glance(self) -> None:
        """Raise `DrivesChangedError` if it has been reset. It asks for one output and one limit.

        Where they cannot show a reset, the next write sends everything.
        """
        self.prepare()
        driver = self.driver
        with driver.held():
            self._glanced_s = driver.clock.now_s()
            lost = driver.lost_limits(self._guarded(), quickly=True) if driver.has_limits() else None
            witness = self.memory.witness()
            found = self._peek([] if witness is None else [witness])
            if witness is None or math.isnan(found[witness]):
                self.memory.doubt(self.outputs)
                self._set_up_due |= lost is None
            if (lost or self.memory.moved(found)) and (change := self.look()):
                self._upset = change
                raise DrivesChangedError(change)

    def glance_if_due(self) -> None:
        if self._is_glance_due():
            self.glance()

    def quantize(self, channels: Sequence[int], values: Reals) -> Reals:
        self.prepare()
        return self.driver.quantize(channels, values)

    def read(self, channels: Sequence[int]) -> Reals:
        """As last written or looked at."""
        self.prepare()
        with self.driver.held():
            self.memory.note_read(self._read_afresh([at for at in channels if at not in self.memory.values]))
            self._upset = None
            return np.array([self.memory.values.get(channel, math.nan) for channel in channels])

    def write(self, channels: Sequence[int], values: Reals, stops: int) -> bool:
        """Sends only what changes, and tells whether anything did. `stops` is from the move's start."""
        goals = dict(zip(channels, self.quantize(channels, values).tolist(), strict=True))
        with self.driver.held():
            if stops != self.stops:
                raise CancelledError(f"{self.driver.name} was made safe while it was being set")
            if self._upset is not None:
                # The caller would ramp from where the outputs were, and so drive them back up.
                raise self.driver.refusal(f"its outputs must be read again, since {self._upset}")
            self.glance_if_due()
            changes = {at: goal for at, goal in goals.items() if not self.memory.is_at(at, goal)}
            for channel, goal in changes.items():
                output = self.outputs[channel]
                if not output.lowest - 1e-12 <= goal <= output.highest + 1e-12:
                    allowed = f"{output.lowest:.7g} to {output.highest:.7g} {output.unit}"
                    raise LimitError(f"refused to drive {output.label} at {goal:.7g}: its range is {allowed}")
            if changes:
                if self._set_up_due:
                    self._set_up(self.memory.values)
                self._put(changes)
                if lowered := sorted(self._without_limits.intersection(changes)):
                    self.driver.set_up(lowered)
                    self._without_limits.difference_update(lowered)
                self.check_alarms()
        return bool(changes)

    def check_alarms(self) -> None:
        alarms = self.driver.alarms()
        if self.forgiven_trips is not None:
            self.forgiven_trips += [alarm for alarm in alarms if alarm.is_trip]
            alarms = [alarm for alarm in alarms if not alarm.is_trip]
        if alarms:
            self._lose_track(f"it reports {', '.join(alarm.text for alarm in alarms)}")

    def make_safe(self) -> None:
        """Ramp the heaters down if that can be done, then zero every wired output and read it back."""
        self.stops += 1
        with self.driver.held():
            self._stopping = True
            try:
                try:
                    self._ramp_down()
                except InstrumentError as failure:
                    deferred_log.warning("ramp_down_failed", reason=str(failure))
                    if self.driver.identity is None:
                        # A first connection uses up its tries at once, and the DAC may be just starting up.
                        self.driver.clock.sleep(min(self.driver.spec.timeout_s / 2, _STARTING_UP_S))
                with self.driver.or_blindly(self.driver.zero_commands()):
                    self._zero()
                self._upset = None
            finally:
                self._stopping = self._prepared = False

    def _put(self, values: Mapping[int, float]) -> None:
        self._in_flight = values
        try:
            self.driver.write(values)
            self.memory.note_written(values)
        except BaseException:
            self.memory.forget()
            raise
        finally:
            self._in_flight = {}

    def _read_afresh(self, channels: list[int]) -> dict[int, float]:
        return dict(zip(channels, self.driver.read(channels).tolist(), strict=True)) if channels else {}

    def _peek(self, channels: list[int]) -> dict[int, float]:
        return dict(zip(channels, self.driver.peek(channels).tolist(), strict=True)) if channels else {}

    def _guarded(self) -> list[int]:
        return [channel for channel in self.outputs if channel not in self._without_limits]

    def _is_glance_due(self) -> bool:
        return self.driver.clock.now_s() >= self._glanced_s + GLANCE_INTERVAL_S

    def _describe_change(self, moves: str | None, lost_limits: bool) -> str | None:
        name = self.driver.name
        if lost_limits:
            outputs = f"{moves}, and " if moves else ""
            return f"{name} was reset or set by hand: {outputs}its limits had changed (they are set again)"
        return moves and f"{name} was reset or set by hand: {moves}"

    def _set_up(self, present: Mapping[int, float]) -> None:
        """A limit below what is on would make the output jump, so it waits until the output is lowered."""
        self._without_limits = set()
        for channel, output in self.outputs.items():
            limit = output.max_v if output.drive == "voltage" else output.max_a
            if self.driver.has_limits() and limit is not None and abs(present.get(channel, 0.0)) > limit:
                self._without_limits.add(channel)
        self.driver.set_up(self._guarded())
        self._set_up_due = False

    def _after_reconnect(self) -> None:
        """It may have been without power, and have lost its outputs and its limits."""
        if self._stopping or not self._prepared:
            return
        present = self._read_afresh(self._existing())
        if len(present) < len(self.outputs):
            self._lose_track("some of its channels have gone while the link was down")
        for channel, was in self.memory.values.items():
            expected = (was, self._in_flight.get(channel, was))
            is_near = any(self.memory.is_near(channel, present[channel], value) for value in expected)
            output = self.outputs[channel]
            if math.isnan(present[channel]):
                self._lose_track(f"the link was down, and it cannot tell what is now on {output.label}")
            if self.forgiven_trips is None and not is_near:
                change = f"{output.label} went from {was:.4g} to {present[channel]:.4g} {output.unit}"
                self._lose_track(f"{change} while the link was down, as after a power cut")
        self._set_up(present)

    def _lose_track(self, problem: str) -> NoReturn:
        """Its outputs, and its limits too, may no longer be what they were set to."""
        self.memory.forget()
        self._prepared = False
        self._upset = problem
        raise self.driver.refusal(problem)

    def _existing(self) -> list[int]:
        """A chain that has lost a module is still made safe as far as it goes."""
        channels = []
        for channel in self.outputs:
            try:
                self.driver.check_channel(channel)
            except ValueError:
                continue
            channels.append(channel)
        return channels

    def _ramp_down(self) -> None:
        """From a fresh reading: a ramp from what was last sent would heat the chip again after a reset."""
        self.driver.connect()
        slews = {at: slew for at in self._existing() if (slew := self.outputs[at].slew_per_s)}
        self.memory.note_read(self._read_afresh(list(slews)))
        found = self.memory.values
        # No ramp can start from an output that is not known, so that one goes straight to zero.
        slews = {at: slew for at, slew in slews.items() if at in found}
        start = {at: min(max(found[at], 0.0), self.outputs[at].highest) for at in slews}
        count = max((math.ceil(start[at] / (slews[at] * RAMP_STEP_S)) for at in slews), default=0)
        self._glanced_s = self.driver.clock.now_s()
        for left in range(count - 1, 0, -1):
            self._put({at: value * left / count for at, value in start.items() if value})
            self.driver.clock.sleep(RAMP_STEP_S)
            if self._is_glance_due():
                self._glanced_s = self.driver.clock.now_s()
                highest = max(start, key=lambda at: start[at])
                if self.memory.moved(self._peek([highest])):
                    return

    def _zero(self) -> None:
        self.driver.connect()
        channels = self._existing()
        try:
            self._put(dict.fromkeys(channels, 0.0))
        except InstrumentError:
            # One refused channel must not keep the others on.
            for channel in channels:
                try:
                    self._put({channel: 0.0})
                except UnreachableError:
                    raise
                except InstrumentError as failure:
                    deferred_log.warning("zero_refused", reason=str(failure))
        found = self._read_afresh(channels)
        for alarm in self.driver.alarms():
            deferred_log.warning("alarm_while_making_safe", instrument=self.driver.name, alarm=alarm.text)
        for channel, output in self.outputs.items():
            if channel not in found:
                raise self.driver.refusal(f"it has no channel {channel}, so {output.label} was not zeroed")
            if not self.memory.is_near(channel, found[channel], 0.0):
                self.memory.forget()
                raise self.driver.refusal(f"{output.label} is still at {found[channel]:.4g} {output.unit}")
