"""NI-DAQmx devices. They have no wire, so the real package `nidaqmx` runs over a stand-in for NI's C library.

That works only in the process that holds the rack.
"""

import itertools
import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import AbstractContextManager, contextmanager
from dataclasses import dataclass, field
from typing import Any
from unittest import mock

import numpy as np

from photonctl.core.arrays import Reals
from photonctl.core.errors import InputError
from photonctl.sim_backend.emulators.loads import LoadedOutput
from photonctl.sim_backend.emulators.offers import DacOffer, LibraryInstrument, OfferedUnit, VoltmeterOffer
from photonctl.sim_backend.emulators.wire.instrument import Accident

_INPUTS = 32
_OUTPUTS = 32
_RANGE_V = 10.0
_CLIPS_AT = 1.05
_BUFFER_MA = 100.0
_NOT_REACHABLE = -201003
_LATE = -200284
_NO_DEVICE = -200220
_NO_CHANNEL = -200170
_MIXED_TASK = -200559
_OUT_OF_RANGE = -200561
_RESERVED = -50103
_NO_SUCH_SETTING = -200452
_RATE_TOO_HIGH = -200081
_CONVERT_RATE = 0x1848
_DEFAULT_CONVERT_HZ = 1 / 11e-6
"""The fastest conversion of several channels, and NI's 10 µs of padding."""
_SWITCHED_F = 400e-12
"""What a source must charge when the multiplexer comes to it: a few metres of cable."""
_PRODUCT_TYPE = 0x631
_PHYSICAL_CHANNELS = {0x231E: "ai", 0x231F: "ao"}
_CHANNEL_TYPE = 0x187F


def _error(code: int) -> Exception:
    from nidaqmx.errors import DaqError

    error: Exception = DaqError("", code)
    return error


class NiDevice(LibraryInstrument):
    """An input clips in silence. Outputs have a buffer each, and hold their values when a task ends."""

    model = "PCIe-6363"

    def __init__(
        self, sample: Callable[[list[int]], list[float]] | None, outputs: Sequence[LoadedOutput] = ()
    ) -> None:
        super().__init__()
        self.sample = sample or (lambda channels: [0.0] * len(channels))
        self.outputs = outputs
        self.measures_outputs = True
        """False for a device with no inner channels, such as `_ao0_vs_aognd`."""
        self.source_ohm = 4700.0
        """Of what is wired to the inputs. The higher, the more a reading holds of the channel before."""
        self.has_convert_clock = True
        """False for a device with a converter for each channel."""
        self.reserved_reads: float = 0
        """How many readings will find that another program has the one converter."""
        self._has_inputs_wired = sample is not None

    def fault_kinds(self) -> tuple[str, ...]:
        return ("late", "disconnect", "overload") if self._has_inputs_wired else ("disconnect",)

    def accidents(self) -> dict[str, Accident]:
        return {"reset": self._zero_outputs, "knob": self._lower_highest} if self.outputs else {}

    def _zero_outputs(self, value: float | None) -> None:
        for output in self.outputs:
            output.turn_by_hand(0.0)

    def _lower_highest(self, part: float | None) -> None:
        max(self.outputs, key=LoadedOutput.level).turn_by_hand(part)

    @staticmethod
    def installed(
        devices: Mapping[str, Any], working: Callable[[], AbstractContextManager[object]]
    ) -> AbstractContextManager[object]:
        try:
            import nidaqmx.utils
        except ImportError:
            raise InputError(
                "the NI emulators need the package nidaqmx: pip install 'photonctl[ni]'"
            ) from None
        library = NiLibrary(devices, working)
        return mock.patch.object(nidaqmx.utils, "_select_interpreter", return_value=library)

    def channels(self, prefix: str) -> list[str]:
        return [f"{prefix}{number}" for number in range(_INPUTS if prefix == "ai" else len(self.outputs))]

    def read(self, channels: list[str], convert_hz: float) -> list[float]:
        if self.reserved_reads > 0:
            self.reserved_reads -= 1
            raise _error(_RESERVED)
        if self.faults.strikes("late"):
            raise _error(_LATE)
        if channels[0].startswith("_"):
            return [self.outputs[int(name.split("_")[1][2:])].measure()[0] for name in channels]
        if self.faults.strikes("overload"):
            return [np.inf] * len(channels)
        volts = self.sample([int(name[2:]) for name in channels])
        ghost = self.has_convert_clock * math.exp(-1 / (convert_hz * self.source_ohm * _SWITCHED_F))
        return [volts[0], *(now + ghost * (before - now) for before, now in itertools.pairwise(volts))]


@dataclass
class _Task:
    device: str = ""
    channels: list[str] = field(default_factory=list)
    is_input: bool = True
    ends_v: tuple[float, float] = (0.0, 0.0)
    scan_hz: float = 0.0
    """Samples a second, over all channels."""
    convert_hz: float = _DEFAULT_CONVERT_HZ


