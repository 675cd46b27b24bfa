"""Wires the chip's light to emulated voltmeters and power meters, taking as many units as it needs."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import NamedTuple, TypeAlias

from photonctl.core.arrays import Reals
from photonctl.sim_backend.emulators.catalogue import METERS, VOLTMETERS
from photonctl.sim_backend.emulators.offers import OfferedUnit
from photonctl.sim_backend.emulators.optics import FULL_FIELD_V

Signals: TypeAlias = Callable[[], Reals]
"""One sample of several signals, at one instant."""
_RELAY_UNIT = "keysight-34970a"


class _Tap(NamedTuple):
    signals: Signals
    place: int
    scale: float
    clips_at: float


@dataclass
class _Reader:
    """One voltmeter or power meter."""

    kind: str
    taps: dict[int, _Tap] = field(default_factory=dict)
    relays: dict[int, Callable[[bool], None]] = field(default_factory=dict)

    def sample(self, channels: Sequence[int]) -> list[float]:
        taps = [self.taps.get(channel) for channel in channels]
        values = {signals: signals() for signals in dict.fromkeys(tap.signals for tap in taps if tap)}
        return [
            min(tap.scale * float(values[tap.signals][tap.place]), tap.clips_at) if tap else 0.0
            for tap in taps
        ]


class DetectorWiring:
    def __init__(self, wavelength_nm: float, terminals: bool) -> None:
        self._wavelength_nm = wavelength_nm
        self._terminals = terminals
        self._readers: dict[str, _Reader] = {}
        self._hosts: dict[str, OfferedUnit] = {}

    def offer_slots(self, name: str, kind: str, laser: OfferedUnit) -> None:
        """A laser's mainframe takes the first meters, if they are of its kind."""
        if kind in METERS and METERS[kind].plug_in is not None:
            self._readers[name] = _Reader(kind)
            self._hosts[name] = laser

    def volts_pin(self, kind: str, volts: Signals, place: int) -> str:
        return self._pin("daq", kind, VOLTMETERS[kind].channels, _Tap(volts, place, 1.0, float("inf")))

    def power_pin(self, kind: str, milliwatts: Signals, place: int, clips_at_v: float = float("inf")) -> str:
        """On a power meter, or on a photodiode and a voltmeter."""
        if kind in METERS:
            return self._pin(
                "meter", kind, METERS[kind].channels, _Tap(milliwatts, place, 1e-3, float("inf"))
            )
        return self._pin(
            "daq", kind, VOLTMETERS[kind].channels, _Tap(milliwatts, place, FULL_FIELD_V, clips_at_v)
        )

    def relay_pin(self, move: Callable[[bool], None]) -> str:
        relays = VOLTMETERS[_RELAY_UNIT].relays
        name, reader = self._with_room("daq", _RELAY_UNIT, lambda reader: len(reader.relays) < len(relays))
        channel = relays[len(reader.relays)]
        reader.relays[channel] = move
        return f"{name}/{channel}"

    def units(self) -> Iterator[tuple[str, OfferedUnit]]:
        for name, reader in self._readers.items():
            if reader.kind in METERS:
                if not reader.taps:
                    continue
                offer = METERS[reader.kind]
                is_hosted = name in self._hosts
                build = (
                    partial(offer.plug_in, self._hosts[name]) if is_hosted and offer.plug_in else offer.build
                )
                unit = build(len(reader.taps), partial(reader.sample, list(reader.taps)))
                unit.keys["wavelength_nm"] = self._wavelength_nm
            else:
                unit = VOLTMETERS[reader.kind].build(reader.sample, reader.relays, self._terminals)
            yield name, unit

    def _pin(self, prefix: str, kind: str, channels: Sequence[int], tap: _Tap) -> str:
        name, reader = self._with_room(prefix, kind, lambda reader: len(reader.taps) < len(channels))
        channel = channels[len(reader.taps)]
        reader.taps[channel] = tap
        return f"{name}/{channel}"

    def _with_room(self, prefix: str, kind: str, has_room: Callable[[_Reader], bool]) -> tuple[str, _Reader]:
        for name, reader in self._readers.items():
            if reader.kind == kind and has_room(reader):
                return name, reader
        name = unit_name(prefix, sum(name.startswith(prefix) for name in self._readers))
        self._readers[name] = _Reader(kind)
        return name, self._readers[name]


def unit_name(prefix: str, position: int) -> str:
    return f"{prefix}{position + 1}" if position else prefix
