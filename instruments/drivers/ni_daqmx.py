"""Analog inputs and outputs of NI devices, through the package `nidaqmx` and NI's own driver."""

import math
import re
import threading
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from types import ModuleType
from typing import Annotated, Any, Literal, TypeVar

import numpy as np
from pydantic import AfterValidator, Field

from photonctl.core import deferred_log
from photonctl.core.arrays import Reals
from photonctl.core.clock import Clock
from photonctl.core.spec import Count, Number, Positive
from photonctl.instruments.driver import Driver, exchange
from photonctl.instruments.faults import LinkError, OverloadError, UnreachableError
from photonctl.instruments.instrument_specs import InstrumentSpec
from photonctl.instruments.kinds import Dac, Voltmeter
from photonctl.instruments.transport import Transport

_NO_SUCH_CHANNEL = -200170
_RESERVED = frozenset({-50103, -200022})
"""Another task has what this one needs. A device runs one input task at a time."""
_RESERVED_WAIT_S = 0.5
"""For a gap between another program's readings. Making safe waits this long too."""
_RESERVED_POLL_S = 0.02
_PASSING_ERRORS = frozenset({-201003, -200220, -200284, -200279})
"""The device is not reachable or not there, or samples were late or overwritten."""
_RAIL = 0.999
"""A device clips in silence, and its last step ends just short of its range."""
_WIDEST_V = 10.0
_CONVERTER_LOCK = threading.Lock()
"""A device has one converter, which its inputs and the read-back of its outputs must take in turn."""


class _DeviceTransport:
    """There is no wire. This answers the handshake from NI's list of devices, and keeps the open tasks."""

    is_serial = False
    is_socket = False

    def __init__(self, device: str) -> None:
        self.tasks: dict[object, Any] = {}
        self.channels: dict[str, int] = {}
        """How many `ai` and `ao` there are, once the device has been found."""
        self._device = device
        self._identity = b""

    def renew(self) -> None:
        self.close()

    def send(self, data: bytes) -> None:
        nidaqmx = _package()
        try:
            device = nidaqmx.system.Device(self._device)
            self._identity = f"NI {device.product_type}, serial {device.serial_num:X}\n".encode()
            self.channels = {"ai": len(device.ai_physical_chans), "ao": len(device.ao_physical_chans)}
        except nidaqmx.errors.Error as error:  # without NI's driver too, which is no `DaqError`
            raise LinkError(_one_line(error)) from error

    def receive(self, timeout_s: float, likely_bytes: int = 0) -> bytes:
        identity = self._identity
        self._identity = b""
        return identity

    def close(self) -> None:
        while self.tasks:
            with suppress(Exception):
                self.tasks.popitem()[1].close()


def _package() -> ModuleType:
    try:
        import nidaqmx.constants
        import nidaqmx.system
    except ImportError as error:
        raise LinkError("the package nidaqmx is missing: pip install 'photonctl[ni]'") from error
    package: ModuleType = nidaqmx
    return package


def _one_line(error: Exception) -> str:
    return " ".join(str(error).split())


def _check_device_name(text: str) -> str:
    """NI reads commas, colons and slashes as lists and channels."""
    if not re.fullmatch(r"[\w-]{1,255}", text.strip(), re.ASCII):
        raise ValueError("expected the name of the device alone, such as Dev1")
    return text.strip()


class _NiSpec(InstrumentSpec):
    address: Annotated[str, AfterValidator(_check_device_name)]
    """The device's name in NI MAX, such as `Dev1`."""

    @property
    def address_key(self) -> str:
        """A device may be there twice, once for its inputs and once for its outputs."""
        return f"{self.driver}:{self.address.lower()}"

    def own_transport(self) -> Transport:
        return _DeviceTransport(self.address)


class NiInputSpec(_NiSpec):
    """The analog inputs of an NI-DAQmx device. Channel 3 is `ai3`. It needs the extra `photonctl[ni]`."""

    driver: Literal["nidaqmx-input"]
    """Selects this driver."""
    terminals: Literal["rse", "nrse", "diff"] = "rse"
    """Each input is measured against ground, against AI SENSE, or differentially."""
    range_v: Positive = 10.0
    """Of either sign. A sample that reaches it is an overload."""
    samples: Annotated[Count, Field(ge=2, le=100_000)] = 10
    """Averaged in one reading."""
    rate_hz: Annotated[Number, Field(ge=1, le=1e7)] = 1000.0
    """Samples a second on each channel."""


