"""A daisy chain of Qontrol Q8 modules, in ASCII lines and binary frames."""

import re
import struct
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from photonctl.core.chip.heater_law import DriveKind
from photonctl.sim_backend.emulators.loads import LoadedOutput
from photonctl.sim_backend.emulators.offers import DacOffer, OfferedUnit
from photonctl.sim_backend.emulators.wire.instrument import Accident, Instrument
from photonctl.sim_backend.emulators.wire.scpi import CommandRefusedError

FULL_SCALE_V = 12.0
FULL_SCALE_MA = {"Q8iv": 24.0, "Q8a": 100.0}
MODULE_CHANNELS = 8
_FULL_WORD = 0xFFFF
# An 86-byte line is known to overflow; the true limit is not published.
_LONGEST_LINE = 85
_LONGEST_VECTOR = 1024
_COMMANDS_BEFORE_ALARM = 3
_NOISE_V = 5e-4
_NOISE_MA = 3e-3
_ALL = 0x20
_BY_SERIAL = 0x10
_READ = 0x08
_VECTOR = 0x02
_NAMES = {0x00: "V", 0x01: "I", 0x02: "VMAX", 0x03: "IMAX", 0x0A: "VIP", 0x20: "VFULL", 0x21: "IFULL"}
_NAMES |= {0x22: "NCHAN", 0x23: "FIRMWARE", 0x24: "ID", 0x25: "LIFETIME", 0x27: "LOG", 0x32: "NUP"}
_OVER_VOLTAGE = 1
_OVER_CURRENT = 2
_BAD_COMMAND = 10
_BAD_PARAMETER = 11
_BAD_CHANNEL = 12
_FORBIDDEN = 13
_OVERFLOW = 14
_SERIAL_FAULT = 15
_POWERED_UP = 90
_LINE = re.compile(r"([A-Z]+?)(ALL|VEC)?(\d{0,5})([?=])(.*)")
_DECIMAL = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)")


@dataclass
class _Channel:
    output: LoadedOutput
    limits: dict[str, float]
    """VMAX in volts and IMAX in milliamps."""
    drive: DriveKind = "voltage"
    set_point: float = 0.0