class NiLibrary:
    """The calls of `nidaqmx._base_interpreter.BaseInterpreter` that analog tasks make, by their own names."""

    def __init__(
        self, devices: Mapping[str, NiDevice], working: Callable[[], AbstractContextManager[object]]
    ) -> None:
        self.tasks: dict[int, _Task] = {}
        self._devices = devices
        self._working = working
        self._handles = itertools.count(1)
        self._last_channel = ""

    def get_device_attribute_string(self, device_name: str, attribute: int) -> str:
        with self._reach(device_name) as device:
            if attribute == _PRODUCT_TYPE:
                return device.model
            return ", ".join(
                f"{device_name}/{name}" for name in device.channels(_PHYSICAL_CHANNELS[attribute])
            )

    def get_device_attribute_uint32(self, device_name: str, attribute: int) -> int:
        return 0x1A2B3C4

    def create_task(self, session_name: str) -> tuple[int, bool]:
        handle = next(self._handles)
        self.tasks[handle] = _Task()
        return handle, True

    def clear_task(self, task: int) -> None:
        del self.tasks[task]

    def create_ai_voltage_chan(
        self,
        task: int,
        physical_channel: str,
        name_to_assign_to_channel: str,
        terminal_config: int,
        min_val: float,
        max_val: float,
        units: int,
        custom_scale_name: str,
    ) -> None:
        self._add(self.tasks[task], physical_channel, "ai", (min_val, max_val))

    def create_ao_voltage_chan(
        self,
        task: int,
        physical_channel: str,
        name_to_assign_to_channel: str,
        min_val: float,
        max_val: float,
        units: int,
        custom_scale_name: str,
    ) -> None:
        self._add(self.tasks[task], physical_channel, "ao", (min_val, max_val))

    def cfg_samp_clk_timing(
        self, task: int, rate: float, source: str, active_edge: int, sample_mode: int, samps_per_chan: int
    ) -> None:
        """Sampling takes no time here."""
        known = self.tasks[task]
        known.scan_hz = rate * len(known.channels)
        known.convert_hz = max(_DEFAULT_CONVERT_HZ, known.scan_hz)

    def get_timing_attribute_double(self, task: int, attribute: int) -> float:
        return self._with_convert_clock(task, attribute).convert_hz

    def set_timing_attribute_double(self, task: int, attribute: int, value: float) -> None:
        self._with_convert_clock(task, attribute).convert_hz = value

    def internal_get_last_created_chan(self) -> str:
        return self._last_channel

    def get_task_attribute_string(self, task: int, attribute: int) -> str:
        known = self.tasks[task]
        return ", ".join(f"{known.device}/{name}" for name in known.channels)

    def get_read_attribute_string(self, task: int, attribute: int, size_hint: int = 0) -> str:
        return self.get_task_attribute_string(task, attribute)

    def get_chan_attribute_int32(self, task: int, channel: str, attribute: int) -> int:
        from nidaqmx.constants import ChannelType, UsageTypeAI

        kind = ChannelType.ANALOG_INPUT if self.tasks[task].is_input else ChannelType.ANALOG_OUTPUT
        return int((kind if attribute == _CHANNEL_TYPE else UsageTypeAI.VOLTAGE).value)

    def read_analog_f64(
        self, task: int, num_samps_per_chan: int, timeout: float, fill_mode: int, read_array: Reals
    ) -> tuple[Reals, int]:
        """The samples of one reading are alike, so that its noise is the simulator's for one read."""
        known = self.tasks[task]
        with self._reach(known.device) as device:
            if known.convert_hz < known.scan_hz:
                raise _error(_RATE_TOO_HIGH)
            lowest_v, highest_v = known.ends_v
            unclipped_v = device.read(known.channels, known.convert_hz)
            volts = np.clip(unclipped_v, _CLIPS_AT * lowest_v, _CLIPS_AT * highest_v)
        read_array.reshape(len(volts), -1)[:] = volts[:, None]
        return read_array, num_samps_per_chan

    def write_analog_f64(
        self,
        task: int,
        num_samps_per_chan: int,
        auto_start: bool,
        timeout: float,
        data_layout: int,
        write_array: Reals,
    ) -> int:
        known = self.tasks[task]
        with self._reach(known.device) as device:
            for name, volts in zip(known.channels, write_array.ravel().tolist(), strict=True):
                output = device.outputs[int(name[2:])]
                output.note("voltage", volts)
                if not known.ends_v[0] <= volts <= known.ends_v[1]:
                    raise _error(_OUT_OF_RANGE)
                output.put("voltage", volts, _RANGE_V, _BUFFER_MA / 1e3)
        return num_samps_per_chan

    def _with_convert_clock(self, task: int, attribute: int) -> _Task:
        known = self.tasks[task]
        if attribute != _CONVERT_RATE or not self._devices[known.device].has_convert_clock:
            raise _error(_NO_SUCH_SETTING)
        return known

    def _add(self, task: _Task, physical_channel: str, prefix: str, ends_v: tuple[float, float]) -> None:
        device_name, _, name = physical_channel.partition("/")
        with self._reach(device_name) as device:
            inner = [f"_{output}_vs_aognd" for output in device.channels("ao") if device.measures_outputs]
            if name not in device.channels(prefix) + (inner if prefix == "ai" else []):
                raise _error(_NO_CHANNEL)
            if task.channels and task.is_input != (prefix == "ai"):
                raise _error(_MIXED_TASK)
        task.device = device_name
        task.channels.append(name)
        task.is_input = prefix == "ai"
        task.ends_v = ends_v
        self._last_channel = physical_channel

    @contextmanager
    def _reach(self, device_name: str) -> Iterator[NiDevice]:
        with self._working():
            if (device := self._devices.get(device_name)) is None:
                raise _error(_NO_DEVICE)
            device.faults.commands += 1
            if device.faults.strikes("disconnect"):
                raise _error(_NOT_REACHABLE)
            yield device


VOLTMETERS = {
    "nidaqmx": VoltmeterOffer(
        lambda sample, relays, serial: OfferedUnit(
            NiDevice(sample), {"driver": "nidaqmx-input", "range_v": 2}
        ),
        channels=range(_INPUTS),
    )
}
DACS = {
    "nidaqmx": DacOffer(
        lambda outputs, noise, peak_ma: OfferedUnit(
            NiDevice(None, outputs), {"driver": "nidaqmx-output", "max_ma": _BUFFER_MA}
        ),
        channels=range(_OUTPUTS),
        module_channels=4,
        most_v=_RANGE_V,
        most_ma=_BUFFER_MA,
    )
}
