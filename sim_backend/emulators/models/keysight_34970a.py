"""The Keysight 34970A: a scanning voltmeter with multiplexer and relay modules in three slots."""

import re
from collections.abc import Callable, Mapping, Sequence

from photonctl.sim_backend.emulators.offers import OfferedUnit, VoltmeterOffer
from photonctl.sim_backend.emulators.wire.instrument import Accident
from photonctl.sim_backend.emulators.wire.scpi import CommandRefusedError, Request, ScpiInstrument, block

MODULE_CHANNELS = 20
MULTIPLEXER = "34901A"
ACTUATOR = "34903A"
_RANGES_V = (0.1, 1.0, 10.0, 100.0, 300.0)
_OVER_RANGE = 1.2
_NPLC = (0.02, 0.2, 1.0, 2.0, 10.0, 20.0, 100.0, 200.0)
_OVERLOAD = 9.9e37
_DEVICE_ERROR = 8
_SCAN_RUNNING = 261
_FIELDS = ("UNIT", "TIME", "CHANnel", "ALARm")


class Keysight34970aEmulator(ScpiInstrument):
    """Readings come in ascending channel order, whatever the order asked. Overload queues no error."""

    model = "34970A"
    own_faults = ("overload",)
    has_bus = True
    line_end = re.compile(rb"\n")

    def __init__(
        self,
        modules: Sequence[str],
        sample: Callable[[list[int]], list[float]],
        relays: Mapping[int, Callable[[bool], None]],
        serial: bool,
    ) -> None:
        """`sample` gives the volts on some channels, and `relays` are told when they close or open."""
        super().__init__("HEWLETT-PACKARD,34970A,0,13-2-2")
        self._modules = modules
        self._sample = sample
        self._relays = relays
        self.terminator = b"\r\n" if serial else b"\n"
        self._closed: set[int] = set()
        self.reset()
        volts = "[SENSe]:VOLTage[:DC]"
        self.define(
            {
                "SYSTem:CTYPe?": self._card_type,
                "CONFigure:VOLTage[:DC]": self._configure,
                "MEASure:VOLTage[:DC]?": self._measure,
                f"{volts}:NPLCycles": self._set_nplc,
                f"{volts}:NPLCycles?": lambda request: _numbers(
                    [self._nplc[n] for n in self._inputs(request)]
                ),
                "[SENSe]:FUNCtion?": lambda request: ",".join('"VOLT"' for _ in self._inputs(request)),
                f"{volts}:RANGe?": lambda request: _numbers(
                    [self._range_v[n] for n in self._inputs(request)]
                ),
                f"{volts}:RANGe:AUTO?": lambda request: ",".join(
                    str(int(self._range_v[n] == _RANGES_V[-1])) for n in self._inputs(request)
                ),
                "ROUTe:SCAN": lambda request: self._set_scan(self._inputs(request)),
                "ROUTe:SCAN?": lambda request: block(f"(@{','.join(map(str, self._scan))})".encode()),
                "ROUTe:SCAN:SIZE?": lambda request: f"{len(self._scan):+d}",
                "READ?": lambda request: ",".join(self._take_scans()),
                "INITiate": lambda request: setattr(self, "_memory", self._take_scans()),
                "FETCh?": self._fetch,
                "R?": lambda request: block(self._remove(request).encode()),
                "DATA:REMove?": self._remove,
                "DATA:POINts?": lambda request: f"{len(self._memory):+d}",
                "ABORt": lambda request: setattr(self, "scanning", False),
                "STATus:QUEStionable[:EVENt]?": self._read_questionable,
                "ROUTe:CLOSe": lambda request: self._switch(self._channels(request), True),
                "ROUTe:OPEN": lambda request: self._switch(self._channels(request), False),
                "ROUTe:CLOSe:EXCLusive": self._close_only,
                "ROUTe:CLOSe?": lambda request: self._states(request, True),
                "ROUTe:OPEN?": lambda request: self._states(request, False),
                "ROUTe:DONE?": lambda request: "1",
            }
        )
        sources = ("IMMediate", "BUS", "EXTernal", "TIMer")
        self.define_setting("TRIGger:SOURce", "_trigger", lambda request: request.choice(*sources))
        self.define_setting("TRIGger:COUNt", "_count", lambda request: int(request.number(1, 50000)))
        for field in _FIELDS:
            name = f"_shows_{field[:4].lower()}"
            self.define_setting(f"FORMat:READing:{field}", name, Request.flag, "{:d}".format)

    def reset(self) -> None:
        inputs = [n for n in range(101, 321) if self._module_of(n) == MULTIPLEXER]
        self._range_v = dict.fromkeys(inputs, _RANGES_V[-1])
        self._nplc = dict.fromkeys(inputs, 1.0)
        self._scan: list[int] = []
        self._memory: list[str] = []
        self._questionable = 0
        self.scanning = False
        """True for a scan that goes on until `ABOR`, such as one that it resumes after power-up."""
        self._plain_readings()
        self._switch(sorted(self._closed), False)

    def answer(self, command: bytes) -> bytes:
        if self.on_bus:
            self.terminator = b"\n"
        return super().answer(command)

    def accidents(self) -> dict[str, Accident]:
        return {"knob": lambda value: self._range_v.update(dict.fromkeys(self._scan, _RANGES_V[0]))}

    def _plain_readings(self) -> None:
        self._shows_unit = self._shows_time = self._shows_chan = self._shows_alar = False
        self._trigger = "IMM"
        self._count = 1

    def _module_of(self, channel: int) -> str | None:
        slot, local = divmod(channel, 100)
        fitted = 1 <= slot <= len(self._modules) and 1 <= local <= MODULE_CHANNELS
        return self._modules[slot - 1] if fitted else None

    def _channels(self, request: Request) -> list[int]:
        if (listed := request.channel_list()) is None:
            raise CommandRefusedError(-109)
        # A range skips the numbers between two modules, but both of its ends must exist.
        if not all(self._module_of(int(end)) for end in re.findall(r"\d+", request.arguments[-1])):
            raise CommandRefusedError(-222)
        return [channel for channel in listed if self._module_of(channel)]

    def _inputs(self, request: Request) -> list[int]:
        if self.scanning:
            raise CommandRefusedError(_SCAN_RUNNING)
        channels = self._scan if request.channel_list() is None else self._channels(request)
        if any(self._module_of(channel) != MULTIPLEXER for channel in channels):
            raise CommandRefusedError(-221)
        return channels

    def _card_type(self, request: Request) -> str:
        module = self._module_of(int(request.choice("100", "200", "300")) + 1)
        return f"HEWLETT-PACKARD,{module},0,2.3" if module else "HEWLETT-PACKARD,0,0,0"

    def _set_scan(self, channels: list[int]) -> None:
        self._scan = sorted(set(channels))

    def _configure(self, request: Request) -> None:
        channels = self._inputs(request)
        range_v = _RANGES_V[-1]
        if not request.text().startswith(("AUTO", "DEF", "MAX", "(@")):
            asked_v = request.number(0, range_v, {"V": 1, "MV": 1e-3})
            range_v = min(step for step in _RANGES_V if step >= asked_v)
        self._range_v |= dict.fromkeys(channels, range_v)
        self._nplc |= dict.fromkeys(channels, 1.0)
        self._set_scan(channels)
        self._plain_readings()

    def _measure(self, request: Request) -> str:
        self._configure(request)
        return ",".join(self._take_scans())

    def _set_nplc(self, request: Request) -> None:
        asked = request.number(_NPLC[0], _NPLC[-1])
        self._nplc |= dict.fromkeys(self._inputs(request), min(step for step in _NPLC if step >= asked))

    def _take_scans(self) -> list[str]:
        if not self._scan or self._trigger != "IMM":
            raise CommandRefusedError(-221)
        readings: list[str] = []
        for _ in range(self._count):
            volts = self._sample(self._scan)
            if self.faults.strikes("overload"):
                volts[-1] = _OVERLOAD
            readings += map(self._reading, self._scan, volts)
        return readings

    def _reading(self, channel: int, volts: float) -> str:
        if abs(volts) > _OVER_RANGE * self._range_v[channel]:
            volts = _OVERLOAD if volts > 0 else -_OVERLOAD
            self._questionable |= 1
            self.event_status |= _DEVICE_ERROR
        extras = [(self._shows_time, "000000000.000"), (self._shows_chan, channel), (self._shows_alar, 0)]
        unit = " VDC" if self._shows_unit else ""
        return f"{volts:+.8E}{unit}" + "".join(f",{extra}" for shown, extra in extras if shown)

    def _fetch(self, request: Request) -> str:
        if not self._memory:
            raise CommandRefusedError(-230)
        return ",".join(self._memory)

    def _remove(self, request: Request) -> str:
        count = int(request.number(1, 50000)) if request.arguments else len(self._memory)
        removed = self._memory[:count]
        self._memory = self._memory[count:]
        return ",".join(removed)

    def _read_questionable(self, request: Request) -> str:
        status, self._questionable = self._questionable, 0
        return f"{status:+d}"

    def _switch(self, channels: list[int], close: bool) -> None:
        for channel in channels:
            if close and any(scanned // 100 == channel // 100 for scanned in self._scan):
                self._open_others([channel])
            (self._closed.add if close else self._closed.discard)(channel)
            if channel in self._relays:
                self._relays[channel](close)

    def _open_others(self, channels: list[int]) -> None:
        slots = {channel // 100 for channel in channels}
        self._switch([n for n in self._closed if n // 100 in slots and n not in channels], False)

    def _close_only(self, request: Request) -> None:
        self._open_others(self._channels(request))
        self._switch(self._channels(request), True)

    def _states(self, request: Request, closed: bool) -> str:
        return ",".join(str(int((channel in self._closed) == closed)) for channel in self._channels(request))


def _numbers(values: list[float]) -> str:
    return ",".join(f"{value:+.8E}" for value in values)


def _unit(
    sample: Callable[[list[int]], list[float]], relays: dict[int, Callable[[bool], None]], serial: bool
) -> OfferedUnit:
    instrument = Keysight34970aEmulator([MULTIPLEXER, MULTIPLEXER, ACTUATOR], sample, relays, serial)
    return OfferedUnit(instrument, {"driver": "keysight-34970a", "range_v": 1, "nplc": 0.02}, serial=True)


def _channels(*slots: int) -> list[int]:
    return [100 * slot + local + 1 for slot in slots for local in range(MODULE_CHANNELS)]


VOLTMETERS = {"keysight-34970a": VoltmeterOffer(_unit, _channels(1, 2), relays=_channels(3))}