class NiOutputSpec(_NiSpec):
    """The analog outputs of an NI-DAQmx device. Channel 3 is `ao3`. It needs the extra `photonctl[ni]`."""

    driver: Literal["nidaqmx-output"]
    """Selects this driver."""
    min_v: Annotated[Number, Field(le=0)] = -10.0
    """Lower end of the device's output range."""
    max_v: Positive = 10.0
    """Upper end of that range."""
    gain: Positive = 1.0
    """Volts on the load for one volt from the device, with an amplifier between. The limits hold only if
    this is right."""
    max_ma: Positive = 2.0
    """Highest current of one output, or of its amplifier."""


_NiSpecT = TypeVar("_NiSpecT", bound=_NiSpec)


class _NiDriver(Driver[_NiSpecT]):
    identity_query = "find the device"
    identity_pattern = "^NI "
    prefix: str

    def __init__(self, name: str, spec: _NiSpecT, transport: Transport, clock: Clock) -> None:
        super().__init__(name, spec, transport, clock)
        assert isinstance(transport, _DeviceTransport)
        self._device = transport

    def check_channel(self, channel: int) -> None:
        if channel >= (count := self._device.channels.get(self.prefix, math.inf)):
            raise ValueError(f"it has {count} channels {self.prefix}, which count from 0")

    @contextmanager
    def _calling(self, call: str) -> Iterator[None]:
        self.link.command = call
        try:
            yield
        except _package().errors.Error as error:
            code = getattr(error, "error_code", None)
            if code in _PASSING_ERRORS:
                raise LinkError(_one_line(error)) from error
            cause = "another program is using it: " if code in _RESERVED else ""
            raise self.refusal(cause + _one_line(error)) from error

    @contextmanager
    def _converter(self, takes_s: float = 0.0) -> Iterator[None]:
        if not _CONVERTER_LOCK.acquire(timeout=2 * self.spec.timeout_s + takes_s):
            raise UnreachableError(self.name, self.link.command, "another reading does not end")
        try:
            yield
        finally:
            _CONVERTER_LOCK.release()

    def _task(self, key: object, set_up: Callable[[Any], object]) -> Any:
        """Tasks are kept, since making one takes far longer than a reading."""
        if key not in self._device.tasks:
            task = _package().Task()
            try:
                set_up(task)
            except BaseException:
                task.close()
                raise
            self._device.tasks[key] = task
        return self._device.tasks[key]

    def _add_input(self, task: Any, channel: str, terminals: str, range_v: float) -> None:
        wiring = _package().constants.TerminalConfiguration[terminals.upper()]
        name = f"{self.spec.address}/{channel}"
        task.ai_channels.add_ai_voltage_chan(name, terminal_config=wiring, min_val=-range_v, max_val=range_v)


class NiInputs(_NiDriver[NiInputSpec], Voltmeter[NiInputSpec]):
    prefix = "ai"

    @exchange
    def read_volts(self, channels: Sequence[int]) -> Reals:
        spec = self.spec

        def set_up(task: Any) -> None:
            for channel in channels:
                self._add_input(task, f"ai{channel}", spec.terminals, spec.range_v)
            task.timing.cfg_samp_clk_timing(spec.rate_hz, samps_per_chan=spec.samples)
            if len(channels) > 1:
                self._spread_conversions(task, len(channels))

        takes_s = spec.samples / spec.rate_hz
        call = "read " + ",".join(f"ai{channel}" for channel in channels)
        with self._calling(call), self._converter(takes_s):
            read = self._task(tuple(channels), set_up).read(spec.samples, timeout=spec.timeout_s + takes_s)
        samples_v = np.reshape(read, (len(channels), spec.samples))
        for channel, peak_v in zip(channels, np.abs(samples_v).max(axis=1), strict=True):
            if not peak_v < _RAIL * spec.range_v:
                problem = f"overload on ai{channel}: lower the laser's power, or raise range_v"
                raise OverloadError(self.name, call, problem)
        return np.asarray(samples_v.mean(axis=1))

    def _spread_conversions(self, task: Any, count: int) -> None:
        """By default channels follow 10 µs apart, and a source above 1 kΩ then shows the channel before."""
        # One slot more than there are channels, so that rounding cannot run a scan into the next.
        spread_hz = self.spec.rate_hz * (count + 1)
        try:
            task.timing.ai_conv_rate = min(spread_hz, task.timing.ai_conv_rate)
        except _package().errors.DaqError as error:
            if error.error_code in _PASSING_ERRORS:
                raise
            # A device with a converter for each channel, or with a fixed pace, has no such setting.
            deferred_log.info("convert_rate_not_set", instrument=self.name, reason=_one_line(error))


