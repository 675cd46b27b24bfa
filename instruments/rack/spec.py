"""The `bench:` section for a rack of real instruments: what is there, and how it is wired to the chip."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import (
    Field,
    ModelWrapValidatorHandler,
    PrivateAttr,
    ValidationInfo,
    field_validator,
    model_validator,
)

from photonctl.core.arrays import Reals
from photonctl.core.chip.description import Chip
from photonctl.core.errors import InputError
from photonctl.core.spec import Count, KeyProblemError, Number, Positive, Spec
from photonctl.instruments.instrument_specs import Wait
from photonctl.instruments.kinds import Dac
from photonctl.instruments.rack.built_in import BUILT_IN, AnyInstrumentSpec
from photonctl.instruments.rack.pins import InstrumentName, Pin, read_pin_map, tidy_pin

_Imbalance = Annotated[Number, Field(gt=-0.5, lt=0.5)]


@dataclass
class _PinMapLines:
    """Where a pin came from is for messages only, so it does not make two specs differ."""

    of_heater: dict[str, str] = field(default_factory=dict, compare=False)


def _refuse_repeats(given: Any) -> Any:
    """Names are matched without regard to case, so two keys can be one name."""
    seen: set[str] = set()
    for name in given if isinstance(given, dict) else ():
        if str(name).strip().lower() in seen:
            raise KeyProblemError((name,), "this name is given twice")
        seen.add(str(name).strip().lower())
    return given


class HeaterWiring(Spec):
    """Which DAC channel drives each heater."""

    pins: dict[str, Pin] | str
    """Each heater's `instrument/channel`, or a pin map, relative to this file: JSON, or CSV with the columns
    heater, instrument and channel."""
    dac: InstrumentName | None = None
    """The DAC of the channels for which a JSON pin map names none. Needed only if the rack has several."""
    settle_s: Wait = 0.01
    """Wait after the heaters are set."""
    max_slew_v_per_s: Positive = 100.0
    """Fastest change of the voltage across a heater, under either drive. The chip's may be lower."""
    _lines: _PinMapLines = PrivateAttr(default_factory=_PinMapLines)

    @field_validator("pins", mode="plain", json_schema_input_type=dict[str, str] | str)
    @classmethod
    def _tidy_pins(cls, given: Any) -> dict[str, str]:
        if not isinstance(given, dict):
            raise ValueError("expected heaters and their pins, or the name of a CSV or JSON file")
        pins = {}
        for heater, pin in _refuse_repeats(given).items():
            try:
                pins[str(heater).strip().lower()] = tidy_pin(pin)
            except ValueError as error:
                raise KeyProblemError((heater,), str(error)) from None
        return pins

    @model_validator(mode="wrap")
    @classmethod
    def _read_pin_map(
        cls, given: Any, handler: ModelWrapValidatorHandler[Self], info: ValidationInfo
    ) -> Self:
        if not (isinstance(given, dict) and isinstance(given.get("pins"), str)):
            return handler(given)
        try:
            path = Path((info.context or {}).get("folder", ".")) / given["pins"]
            pins, lines = read_pin_map(path, given.get("dac"))
        except InputError as error:
            raise KeyProblemError(("pins",), str(error)) from None
        wiring = handler({**given, "pins": pins})
        wiring._lines.of_heater = lines
        return wiring

    @property
    def by_heater(self) -> dict[str, str]:
        """A pin map is read as the file loads, so a stored spec needs no other file."""
        assert isinstance(self.pins, dict)
        return self.pins

    def line_of(self, heater: str) -> str | None:
        """`file:line`, if its pin came from a pin map."""
        return self._lines.of_heater.get(heater)


class SwitchWiring(Spec):
    """A 1×N switch, which joins one port of the chip at a time to the laser or to a meter."""

    instrument: InstrumentName
    """The switch."""
    positions: tuple[Count, ...]
    """The switch's position for each port of the chip. It may instead list only the positions of
    `chip.connected_inputs` or `chip.connected_outputs`, in that order."""
    dark_position: Count | None = None
    """A position that passes no light: 0 on most switches, or one with no fibre. Without `source.laser`,
    dark levels are measured there."""


