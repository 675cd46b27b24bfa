"""The bench that a `kind: rack` section describes."""

import math
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from functools import partial
from typing import Any, TypeVar, cast

import numpy as np

from photonctl.core import deferred_log
from photonctl.core.arrays import Complexes, Flags, Reals
from photonctl.core.bench.conditions import BenchConditions
from photonctl.core.bench.role_bench import RoleBench
from photonctl.core.chip.description import Chip
from photonctl.core.clock import Clock, SystemClock
from photonctl.core.errors import HardwareError, OpticsUnreachableError
from photonctl.instruments import kinds
from photonctl.instruments.rack.asking import Ask, ask_on_terminal, require_terminal
from photonctl.instruments.rack.bench_lock import lock_instruments
from photonctl.instruments.rack.dac_unit import DacUnit
from photonctl.instruments.rack.drop_switches import RackSwitches
from photonctl.instruments.rack.interlock import RackInterlock
from photonctl.instruments.rack.output_bank import OutputBank, attempt_together, look_at
from photonctl.instruments.rack.power_meters import RackPowerMeters, ScannedPowerMeter
from photonctl.instruments.rack.receiver import RackDetectors, RackReceiver
from photonctl.instruments.rack.settings_watch import RackSettingsWatch
from photonctl.instruments.rack.source import (
    HandMovedInputs,
    Inputs,
    ModulatedInputs,
    NoInputs,
    RackSource,
    SwitchedInputs,
    lit_port,
)
from photonctl.instruments.rack.spec import RackSpec
from photonctl.instruments.rack.wiring import Wiring, heater_slew_per_s, wired_inputs

_Reading = TypeVar("_Reading")
_ESSENTIAL_ROLES = ("heaters", "temperature")
_LIGHTING_ROLES = ("laser", "source", "drop_ports")
_SILENT_PAUSE_S = 60.0
"""`health` asks an instrument that it can do without, and that was silent, only this often."""