class QontrolChain(Instrument):
    """A set point past its limit is refused. A load that would pass the other limit is held at it."""

    own_faults = ("over-current",)

    def __init__(
        self, outputs: Sequence[LoadedOutput], noise: np.random.Generator, model: str = "Q8iv"
    ) -> None:
        """`outputs` fill a whole number of modules."""
        super().__init__()
        self.model = model
        self._noise = noise
        self._full = {"V": FULL_SCALE_V, "I": FULL_SCALE_MA[model]}
        self._channels = [_Channel(output, dict(self._full)) for output in outputs]
        self._modules = len(outputs) // MODULE_CHANNELS
        self._alarms: list[tuple[int, str]] = []
        self._history = [f"E{_POWERED_UP}:03"]
        self._commands = self._blamed = 0

    def take_command(self, received: bytearray) -> bytes | None:
        while received.startswith((b"\n", b"\r")):
            del received[0]
        if received and received[0] & 0x80:
            words = int.from_bytes(received[5:7]) if received[0] & _VECTOR else 0
            size = 7 + 2 * (words if words <= _LONGEST_VECTOR else 0)
        else:
            size = received.find(b"\n") + 1
        if not 0 < size <= len(received):
            return None
        command = bytes(received[:size])
        del received[:size]
        return command

    def answer(self, command: bytes) -> bytes:
        self._commands += 1
        self._blamed = 0
        if self.faults.strikes("over-current"):
            hottest = max(range(len(self._channels)), key=lambda number: self._channels[number].set_point)
            self._alarms.insert(0, (self._commands, self._error(_OVER_CURRENT, hottest)))
        try:
            lines = self._frame(command) if command[0] & 0x80 else self._line(command)
        except CommandRefusedError as refusal:
            lines = [self._error(refusal.code, self._blamed)]
        alarms = [line for due, line in self._alarms if due <= self._commands]
        self._alarms = [alarm for alarm in self._alarms if alarm[0] > self._commands]
        # Unasked errors come before some replies and after others.
        lines = alarms + lines if self._commands % 2 else lines + alarms
        return "".join(f"{line}\n" for line in lines).encode()

    def accidents(self) -> dict[str, Accident]:
        return {"reset": lambda value: self._lose_settings(), "knob": self._lower_highest}

    def _lose_settings(self) -> None:
        for channel in self._channels:
            channel.limits = dict(self._full)
            channel.set_point = 0.0
            channel.output.put(channel.drive, 0.0, self._full["V"], self._full["I"] / 1e3)

    def _lower_highest(self, part: float | None) -> None:
        channel = max(self._channels, key=lambda one: one.output.level())
        channel.set_point = channel.output.turn_by_hand(part)

    def _line(self, command: bytes) -> list[str]:
        if len(command) > _LONGEST_LINE:
            return [self._error(code, 0) for code in (_OVERFLOW, _OVERFLOW, _SERIAL_FAULT)]
        if not (match := _LINE.fullmatch(command.decode("ascii", "replace").strip().upper())):
            raise CommandRefusedError(_BAD_COMMAND)
        name, reach, channel, operator, values = match.groups()
        first = int(channel or 0)
        if operator == "?":
            return self._read(name, first, reach == "ALL")
        if not all(map(_DECIMAL.fullmatch, values.split(","))) or ("," in values and reach != "VEC"):
            self._blamed = 3
            raise CommandRefusedError(_BAD_PARAMETER)
        numbers = [float(value) for value in values.split(",")]
        if reach == "ALL":
            first = 0
            numbers = numbers * len(self._channels)
        return self._write(name, first, numbers)

    def _frame(self, frame: bytes) -> list[str]:
        header, code, _, first, data = struct.unpack_from(">BBBHH", frame)
        if header.bit_count() % 2 or code not in _NAMES:
            raise CommandRefusedError(_BAD_COMMAND)
        name = _NAMES[code]
        if header & _BY_SERIAL:
            serial, local = struct.unpack_from(">HB", frame, 2)
            if not 1 <= serial <= self._modules or local >= MODULE_CHANNELS:
                raise CommandRefusedError(_BAD_CHANNEL)
            first = (serial - 1) * MODULE_CHANNELS + local
        if header & _READ:
            return self._read(name, first, bool(header & _ALL))
        if header & _VECTOR:
            if not 0 < data <= _LONGEST_VECTOR:
                raise CommandRefusedError(_OVERFLOW if data else _BAD_PARAMETER)
            words = list(struct.unpack_from(f">{data}H", frame, 7))
        elif header & _ALL:
            first = 0
            words = [data] * len(self._channels)
        else:
            words = [data]
        full = self._full.get(name[0], _FULL_WORD)
        return self._write(name, first, [word * full / _FULL_WORD for word in words])

    def _write(self, name: str, first: int, values: list[float]) -> list[str]:
        """Each module that takes part answers for itself."""
        if name == "NUP":
            return ["\x06OK"] * (self._modules if values[0] else 1)
        if name not in ("V", "I", "VMAX", "IMAX"):
            raise CommandRefusedError(_FORBIDDEN if name in ("VCAL", "ICAL", "NVM") else _BAD_COMMAND)
        self._require_channel(first + len(values) - 1)
        replies: dict[int, str] = {}
        for number, value in enumerate(values, first):
            if code := self._set(name, number, value):
                replies[number // MODULE_CHANNELS] = self._error(code, number)
            replies.setdefault(number // MODULE_CHANNELS, "OK")
        return list(replies.values())

    def _set(self, name: str, number: int, value: float) -> int:
        """Gives the error code, or 0."""
        channel = self._channels[number]
        full = self._full[name[0]]
        drive: DriveKind = "voltage" if name[0] == "V" else "current"
        si_unit = 1.0 if drive == "voltage" else 1e-3
        if len(name) == 1:
            channel.output.note(drive, value * si_unit)
        if not 0 <= value <= full * (1 + 1e-9):
            return _BAD_PARAMETER
        value = int(value / full * _FULL_WORD + 1e-6) * full / _FULL_WORD
        if len(name) > 1:
            channel.limits[name[0]] = value
        elif value > channel.limits[name]:
            return _OVER_VOLTAGE if drive == "voltage" else _OVER_CURRENT
        else:
            channel.drive = drive
            channel.set_point = value * si_unit
        output = channel.output
        if held := output.put(
            channel.drive, channel.set_point, channel.limits["V"], channel.limits["I"] / 1e3
        ):
            alarm = self._error(_OVER_VOLTAGE if held == "voltage" else _OVER_CURRENT, number)
            self._alarms.append((self._commands + _COMMANDS_BEFORE_ALARM, alarm))
        return 0

    def _read(self, name: str, first: int, whole_chain: bool) -> list[str]:
        self._require_channel(first)
        if name == "LOG":
            entries = [*reversed(self._history), *["E00:00"] * 64][:64]
            return [f"#{position:3d}, {entry}, 0 m ago" for position, entry in enumerate(entries)]
        if name in ("V", "I", "VMAX", "IMAX", "VIP"):
            numbers = range(len(self._channels)) if whole_chain else [first]
            return [self._channel_line(name, number) for number in numbers]
        modules = range(self._modules) if whole_chain else [first // MODULE_CHANNELS]
        return [self._module_line(name, module) for module in modules]

    def _channel_line(self, name: str, number: int) -> str:
        channel = self._channels[number]
        if name.endswith("MAX"):
            return _with_unit(name[0], channel.limits[name[0]])
        volts, amperes = channel.output.measure()
        volts += self._noise.normal(0, _NOISE_V)
        milliamps = amperes * 1e3 + self._noise.normal(0, _NOISE_MA)
        if name != "VIP":
            return _with_unit(name, volts if name == "V" else milliamps)
        module, local = divmod(number, MODULE_CHANNELS)
        line = f"{module},{local}: {_with_unit('V', volts)}, {_with_unit('I', milliamps)}"
        if milliamps > 0.05:
            line += f", {volts * milliamps:8.4f} mW, {1e3 * volts / milliamps:6.0f} Ohm"
        return line

    def _module_line(self, name: str, module: int) -> str:
        # The last module of a chain shows what one without a serial number says.
        serial = "****" if 0 < module == self._modules - 1 else f"{module + 1:04X}"
        lines = {
            "ID": f"{self.model}-{serial}",
            "NUP": f"{self.model}-{serial}: {module}",
            "NCHAN": str(MODULE_CHANNELS),
            "VFULL": _with_unit("V", self._full["V"]),
            "IFULL": _with_unit("I", self._full["I"]),
            "FIRMWARE": "v2.4.1",
            "LIFETIME": "156607 s",
            **{"LED": "1", "OK": "1", "SAFE": "1", "ADCT": "5", "ADCN": "2"},
        }
        if name not in lines:
            raise CommandRefusedError(_BAD_COMMAND)
        return lines[name]

    def _require_channel(self, number: int) -> None:
        if number >= len(self._channels):
            self._blamed = number
            raise CommandRefusedError(_BAD_CHANNEL)

    def _error(self, code: int, number: int) -> str:
        line = f"E{code:02d}:{number % MODULE_CHANNELS:02d}"
        self._history = [*self._history[-63:], line]
        return line


def _with_unit(quantity: str, value: float) -> str:
    return f"{value:+.4f} {'V' if quantity == 'V' else 'mA'}"


def _unit(outputs: Sequence[LoadedOutput], noise: np.random.Generator, peak_ma: float) -> OfferedUnit:
    model = "Q8iv" if peak_ma <= FULL_SCALE_MA["Q8iv"] else "Q8a"
    return OfferedUnit(QontrolChain(outputs, noise, model), {"driver": "qontrol"}, serial=True)


DACS = {
    "qontrol": DacOffer(
        _unit,
        channels=range(4 * MODULE_CHANNELS),
        module_channels=MODULE_CHANNELS,
        most_v=FULL_SCALE_V,
        most_ma=FULL_SCALE_MA["Q8a"],
        drives=("voltage", "current"),
    )
}