class ManualInput(Spec):
    """An input fibre that a person moves when asked."""

    timeout_s: Annotated[Number, Field(gt=0, le=86_400)] = 900.0
    """Longest wait for the answer. After it the run fails, and the heaters are turned off."""
    move_s: Positive = 30.0
    """About how long a move takes, for estimates of time."""
    laser_off: bool = True
    """Turn `source.laser` off during a move. False leaves the light on, for aligning by it."""


class Modulators(Spec):
    """Modulators on DAC channels. A value may be one number for all, or a list with one for each."""

    pins: tuple[Pin, ...]
    """The `instrument/channel` of each modulator. At the inputs, you may list only those of
    `chip.connected_inputs`, in that order."""
    v_pi_v: Number | tuple[Number, ...]
    """Voltage that takes an amplitude modulator from dark to full, or a phase modulator through pi.
    It is negative for a phase that falls with the voltage."""
    offset_v: Number | tuple[Number, ...] = 0.0
    """Voltage at which an amplitude modulator is dark, or a phase modulator's turn starts."""
    max_v: Positive
    """Limit on the voltage, of either sign."""
    max_ma: Positive | None = None
    """Current limit, for a DAC that has one in hardware; null leaves it as it is."""

    @model_validator(mode="after")
    def _check_lengths(self) -> Self:
        _require_one_each(self, len(self.pins), "v_pi_v", "offset_v")
        if not np.all(self.v_pi_v):
            raise KeyProblemError(("v_pi_v",), "this cannot be zero")
        return self

    def volts(self, half_turns: Reals | float) -> Reals:
        """For each modulator, the voltage that is so many `v_pi_v` above its offset."""
        return np.full(len(self.pins), np.add(self.offset_v, np.multiply(self.v_pi_v, half_turns)))


class ModulatorBank(Spec):
    """An amplitude and a phase modulator before each input, which together launch any field."""

    amplitude: Modulators
    """Push-pull interferometers: the field is sin(pi/2 (V - offset_v) / v_pi_v)."""
    phase: Modulators
    """The phase is pi (V - offset_v) / v_pi_v, for V from offset_v to offset_v + 2 v_pi_v."""


class SourceWiring(Spec):
    """The laser, and one of a switch, modulators, or a fibre moved by hand."""

    laser: InstrumentName | None = None
    """The laser. Leave it out for one that photonctl cannot control, and so cannot turn off."""
    switch: SwitchWiring | None = None
    """For a source that lights one port at a time."""
    modulators: ModulatorBank | None = None
    """For a vector source."""
    manual: ManualInput | None = None
    """For a fibre that a person moves from input to input. `manual: {}` takes the defaults."""
    settle_s: Wait = 0.05
    """Wait after the input changes."""

    @model_validator(mode="after")
    def _check_one_kind(self) -> Self:
        if [self.switch, self.modulators, self.manual].count(None) != 2:
            raise ValueError("give either switch or modulators, or `manual: {}` for a fibre moved by hand")
        return self


class IqChannel(Spec):
    """Either `i` and `q` on a voltmeter, or a lock-in."""

    i: Pin | None = None
    """The voltmeter's `instrument/channel` for I."""
    q: Pin | None = None
    """The same for Q."""
    lock_in: InstrumentName | None = None
    """The lock-in."""
    gain_imbalance: _Imbalance = 0.0
    """Relative excess gain of Q. Used where the rack cannot measure it."""
    quadrature_error_rad: _Imbalance = 0.0
    """Phase by which Q leads true quadrature. Used where the rack cannot measure it."""

    @model_validator(mode="after")
    def _check_one_kind(self) -> Self:
        if (self.i is None) != (self.q is None) or (self.i is None) == (self.lock_in is None):
            raise ValueError("give either i and q, or lock_in")
        return self