class Rack(RoleBench):
    """Making one takes the lock and speaks to nothing. Each instrument connects when it is first needed.

    So a ramp down and `make_safe` reach what they can. A drive first needs every `essential` instrument,
    and light needs the others too.
    """

    dac: OutputBank
    source: RackSource
    receiver: RackReceiver | None
    power_meters: RackPowerMeters | None
    switches: RackSwitches | None
    detectors: RackDetectors | None
    manual_input: bool
    input_move_s: float
    read_power: Callable[[int], float]
    """This and `output_move_s` are there only with one meter behind a switch."""
    output_move_s: float
    ramps_down = True

    def __init__(
        self, chip: Chip, spec: RackSpec, clock: Clock | None = None, ask: Ask = ask_on_terminal
    ) -> None:
        """`ask` has the input fibre moved, on a bench with `source.manual`."""
        clock = clock or SystemClock()
        wiring = Wiring(spec, chip, clock)
        self.spec = spec
        self.drivers = wiring.drivers
        self._uses = wiring.uses
        self._roles = wiring.roles
        self.essential = self._in_roles(_ESSENTIAL_ROLES)
        """The names of the instruments without which no heater is driven."""
        drivers = self.drivers
        self.units = units = {
            name: DacUnit(dac) for name, dac in drivers.items() if isinstance(dac, kinds.Dac)
        }
        self._chip = chip
        self._ask = ask
        interlock = None
        if spec.temperature is not None:
            thermometer = cast(kinds.Thermometer[Any], drivers[spec.temperature.instrument])
            interlock = RackInterlock(spec.temperature, thermometer, clock)
        super().__init__(
            dac=OutputBank([spec.heaters.by_heater[name.lower()] for name in chip.heater_names], units),
            source=self._build_source(clock, ask),
            receiver=RackReceiver(spec.receiver, chip, drivers, clock) if spec.receiver else None,
            power_meters=self._build_power_meters(clock),
            switches=RackSwitches(spec.drop_ports, drivers, units, clock) if spec.drop_ports else None,
            detectors=RackDetectors(spec.diagonal, drivers) if spec.diagonal else None,
            temperature=interlock,
            clock=clock,
            heater_settle_s=spec.heaters.settle_s,
            max_slew_per_s=heater_slew_per_s(spec, chip),
        )
        self.drive_watch = self.dac
        manual = spec.source.manual if spec.source else None
        self.manual_input = manual is not None
        self.input_move_s = (spec.source.settle_s if spec.source else 0.0) + (
            manual.move_s if manual else 0.0
        )
        if spec.power_meters is not None and spec.power_meters.switch is not None:
            self.read_power = self._read_one_power
            self.output_move_s = spec.power_meters.settle_s
        stepper = spec.receiver.oscillator_phase if spec.receiver else None
        self._oscillator = OutputBank(stepper.pins, units) if stepper else None
        self._connected: set[str] = set()
        self._silent: dict[str, tuple[float, str]] = {}
        """When each of the other instruments last failed to answer, and how."""
        self._balanced = False
        self._dark_s = -math.inf
        self.settings_watch = RackSettingsWatch(drivers, clock, self._settle_again)
        self._locks = lock_instruments({name: spec.instruments[name] for name in drivers}, chip.name)

    def connect(self) -> None:
        """Check the essential instruments and their channels, and set their limits. No output moves."""
        self._connect(self.essential)

    def connect_light(self, reading: bool = True) -> None:
        """See that the source answers now, and if asked the detectors. No heater moves.

        Raises `OpticsUnreachableError` for those that do not.
        """
        self.spec.require_light("this", reading)
        self.connect()
        wanted = self.drivers if reading else self._in_roles(_LIGHTING_ROLES)
        names = [name for name in wanted if name not in self.essential]
        try:
            attempt_together([partial(self._ping, name) for name in names])
            self._connect(names)
            change = self.look_at_other_dacs()
        except HardwareError as failure:
            raise OpticsUnreachableError.of(failure) from failure
        self.source.look()
        if change is not None:
            deferred_log.warning("drives_changed", reason=change)
            self._send_light_again()

    def look_at_other_dacs(self) -> str | None:
        """As `DacUnit.look`, for those in use that have only modulators and switches."""
        in_use = [unit for name, unit in self.units.items() if name in self._connected]
        return look_at([unit for unit in in_use if unit not in self.dac.units])

    def can_do_without(self, instrument: str) -> bool:
        """Whether the chip may stay on while it is silent. A laser that we have lit must stay in reach."""
        return instrument not in self.essential and not (
            instrument == self.spec.laser and self.source.has_lit_laser
        )

    def health(self) -> dict[str, str | None]:
        """For each instrument, None if it answers and fits the wiring, or else what is wrong."""
        problems: dict[str, str | None] = dict.fromkeys(self.drivers)

        def ask(name: str) -> None:
            failed_s, problems[name] = self._silent.get(name, (-math.inf, None))
            if self.clock.now_s() < failed_s + _SILENT_PAUSE_S:
                return
            try:
                self._ping(name)
                problems[name] = None
            except Exception as failure:
                problems[name] = str(failure)
                if self.can_do_without(name):
                    self._silent[name] = (self.clock.now_s(), str(failure))

        attempt_together([partial(ask, name) for name in self.drivers])
        return problems

    def snapshot(self) -> dict[str, object]:
        self.connect()
        facts: dict[str, object] = {
            "simulated": False,
            "instruments": {
                name: {"driver": one.spec.driver, "address": one.spec.address, "identity": one.identity}
                for name, one in self.drivers.items()
            },
        }
        if self.temperature is not None:
            facts["temperature_c"] = self.temperature.read_celsius()
        return facts

    def read_conditions(self) -> BenchConditions:
        """It speaks to no instrument but the laser, and does without one that does not answer."""
        laser = self.source.read_laser()
        return BenchConditions(
            wavelength_nm=laser.wavelength_nm if laser else None,
            laser_power_mw=laser.power_mw if laser else None,
            laser_on=laser.is_on if laser else None,
            identities={role: self._identity_of(names) for role, names in self._roles.items()},
        )

    def check_interlock(self) -> None:
        self.connect()
        super().check_interlock()
        self._check_alarms()

    def set_drives(self, values: Reals) -> None:
        super().set_drives(values)
        # A trip is reported some time after the write, and this may be the last thing that a run does.
        self._check_alarms()

    def require_movable_input(self) -> None:
        """Raise `InputError` if a person must move the fibre and nobody can be asked. Nothing moves."""
        if self.manual_input and self._ask is ask_on_terminal:
            require_terminal()

    def set_input(self, field: Complexes) -> None:
        self._connect_source()
        field = np.asarray(field, dtype=np.complex128)
        self.source.require_launchable(field)
        inputs = self.source.inputs
        # A person who must block the light does so when they are at the bench anyway.
        moves_by_hand = isinstance(inputs, HandMovedInputs) and inputs.must_move(field)
        if moves_by_hand and self._darkens_by_hand() and self._is_dark_due():
            self.source.launcher()(np.zeros_like(field))
            self._measure_dark()
        super().set_input(field)

    def set_drop_ports(self, dropped: Flags) -> None:
        self._connect([*self.essential, *self._in_roles(["drop_ports"])])
        super().set_drop_ports(dropped)

    def read_outputs(self) -> Complexes:
        return self._read(super().read_outputs)

    def read_powers(self) -> Reals:
        return self._read(super().read_powers)

    def read_diagonal(self) -> Reals:
        return self._read(super().read_diagonal)

    @contextmanager
    def forgiving_trips(self) -> Iterator[list[kinds.Alarm]]:
        """For finding shorts at low drive: a hardware limit that acts is listed, and is no fault."""
        trips: list[kinds.Alarm] = []
        for unit in self.dac.units:
            unit.forgiven_trips = trips
        try:
            yield trips
        finally:
            for unit in self.dac.units:
                unit.forgiven_trips = None

    def make_safe(self) -> None:
        """Every DAC output to zero and the laser off. Relays and the temperature controller stay."""
        self._balanced = False
        # Levels that cost a person's help are kept until they are due.
        if not self._darkens_by_hand():
            self._dark_s = -math.inf
        if self.switches is not None:
            self.switches.dropped = None
        if self.power_meters is not None:
            self.power_meters.forget_position()
        attempt_together([*(unit.make_safe for unit in self.units.values()), self.source.make_safe])

    def close(self) -> None:
        with self._locks:
            for driver in self.drivers.values():
                driver.close()

    def _build_source(self, clock: Clock, ask: Ask) -> RackSource:
        spec = self.spec.source
        chip = self._chip
        inputs: Inputs
        if spec is None:
            return RackSource(None, NoInputs(), chip.ports, clock, 0.0)
        if spec.modulators is not None:
            pins = (*spec.modulators.amplitude.pins, *spec.modulators.phase.pins)
            wired = wired_inputs(chip, len(spec.modulators.amplitude.pins))
            inputs = ModulatedInputs(spec.modulators, OutputBank(pins, self.units), wired)
        elif spec.switch is not None:
            switch = cast(kinds.PortSwitch[Any], self.drivers[spec.switch.instrument])
            inputs = SwitchedInputs(switch, spec.switch, wired_inputs(chip, len(spec.switch.positions)))
        else:
            assert spec.manual is not None
            inputs = HandMovedInputs(spec.manual, ask, self._keep_watch, chip.lit_inputs)
        laser = None if spec.laser is None else cast(kinds.Laser[Any], self.drivers[spec.laser])
        return RackSource(laser, inputs, chip.ports, clock, spec.settle_s)

    def _build_power_meters(self, clock: Clock) -> RackPowerMeters | None:
        if (spec := self.spec.power_meters) is None:
            return None
        return (
            ScannedPowerMeter(spec, self._chip, self.drivers, clock)
            if spec.switch
            else RackPowerMeters(spec, self._chip, self.drivers)
        )

    def _read_one_power(self, output: int) -> float:
        def read() -> float:
            assert isinstance(self.power_meters, ScannedPowerMeter)
            self.check_interlock()
            return self.power_meters.read_power(output)

        return self._read(read)

    def _identity_of(self, names: set[str]) -> str | None:
        identities = [self.drivers[name].identity for name in names]
        return None if None in identities else "; ".join(sorted(map(str, identities)))

    def _keep_watch(self) -> None:
        self.source.refuse_if_stopped()
        self.check_interlock()

    def _check_alarms(self) -> None:
        for unit in self.dac.units:
            unit.check_alarms()

    def _in_roles(self, roles: Iterable[str]) -> list[str]:
        names = {name for role in roles for name in self._roles.get(role, ())}
        return [name for name in self.drivers if name in names]

    def _send_light_again(self) -> None:
        """To modulators and switches whose DAC has lost it."""
        if self.switches is not None and self.switches.dropped is not None:
            self.switches.set_dropped(self.switches.dropped)
        if self.source.vector and self.source.field is not None:
            self.source.launch(self.source.field)

    def _connect_source(self) -> None:
        self.spec.require_light("this", reading=False)
        self._connect(self._in_roles([*_ESSENTIAL_ROLES, *_LIGHTING_ROLES]))

    def _connect(self, names: Iterable[str]) -> None:
        if due := [name for name in dict.fromkeys(names) if name not in self._connected]:
            attempt_together([partial(self._connect_one, name) for name in due])
            attempt_together([self.units[name].prepare for name in due if name in self.units])
            self._connected.update(due)

    def _ping(self, name: str) -> None:
        driver = self.drivers[name]
        # The first handshake asks for the identity anyway.
        is_new = driver.identity is None
        self._connect_one(name)
        if not is_new:
            driver.ping()
        self._silent.pop(name, None)

    def _connect_one(self, name: str) -> None:
        driver = self.drivers[name]
        driver.connect()
        for (instrument, channel), use in self._uses.items():
            try:
                if instrument == name:
                    driver.check_channel(channel)
            except ValueError as error:
                raise driver.refusal(f"there is no {name}/{channel} for {use}: {error}") from None

    def _darkens_by_hand(self) -> bool:
        return self.manual_input and self.spec.laser is None and not self.spec.darkens_at_output

    def _is_dark_due(self) -> bool:
        if (reader := self.spec.reader) is None:
            return False
        return reader.dark_reads > 0 and self.clock.now_s() >= self._dark_s + reader.dark_interval_s

    def _read(self, read: Callable[[], _Reading]) -> _Reading:
        self.spec.require_light("a read")
        self._connect(self.drivers)
        for unit in self.units.values():
            if unit not in self.dac.units:
                unit.check_alarms()

        def levelled() -> _Reading:
            self._level_receiver()
            return read()

        return self.settings_watch.read(levelled)

    def _settle_again(self) -> None:
        """A switch may just have moved back, and the dark levels may have been read in another unit."""
        parts = (self.spec.source, self.spec.power_meters, self.spec.drop_ports)
        self.clock.sleep(max((part.settle_s for part in parts if part is not None), default=0.0))
        if not self._darkens_by_hand():
            self._dark_s = -math.inf

    def _level_receiver(self) -> None:
        """Measure the dark offsets and the IQ imbalance when they are due, and put the light back."""
        field = self.source.field
        dark_due = self._is_dark_due() and not self._darkens_by_hand()
        has_pairs = self.receiver is not None and bool(self.receiver.pairs)
        can_turn = has_pairs and (self._oscillator is not None or self.source.vector)
        balance_due = (
            can_turn and not self._balanced and field is not None and (field.any() or not self.manual_input)
        )
        if not (dark_due or balance_due):
            return
        self.check_interlock()
        launch = self.source.launcher()
        if dark_due:
            if isinstance(self.power_meters, ScannedPowerMeter) and self.spec.darkens_at_output:
                self.power_meters.block()
            else:
                self.source.darken()
            self._measure_dark()
        if balance_due:
            assert self.receiver is not None
            assert field is not None
            inputs = [lit_port(field)] if self.manual_input else self._chip.lit_inputs
            with self._nothing_dropped():
                self.receiver.measure_imbalance(launch, inputs, self._oscillator)
            self._balanced = True
        if field is not None:
            launch(field)

    def _measure_dark(self) -> None:
        """The light must have been blocked."""
        for reader in (self.receiver, self.power_meters):
            if reader is not None:
                reader.measure_dark(laser_is_off=self.spec.laser is not None)
        if self.detectors is not None and self.spec.reader is not None:
            self.detectors.measure_dark(self.spec.reader.dark_reads)
        self._dark_s = self.clock.now_s()

    @contextmanager
    def _nothing_dropped(self) -> Iterator[None]:
        before = None if self.switches is None else self.switches.dropped
        self.set_drop_ports(np.zeros(self._chip.ports, dtype=np.bool_))
        yield
        if before is not None:
            self.set_drop_ports(before)
