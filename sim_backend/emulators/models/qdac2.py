"""The QDevil QDAC-II: 24 voltage outputs, each with a current sensor."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from photonctl.sim_backend.emulators.loads import Output
from photonctl.sim_backend.emulators.offers import DacOffer, Unit
from photonctl.sim_backend.emulators.wire.scpi import RefusedError, Request, ScpiInstrument, within

CHANNELS = 24
RANGES_V = {"LOW": 2.0, "HIGH": 10.0}
MOST_A = 0.010
_STEPS_EACH_WAY = 2**19
_NOISE_A = 1e-7


@dataclass
class _Channel:
    output: Output
    volts: float = 0.0
    range: str = "HIGH"
    mode: str = "FIX"
    slew: float = 2e7
    filter: str = "HIGH"
    sense_range: str = "HIGH"
    nplc: float = 1.0
    aperture: float = 0.02


class Qdac2(ScpiInstrument):
    """Too small a load is held at 10 mA, and no error is queued for it."""

    model = "QDAC-II"
    error_format = '{code}, "{message}"'

    def __init__(self, outputs: Sequence[Output], noise: np.random.Generator) -> None:
        super().__init__("QDevil, QDAC-II, A001234, 11-1.14")
        self._channels, self._noise = [_Channel(output) for output in outputs], noise
        voltage = "SOURce#[:DC]:VOLTage"
        self._each(f"{voltage}[:LEVel][:IMMediate][:AMPLitude]", "volts", self._put_volts)
        self._each(f"{voltage}:MODE", "mode", lambda _, request: request.choice("FIXed", "LIST", "SWEep"))
        self._each(f"{voltage}:SLEW", "slew", lambda _, request: request.number(0.01, 2e7))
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
                "READ#?": self._read_currents,
                "SYSTem:ERRor:ALL?": lambda request: self.all_errors(),
                "*TRG": lambda request: None,
                "ABORt": lambda request: None,
            }
        )

    def reset(self) -> None:
        self._channels = [_Channel(channel.output) for channel in self._channels]
        for channel in self._channels:
            channel.output.note("voltage", 0.0)
            channel.output.put("voltage", 0.0, RANGES_V["HIGH"], MOST_A)

    def _each(self, header: str, attribute: str, parse: Callable[[_Channel, Request], object]) -> None:
        def write(request: Request) -> None:
            for channel in self._chosen(request):
                setattr(channel, attribute, parse(channel, request))

        def read(request: Request) -> str:
            values = [getattr(channel, attribute) for channel in self._chosen(request)]
            return ",".join(value if isinstance(value, str) else f"{value:.8g}" for value in values)

        self.define({header: write, f"{header}?": read})

    def _constant(self, header: str, value: float) -> None:
        self.define({header: lambda request: ",".join(f"{value:g}" for _ in self._chosen(request))})

    def _chosen(self, request: Request) -> list[_Channel]:
        numbers = request.channel_list() or [1 if request.suffixes[0] is None else request.suffixes[0]]
        if not all(1 <= number <= len(self._channels) for number in numbers):
            raise RefusedError(-222)
        return [self._channels[number - 1] for number in numbers]

    def _put_volts(self, channel: _Channel, request: Request) -> float:
        volts, full_v = request.number(-np.inf, np.inf, {"V": 1, "MV": 1e-3}), RANGES_V[channel.range]
        channel.output.note("voltage", volts)
        code = round(within(volts, -full_v, full_v) / full_v * _STEPS_EACH_WAY)
        if channel.mode == "FIX":
            channel.output.put("voltage", code * full_v / _STEPS_EACH_WAY, full_v, MOST_A)
        return volts

    def _change_range(self, channel: _Channel, request: Request) -> str:
        chosen = request.choice(*RANGES_V)
        if abs(channel.volts) > RANGES_V[chosen]:
            raise RefusedError(-221)
        return chosen

    def _read_currents(self, request: Request) -> str:
        amperes = [channel.output.measure()[1] for channel in self._chosen(request)]
        return ",".join(f"{value + self._noise.normal(0, _NOISE_A):.6g}" for value in amperes)


def _offer(**keys: object) -> DacOffer:
    return DacOffer(
        lambda outputs, noise, peak_ma: Unit(Qdac2(outputs, noise), dict(keys)),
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
        setup=["SOURce{channel}:VOLTage:MODE FIXed"],
        set_voltage="SOURce{channel}:VOLTage {value}",
        get_voltage="SOURce{channel}:VOLTage?",
        measure_current="READ{channel}?",
    ),
}