class ReceiverWiring(Spec):
    """The IQ receiver."""

    outputs: tuple[IqChannel, ...]
    """One for each output of the chip, or for each of `chip.connected_outputs`, in that order."""
    reference: IqChannel | None = None
    """Sees light tapped straight after the laser. Its phase is taken off every output's."""
    oscillator_phase: Modulators | None = None
    """One phase modulator in the local oscillator's path, with which IQ imbalance is measured."""
    conjugate: bool = False
    """True if more heat turns I + iQ clockwise, as when I and Q are swapped. `photonctl check` tells."""
    full_field_v: Positive = 1.0
    """What an output would read if all launched light reached it. It scales only the insertion loss."""
    saturation_v: Positive | None = None
    """Where the detectors' amplifiers clip. A reading at or past it is an overload."""
    dark_reads: Annotated[Count, Field(le=1000)] = 16
    """Reads with the laser off that are averaged for the dark offsets; 0 leaves the offsets in."""
    dark_interval_s: Positive = 3600.0
    """The dark offsets are measured again once they are this old."""


class PowerWiring(Spec):
    """Power meters, or photodiodes on a voltmeter, at the outputs."""

    pins: tuple[Pin, ...]
    """The `instrument/channel` for each output, or for each of `chip.connected_outputs`, in that order. With
    `switch`, that of the one detector behind it."""
    switch: SwitchWiring | None = None
    """Brings one output at a time to the detector."""
    settle_s: Wait = 0.05
    """Wait after that switch moves."""
    reference: Pin | None = None
    """Sees light tapped straight after the laser. Every output is divided by it."""
    inverted: bool = False
    """True if more light gives a photodiode a lower voltage."""
    saturation_v: Positive | None = None
    """Where a photodiode's amplifier clips. A reading at or past it is an overload."""
    full_power: Positive = 1.0
    """What an output would read if all launched light reached it: in watts or volts, or as a multiple of
    the reference. It scales only the insertion loss."""
    dark_reads: Annotated[Count, Field(le=1000)] = 16
    """Reads with no light that are averaged for the dark levels; 0 leaves the levels in."""
    dark_interval_s: Positive = 3600.0
    """The dark levels are measured again once they are this old."""


class DropWiring(Spec):
    """The drop switches of a `clements-diagonal` mesh, on relays or on DAC channels."""

    pins: tuple[Pin, ...]
    """The `instrument/channel` for each waveguide."""
    closed_drops: bool = True
    """On a relay: true if closing it sends the light to the detector."""
    dropped_v: Number | tuple[Number, ...] | None = None
    """On a DAC: the voltage that sends the light to the detector. One for all, or one for each."""
    passed_v: Number | tuple[Number, ...] = 0.0
    """On a DAC: the voltage that lets the light pass."""
    max_v: Positive | None = None
    """On a DAC: limit on the voltage, of either sign."""
    max_ma: Positive | None = None
    """On a DAC that has one in hardware: the current limit; null leaves it as it is."""
    settle_s: Wait = 0.02
    """Wait after a switch moves."""

    @model_validator(mode="after")
    def _check_lengths(self) -> Self:
        _require_one_each(self, len(self.pins), "dropped_v", "passed_v")
        return self

    def volts(self, dropped: bool) -> Reals:
        return np.full(len(self.pins), self.dropped_v if dropped else self.passed_v, dtype=np.float64)


class DiagonalWiring(Spec):
    """The power detectors behind the drop switches."""

    pins: tuple[Pin, ...]
    """For each waveguide, the `instrument/channel` of a power meter, or of a voltmeter on a photodiode."""
    inverted: bool = False
    """True if more light gives a lower voltage."""
    saturation_v: Positive | None = None
    """Where a photodiode's amplifier clips. A reading at or past it is an overload."""


class TemperatureWiring(Spec):
    """The interlock. It trips outside these temperatures, and on any fault of the controller."""

    instrument: InstrumentName
    """The temperature controller."""
    max_c: Number
    """Above this temperature the run stops and the heaters are turned off."""
    min_c: Number | None = None
    """Lowest temperature, such as the dew point."""
    interval_s: Wait = 1.0
    """The controller is asked at most this often."""

    @model_validator(mode="after")
    def _check_order(self) -> Self:
        if self.min_c is not None and self.min_c >= self.max_c:
            raise KeyProblemError(("min_c",), "this must be below max_c")
        return self


