"""Checks a rack's wiring against the chip and the drivers, and works out each DAC output. Opens nothing."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from photonctl.core.arrays import Reals
from photonctl.core.chip.description import Chip
from photonctl.core.clock import Clock
from photonctl.core.spec import KeyProblemError
from photonctl.core.spelling import did_you_mean, name_some, shown
from photonctl.formats.validation import KeyPath
from photonctl.instruments import kinds
from photonctl.instruments.driver import Driver
from photonctl.instruments.kinds import KIND_NAMES, Output
from photonctl.instruments.rack.pins import Channel, split_pin
from photonctl.instruments.rack.registry import build_driver
from photonctl.instruments.rack.spec import (
    DropWiring,
    IqChannel,
    Modulators,
    PowerWiring,
    RackSpec,
    ReceiverWiring,
    SourceWiring,
    SwitchWiring,
)

VISA_LIBRARIES = {"pyvisa-py": "@py", "vendor": "@ivi"}
"""PyVISA's name for each choice of `bench.visa`."""
OTHER_LIMIT_MARGIN = 1.25
"""The hardware's limit on the quantity that is not driven stands this far above its nominal value."""
# The limits of a heater that is never driven: at zero, the noise of an idle output would trip them.
_IDLE_V = 0.3
_IDLE_A = 1e-4


def heater_slew_per_s(spec: RackSpec, chip: Chip) -> float:
    """In the chip's drive unit."""
    per_ohm = (
        1.0 if chip.heaters.drive == "voltage" else 1 / float(chip.heater_values("resistance_ohm").max())
    )
    return min(spec.heaters.max_slew_v_per_s * per_ohm, chip.limits().slew_per_s or np.inf)


def heater_outputs(chip: Chip, slew_per_s: float) -> list[Output]:
    limits = chip.limits()
    cold_ohm = chip.heater_values("resistance_ohm")
    highest = limits.highest
    drive = chip.heaters.drive
    if drive == "voltage":
        needs_a = highest / cold_ohm
        max_v = highest
        max_a = np.minimum(OTHER_LIMIT_MARGIN * needs_a, chip.heater_values("max_ma") / 1e3)
    else:
        warm_ohm = cold_ohm * (1 + chip.heater_values("gamma_per_mw") * limits.power_mw(highest))
        needs_a = max_a = highest
        max_v = np.minimum(OTHER_LIMIT_MARGIN * highest * warm_ohm, chip.heater_values("max_v"))
    max_v = np.where(highest > 0, max_v, _IDLE_V)
    max_a = np.where(highest > 0, max_a, _IDLE_A)
    rows = zip(chip.heater_names, np.column_stack([highest, max_v, max_a, needs_a]).tolist(), strict=True)
    return [Output(name, drive, 0.0, top, v, a, needs, slew_per_s) for name, (top, v, a, needs) in rows]


def wired_inputs(chip: Chip, count: int) -> tuple[int, ...]:
    """The inputs that a list of this length stands for: the connected ones as they are listed, or all."""
    if chip.connected_inputs is None or count == chip.ports:
        return tuple(range(chip.ports))
    return chip.connected_inputs