class NiOutputs(_NiDriver[NiOutputSpec], Dac[NiOutputSpec]):
    """Values are volts on the load. It has no limits in hardware, and cannot measure a current."""

    prefix = "ao"
    reads_set_points = False

    def __init__(self, name: str, spec: NiOutputSpec, transport: Transport, clock: Clock) -> None:
        super().__init__(name, spec, transport, clock)
        self._latest: dict[int, float] = {}
        """What was last written to each output, or measured on it."""
        self._can_measure = True

    def configure(self) -> None:
        # It may have been without power.
        self._latest = {}

    def check_output(self, channel: int) -> None:
        output = self.outputs[channel]
        lowest_v = self.spec.gain * self.spec.min_v
        highest_v = self.full_scale(channel)
        if output.drive != "voltage":
            raise ValueError("it sets only voltages")
        output.require_within(lowest_v, highest_v, self.spec.max_ma)

    def full_scale(self, channel: int) -> float:
        return self.spec.gain * self.spec.max_v

    @exchange
    def write(self, values: Mapping[int, float]) -> None:
        """A task for each channel, since a task writes all of its channels, and some may be unknown."""
        for channel, volts in values.items():
            self._latest.pop(channel, None)
            with self._calling(f"write ao{channel}"):
                self._output_task(channel).write(volts / self.spec.gain, timeout=self.spec.timeout_s)
            self._latest[channel] = volts

    @exchange
    def read(self, channels: Sequence[int]) -> Reals:
        """Where an output cannot be measured: what was last known of it since it was opened, or NaN."""
        deadline_s = self.clock.now_s() + _RESERVED_WAIT_S
        self.measure(channels)
        while self._can_measure and (unknown := [at for at in channels if at not in self._latest]):
            if self.clock.now_s() >= deadline_s:
                deferred_log.warning("outputs_not_read", instrument=self.name, why="its inputs are in use")
                break
            self.clock.sleep(_RESERVED_POLL_S)
            self.measure(unknown)
        return np.array([self._latest.get(channel, math.nan) for channel in channels])

    @exchange
    def measure(self, channels: Sequence[int]) -> Reals:
        """NaN on a device that cannot measure its outputs, and while another program reads its inputs."""
        volts = np.full(len(channels), np.nan)
        for place, channel in enumerate(channels):
            if not self._can_measure or (found_v := self._measure(channel)) is None:
                break
            volts[place] = self._latest[channel] = found_v
        return volts

    def peek(self, channels: Sequence[int]) -> Reals:
        return self.measure(channels)

    def _output_task(self, channel: int) -> Any:
        name = f"{self.spec.address}/ao{channel}"
        ends = {"min_val": self.spec.min_v, "max_val": self.spec.max_v}
        return self._task(channel, lambda task: task.ao_channels.add_ao_voltage_chan(name, **ends))

    def _measure(self, channel: int) -> float | None:
        """M and X Series devices route each output to an input inside them."""
        inner = f"_ao{channel}_vs_aognd"
        with self._calling(f"read {inner}"), self._converter():
            try:
                task = self._task(inner, lambda task: self._add_input(task, inner, "diff", _WIDEST_V))
                return self.spec.gain * float(task.read(timeout=self.spec.timeout_s))
            except _package().errors.DaqError as error:
                if error.error_code in _RESERVED:
                    return None
                if error.error_code != _NO_SUCH_CHANNEL and self._device.channels["ai"]:
                    raise
        self._can_measure = False
        return None


DRIVERS = {"nidaqmx-input": (NiInputSpec, NiInputs), "nidaqmx-output": (NiOutputSpec, NiOutputs)}