class RackSpec(Spec):
    """A rack of real instruments."""

    kind: Literal["rack"] = "rack"
    """Selects real instruments."""
    visa: Literal["pyvisa-py", "vendor"] = "pyvisa-py"
    """`vendor` is the installed VISA of NI, Keysight or another maker, which GPIB and USB usually need."""
    instruments: dict[InstrumentName, AnyInstrumentSpec]
    """Each under a name of your choice, which the wiring and all messages use."""
    heaters: HeaterWiring
    """How the heaters are wired to the DACs, and how fast they are moved."""
    source: SourceWiring | None = None
    """What lights the inputs. Without it the chip can be set, but not measured."""
    receiver: ReceiverWiring | None = None
    """What reads the fields at the outputs. To measure the chip, give this or `power_meters`."""
    power_meters: PowerWiring | None = None
    """What reads the powers at the outputs, on a bench with no IQ receiver."""
    drop_ports: DropWiring | None = None
    """The switches that send light to the diagonal's detectors. Required for a mesh with a diagonal,
    if there is a source."""
    diagonal: DiagonalWiring | None = None
    """The detectors on the diagonal. Required for a mesh with a diagonal, if the source has modulators."""
    temperature: TemperatureWiring | None = None
    """The temperature interlock. Without it nothing watches the chip's temperature."""

    _check_names = field_validator("instruments", mode="before")(_refuse_repeats)

    @field_validator("heaters", mode="before")
    @classmethod
    def _default_to_the_only_dac(cls, given: Any, info: ValidationInfo) -> Any:
        if not (isinstance(given, dict) and isinstance(given.get("pins"), str)):
            return given
        dacs = [
            name
            for name, spec in info.data.get("instruments", {}).items()
            if spec.driver in BUILT_IN and issubclass(BUILT_IN[spec.driver][1], Dac)
        ]
        return {"dac": dacs[0], **given} if len(dacs) == 1 else given

    @model_validator(mode="after")
    def _check_one_reader(self) -> Self:
        if self.receiver is not None and self.power_meters is not None:
            raise ValueError("give either receiver, for fields, or power_meters")
        return self

    @property
    def reader(self) -> ReceiverWiring | PowerWiring | None:
        """Whichever reads the outputs."""
        return self.receiver or self.power_meters

    @property
    def laser(self) -> str | None:
        return self.source.laser if self.source else None

    def lacks(self, reading: bool = True) -> str | None:
        """In words, the sections that it lacks to light an input, and if asked to read the outputs."""
        lacking = ["no `source` to light the inputs"] * (self.source is None)
        if reading and self.reader is None:
            lacking.append("no `receiver` or `power_meters` to read the outputs")
        return ", and ".join(lacking) or None

    def require_light(self, purpose: str, reading: bool = True) -> None:
        if lacking := self.lacks(reading):
            raise InputError(f"{purpose} needs light, but the chip's `bench:` has {lacking}")

    @property
    def darkens_at_output(self) -> bool:
        """True if dark levels are measured by blocking the switch before the meter."""
        switch = self.power_meters.switch if self.power_meters else None
        can_block = switch is not None and switch.dark_position is not None
        return can_block and self.laser is None and self.diagonal is None

    def check_against(self, chip: Chip) -> None:
        """Raise `KeyProblemError` if this bench does not fit the chip. Opens nothing."""
        from photonctl.core.clock import SystemClock
        from photonctl.instruments.rack.wiring import Wiring

        Wiring(self, chip, SystemClock())


def _require_one_each(spec: Spec, count: int, *keys: str) -> None:
    for key in keys:
        if isinstance(values := getattr(spec, key), tuple) and len(values) != count:
            raise KeyProblemError((key,), f"expected one number or {count}, not {len(values)}")
