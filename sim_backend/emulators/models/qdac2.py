"""The QDevil QDAC-II: 24 voltage outputs, each with a current sensor."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from photonctl.core.clock import Clock, SystemClock
from photonctl.sim_backend.emulators.loads import LoadedOutput
from photonctl.sim_backend.emulators.offers import DacOffer, OfferedUnit
from photonctl.sim_backend.emulators.wire.instrument import Accident
from photonctl.sim_backend.emulators.wire.scpi import CommandRefusedError, Request, ScpiInstrument, within

CHANNELS = 24
RANGES_V = {"LOW": 2.0, "HIGH": 10.0}
MOST_A = 0.010
_STEPS_EACH_WAY = 2**19
_NOISE_A = 1e-7
_SENSED_A = {"LOW": 200e-9, "HIGH": math.inf}
_FASTEST_V_PER_S = 2e7


@dataclass
class _Qdac2Channel:
    output: LoadedOutput
    volts: float = 0.0
    """The set point."""
    present_v: float = 0.0
    range: str = "HIGH"
    mode: str = "FIX"
    slew: float = _FASTEST_V_PER_S
    filter: str = "HIGH"
    sense_range: str = "HIGH"
    nplc: float = 1.0
    aperture: float = 0.02


class Qdac2(ScpiInstrument):
    """Too small a load is held at 10 mA, and no error is queued for it.

    Under a slew limit an output moves in real time, and the chip catches up with it at each command.
    """

    model = "QDAC-II"
    error_format = '{code}, "{message}"'

    def __init__(
        self, outputs: Sequence[LoadedOutput], noise: np.random.Generator, clock: Clock | None = None
    ) -> None:
        super().__init__("QDevil, QDAC-II, A001234, 11-1.14")
        self._channels = [_Qdac2Channel(output) for output in outputs]
        self._noise = noise
        self._clock = clock or SystemClock()
        self._moved_s = self._clock.now_s()
        voltage = "SOURce#[:DC]:VOLTage"
        level = f"{voltage}[:LEVel][:IMMediate][:AMPLitude]"
        self._each(level, "volts", self._put_volts)
        self._each(f"{voltage}:MODE", "mode", lambda _, request: request.choice("FIXed", "LIST", "SWEep"))
        self._each(f"{voltage}:SLEW", "slew", lambda _, request: request.number(0.01, _FASTEST_V_PER_S))
        self._each("SOURce#[:VOLTage]:RANGe", "range", self._change_range)
        self._each(
            "SOURce#[:VOLTage]:FILTer", "filter", lambda _, request: request.choice("DC", "MEDium", "HIGH")
        )
        self._each("SENSe#[:CURRent]:RANGe", "sense_range", lambda _, request: request.choice(*RANGES_V))
        self._each("SENSe#[:CURRent]:NPLCycles", "nplc", lambda _, request: request.number(1, 100))
        self._each("SENSe#[:CURRent]:APERture", "aperture", lambda _, request: request.number(0, 2))
        for name, volts in RANGES_V.items():
            self._constant(f"SOURce#[:VOLTage]:RANGe:{name}:MINimum?", -volts)
            self._constant(f"SOURce#[:VOLTage]:RANGe:{name}:MAXimum?", volts)
        self.define(
            {
                f"{level}?": partial(self._show, "present_v"),
                f"{voltage}:LAST?": partial(self._show, "volts"),
                "READ#?": self._read_currents,
                "SYSTem:ERRor:ALL?": lambda request: self.all_errors(),
                "*TRG": lambda request: None,
                "ABORt": lambda request: None,
            }
        )

    def reset(self) -> None:
        self._channels = [_Qdac2Channel(channel.output) for channel in self._channels]
        for channel in self._channels:
            channel.output.note("voltage", 0.0)
            channel.output.put("voltage", 0.0, RANGES_V["HIGH"], MOST_A)

    def answer(self, command: bytes) -> bytes:
        now_s = self._clock.now_s()
        for channel in self._channels:
            if channel.present_v != channel.volts:
                _move(channel, channel.volts, channel.slew * (now_s - self._moved_s))
        self._moved_s = now_s
        return super().answer(command)

    def accidents(self) -> dict[str, Accident]:
        return {"reset": lambda value: self.reset(), "knob": self._lower_highest}

    def _lower_highest(self, part: float | None) -> None:
        channel = max(self._channels, key=lambda one: one.output.level())
        channel.volts = channel.present_v = channel.output.turn_by_hand(part)

    def _each(self, header: str, attribute: str, parse: Callable[[_Qdac2Channel, Request], object]) -> None:
        def write(request: Request) -> None:
            for channel in self._chosen(request):
                setattr(channel, attribute, parse(channel, request))

        self.define({header: write, f"{header}?": partial(self._show, attribute)})

    def _show(self, attribute: str, request: Request) -> str:
        values = [getattr(channel, attribute) for channel in self._chosen(request)]
        return ",".join(value if isinstance(value, str) else f"{value:.8g}" for value in values)

    def _constant(self, header: str, value: float) -> None:
        self.define({header: lambda request: ",".join(f"{value:g}" for _ in self._chosen(request))})

    def _chosen(self, request: Request) -> list[_Qdac2Channel]:
        numbers = request.channel_list() or [1 if request.suffixes[0] is None else request.suffixes[0]]
        if not all(1 <= number <= len(self._channels) for number in numbers):
            raise CommandRefusedError(-222)
        return [self._channels[number - 1] for number in numbers]

    def _put_volts(self, channel: _Qdac2Channel, request: Request) -> float:
        volts = request.number(-np.inf, np.inf, {"V": 1, "MV": 1e-3})
        full_v = RANGES_V[channel.range]
        channel.output.note("voltage", volts)
        within(volts, -full_v, full_v)
        if channel.slew == _FASTEST_V_PER_S:
            _move(channel, volts, math.inf)
        return volts

    def _change_range(self, channel: _Qdac2Channel, request: Request) -> str:
        chosen = request.choice(*RANGES_V)
        if abs(channel.volts) > RANGES_V[chosen]:
            raise CommandRefusedError(-221)
        return chosen

    def _read_currents(self, request: Request) -> str:
        amperes = [_sensed_a(channel) for channel in self._chosen(request)]
        return ",".join(f"{value + self._noise.normal(0, _NOISE_A):.6g}" for value in amperes)


def _move(channel: _Qdac2Channel, goal_v: float, reach_v: float) -> None:
    if channel.mode != "FIX":
        return
    channel.present_v = min(max(goal_v, channel.present_v - reach_v), channel.present_v + reach_v)
    full_v = RANGES_V[channel.range]
    code = round(channel.present_v / full_v * _STEPS_EACH_WAY)
    channel.output.put("voltage", code * full_v / _STEPS_EACH_WAY, full_v, MOST_A)


def _sensed_a(channel: _Qdac2Channel) -> float:
    most_a = _SENSED_A[channel.sense_range]
    return min(max(channel.output.measure()[1], -most_a), most_a)


def _offer(**keys: object) -> DacOffer:
    return DacOffer(
        lambda outputs, noise, peak_ma: OfferedUnit(Qdac2(outputs, noise), dict(keys)),
        channels=range(1, CHANNELS + 1),
        module_channels=CHANNELS,
        most_v=RANGES_V["HIGH"],
        most_ma=MOST_A * 1e3,
    )


DACS = {
    "qdac2": _offer(driver="qdac2"),
    # The same instrument, which the rack's file describes command by command.
    "scpi-dac": _offer(
        driver="scpi-dac",
        model="QDAC-II",
        channels=CHANNELS,
        min_v=-RANGES_V["HIGH"],
        max_v=RANGES_V["HIGH"],
        max_ma=MOST_A * 1e3,
        setup=["SOURce{channel}:VOLTage:MODE FIXed", "SENSe{channel}:RANGe HIGH"],
        set_voltage="SOURce{channel}:VOLTage {value}",
        get_voltage="SOURce{channel}:VOLTage:LAST?",
        measure_voltage="SOURce{channel}:VOLTage?",
        get_slew="SOURce{channel}:VOLTage:SLEW?",
        measure_current="READ{channel}?",
    ),
}