class Wiring:
    """The rack's drivers, not yet connected. Raises `KeyProblemError` with a path below `bench`."""

    def __init__(self, spec: RackSpec, chip: Chip, clock: Clock) -> None:
        self.drivers: dict[str, Driver[Any]] = {}
        self.uses: dict[Channel, str] = {}
        """What each wired channel is for."""
        self.roles: dict[str, set[str]] = {}
        """The instruments that fill each role. A role is named as its section is, but for `laser`."""
        self._spec = spec
        self._chip = chip
        self._used: set[str] = set()
        self._outputs: dict[str, dict[int, Output]] = {}
        self._measured: list[Channel] = []
        self._build_drivers(clock)
        self._wire_heaters()
        if spec.source is not None:
            self._wire_source(spec.source)
        if spec.receiver is not None:
            self._wire_receiver(spec.receiver)
        if spec.power_meters is not None:
            self._wire_power_meters(spec.power_meters)
        self._wire_diagonal()
        if spec.source is not None and spec.reader is not None and spec.reader.dark_reads:
            self._require_darkness(spec.source)
        if spec.temperature is not None:
            self._instrument(("temperature", "instrument"), spec.temperature.instrument, kinds.Thermometer)
        for name in spec.instruments:
            if name in self._used:
                continue
            if not spec.lacks():
                raise KeyProblemError(("instruments", name), "nothing is wired to this instrument")
            # Its section has been taken out for a while. It is neither locked nor spoken to.
            del self.drivers[name]

    def _build_drivers(self, clock: Clock) -> None:
        names_at: dict[str, str] = {}
        for name, entry in self._spec.instruments.items():
            if (other := names_at.setdefault(entry.address_key, name)) != name:
                raise KeyProblemError(("instruments", name, "address"), f"'{other}' has this address too")
            try:
                self.drivers[name] = build_driver(name, entry, VISA_LIBRARIES[self._spec.visa], clock)
            except KeyProblemError as error:
                raise KeyProblemError(("instruments", name, *error.path), str(error)) from None

    def _wire_heaters(self) -> None:
        wiring = self._spec.heaters
        chip = self._chip
        # Pins are matched without regard to case, and a custom circuit's names keep theirs.
        outputs = {
            one.label.lower(): one for one in heater_outputs(chip, heater_slew_per_s(self._spec, chip))
        }
        left_out = [name for name in chip.heater_names if name.lower() not in wiring.by_heater]
        for heater, pin in wiring.by_heater.items():
            path = ("heaters", "pins", heater)
            try:
                if heater not in outputs:
                    absent = heater in map(str.lower, chip.geometry.slot_names)
                    hint = ": it is listed as absent" if absent else did_you_mean(heater, left_out)
                    raise KeyProblemError(path, f"this chip has no heater {shown(heater)}{hint}")
                self._output(path, pin, outputs[heater])
            except KeyProblemError as error:
                if (line := wiring.line_of(heater)) is None:
                    raise
                raise KeyProblemError(path[:-1], f"{line}: {error}") from None
        if left_out:
            raise KeyProblemError(("heaters", "pins"), f"no pin is given for {name_some(left_out)}")

    def _wire_source(self, source: SourceWiring) -> None:
        if source.laser is not None:
            self._instrument(("source", "laser"), source.laser, kinds.Laser)
        if source.switch is not None:
            ports = wired_inputs(self._chip, len(source.switch.positions))
            self._wire_switch(("source", "switch"), source.switch, [f"input {port}" for port in ports])
        if source.modulators is not None:
            ports = wired_inputs(self._chip, len(source.modulators.amplitude.pins))
            for key, half_turns in (("amplitude", 1), ("phase", 2)):
                labels = [f"the {key} modulator of input {port}" for port in ports]
                path = ("source", "modulators", key)
                self._wire_modulators(path, getattr(source.modulators, key), labels, half_turns)

    def _wire_switch(self, path: KeyPath, switch: SwitchWiring, labels: list[str]) -> None:
        name = switch.instrument
        self._instrument((*path, "instrument"), name, kinds.PortSwitch)
        if any(channel.instrument == name for channel in self.uses):
            raise KeyProblemError((*path, "instrument"), f"'{name}' switches the inputs already")
        self._require_count((*path, "positions"), switch.positions, len(labels))
        for place, (position, label) in enumerate(zip(switch.positions, labels, strict=True)):
            self._claim((*path, "positions", place), f"{name}/{position}", label, kinds.PortSwitch)
        # Position 0, where a switch has it, is no fibre's.
        if switch.dark_position or switch.dark_position in switch.positions:
            self._claim(
                (*path, "dark_position"), f"{name}/{switch.dark_position}", "darkness", kinds.PortSwitch
            )

    def _wire_power_meters(self, meters: PowerWiring) -> None:
        listed = meters.pins if meters.switch is None else meters.switch.positions
        labels = [f"output {port}" for port in self._chip.listed_outputs(len(listed))]
        if meters.switch is not None:
            self._wire_switch(("power_meters", "switch"), meters.switch, labels)
            labels = ["the outputs"]
        self._require_count(("power_meters", "pins"), meters.pins, len(labels))
        for place, (pin, label) in enumerate(zip(meters.pins, labels, strict=True)):
            self._wire_detector(("power_meters", "pins", place), pin, f"the power of {label}")
        if meters.reference is not None:
            self._wire_detector(("power_meters", "reference"), meters.reference, "the power reference")

    def _wire_detector(self, path: KeyPath, pin: str, label: str) -> None:
        self._measured.append(self._claim(path, pin, label, kinds.PowerMeter, kinds.Voltmeter))

    def _require_darkness(self, source: SourceWiring) -> None:
        """Modulators do not count: what leaks through them would be taken for a dark level."""
        spec = self._spec
        blocks_input = source.switch is not None and source.switch.dark_position is not None
        if not (source.laser or source.manual or blocks_input or spec.darkens_at_output):
            raise KeyProblemError(
                ("receiver" if spec.receiver else "power_meters", "dark_reads"),
                "nothing can turn the light off for these reads: give source.laser or a switch's "
                "dark_position, or set this to 0 and zero the detectors yourself",
            )

    def _wire_receiver(self, receiver: ReceiverWiring) -> None:
        ports = self._chip.listed_outputs(len(receiver.outputs))
        self._require_count(("receiver", "outputs"), receiver.outputs, len(ports))
        for place, (port, channel) in enumerate(zip(ports, receiver.outputs, strict=True)):
            self._wire_iq(("receiver", "outputs", place), channel, f"output {port}")
        if receiver.reference is not None:
            self._wire_iq(("receiver", "reference"), receiver.reference, "the reference")
        if receiver.oscillator_phase is not None:
            labels = ["the oscillator's phase modulator"]
            self._wire_modulators(("receiver", "oscillator_phase"), receiver.oscillator_phase, labels, 2)

    def _wire_iq(self, path: KeyPath, channel: IqChannel, label: str) -> None:
        if channel.lock_in is not None:
            if channel.lock_in in self._used and isinstance(self.drivers[channel.lock_in], kinds.LockIn):
                raise KeyProblemError(
                    (*path, "lock_in"), f"'{channel.lock_in}' reads another channel already"
                )
            self._instrument((*path, "lock_in"), channel.lock_in, kinds.LockIn)
        for key, pin in (("i", channel.i), ("q", channel.q)):
            if pin is not None:
                self._measured.append(
                    self._claim((*path, key), pin, f"{key.upper()} of {label}", kinds.Voltmeter)
                )

    def _wire_diagonal(self) -> None:
        spec = self._spec
        mesh = self._chip.mesh
        reads_rows = not spec.lacks() and spec.source is not None and spec.source.modulators is not None
        for key, needed in (("drop_ports", spec.source is not None), ("diagonal", reads_rows)):
            if not self._chip.has_diagonal and getattr(spec, key) is not None:
                raise KeyProblemError((key,), f"a {mesh} mesh has no diagonal; leave this out")
            if self._chip.has_diagonal and needed and getattr(spec, key) is None:
                reason = " with a vector source" if key == "diagonal" else ""
                raise KeyProblemError((key,), f"this key is required for a {mesh} mesh{reason}")
        if spec.diagonal is not None:
            self._require_count(("diagonal", "pins"), spec.diagonal.pins, self._chip.ports)
            for port, pin in enumerate(spec.diagonal.pins):
                self._wire_detector(("diagonal", "pins", port), pin, f"diagonal detector {port}")
        if spec.drop_ports is not None:
            self._wire_drop_ports(spec.drop_ports)

    def _wire_drop_ports(self, drops: DropWiring) -> None:
        self._require_count(("drop_ports", "pins"), drops.pins, self._chip.ports)
        labels = [f"drop switch {port}" for port in range(len(drops.pins))]
        if drops.dropped_v is not None:
            ends_v = np.array([drops.volts(dropped=False), drops.volts(dropped=True)])
            if (ends_v[0] == ends_v[1]).any():
                raise KeyProblemError(("drop_ports", "dropped_v"), "this must differ from passed_v")
            return self._wire_voltages(("drop_ports",), drops, labels, ends_v)
        for port, (pin, label) in enumerate(zip(drops.pins, labels, strict=True)):
            path = ("drop_ports", "pins", port)
            name, relay = self._claim(path, pin, label, kinds.Relays, kinds.Dac)
            if not isinstance(relays := self.drivers[name], kinds.Relays):
                raise KeyProblemError(
                    ("drop_ports", "dropped_v"), "this key is required for switches on a DAC"
                )
            try:
                relays.check_beside(relay, [number for unit, number in self._measured if unit == name])
            except ValueError as error:
                raise KeyProblemError(path, f"{pin}: {error}") from None

    def _wire_modulators(self, path: KeyPath, spec: Modulators, labels: list[str], half_turns: int) -> None:
        self._require_count((*path, "pins"), spec.pins, len(labels))
        self._wire_voltages(path, spec, labels, np.array([spec.volts(0), spec.volts(half_turns)]))

    def _wire_voltages(
        self, path: KeyPath, spec: Modulators | DropWiring, labels: list[str], ends_v: Reals
    ) -> None:
        """`ends_v` is [end, output]: the two voltages between which each is driven."""
        if spec.max_v is None:
            raise KeyProblemError((*path, "max_v"), "this key is required for switches on a DAC")
        for place, (pin, label) in enumerate(zip(spec.pins, labels, strict=True)):
            lowest = min(0.0, float(ends_v[:, place].min()))
            highest = max(0.0, float(ends_v[:, place].max()))
            if max(-lowest, highest) > spec.max_v + 1e-12:
                problem = f"{label} needs {max(lowest, highest, key=abs):g} V, which is past this limit"
                raise KeyProblemError((*path, "max_v"), problem)
            output = Output(label, "voltage", lowest, highest, spec.max_v, spec.max_ma and spec.max_ma / 1e3)
            self._output((*path, "pins", place), pin, output)

    def _output(self, path: KeyPath, pin: str, output: Output) -> None:
        name, channel = self._claim(path, pin, output.label, kinds.Dac)
        dac = self.drivers[name]
        assert isinstance(dac, kinds.Dac)
        dac.outputs = outputs = self._outputs.setdefault(name, {})
        outputs[channel] = output
        try:
            dac.check_output(channel)
        except ValueError as error:
            raise KeyProblemError(path, f"{pin} cannot drive {output.label}: {error}") from None

    def _claim(self, path: KeyPath, pin: str, label: str, *allowed: type) -> Channel:
        try:
            channel = split_pin(pin)
            driver = self._instrument(path, channel.instrument, *allowed)
            driver.check_channel(channel.number)
        except KeyProblemError:
            raise
        except ValueError as error:
            raise KeyProblemError(path, f"there is no {pin}: {error}") from None
        if (other := self.uses.setdefault(channel, label)) != label:
            raise KeyProblemError(path, f"{pin} is used twice: for {other} and for {label}")
        return channel

    def _instrument(self, path: KeyPath, name: str, *allowed: type) -> Driver[Any]:
        if name not in self.drivers:
            raise KeyProblemError(path, f"there is no instrument '{name}'{did_you_mean(name, self.drivers)}")
        if not isinstance(driver := self.drivers[name], allowed):
            wanted = " or ".join(KIND_NAMES[kind] for kind in allowed)
            raise KeyProblemError(path, f"'{name}' ({driver.spec.driver}) is not {wanted}")
        self._used.add(name)
        self.roles.setdefault("laser" if path == ("source", "laser") else str(path[0]), set()).add(name)
        return self.drivers[name]

    @staticmethod
    def _require_count(path: KeyPath, given: Sequence[object], count: int) -> None:
        if len(given) != count:
            raise KeyProblemError(path, f"expected {count}, not {len(given)}")
