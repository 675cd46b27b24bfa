"""The bench that a `kind: rack` section describes."""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from typing import Any, cast

import numpy as np

from photonctl.core.arrays import Complexes, Flags, Reals
from photonctl.core.bench.role_bench import RoleBench
from photonctl.core.chip.description import Chip
from photonctl.core.clock import Clock, SystemClock
from photonctl.instruments import kinds
from photonctl.instruments.rack.bench_lock import lock_instruments
from photonctl.instruments.rack.dac_unit import DacUnit
from photonctl.instruments.rack.drop_switches import RackSwitches
from photonctl.instruments.rack.interlock import RackInterlock
from photonctl.instruments.rack.output_bank import OutputBank, attempt_together
from photonctl.instruments.rack.receiver import RackDetectors, RackReceiver
from photonctl.instruments.rack.source import ModulatedInputs, RackSource, SwitchedInputs
from photonctl.instruments.rack.spec import RackSpec
from photonctl.instruments.rack.wiring import Wiring, heater_slew_per_s


class Rack(RoleBench):
    """Making one takes the lock and speaks to nothing. Each instrument connects when it is first needed.

    So a ramp down and `make_safe` reach what they can, while all else first needs every instrument.
    """

    dac: OutputBank
    source: RackSource
    receiver: RackReceiver
    switches: RackSwitches | None
    detectors: RackDetectors | None

    def __init__(self, chip: Chip, spec: RackSpec, clock: Clock | None = None) -> None:
        clock = clock or SystemClock()
        wiring = Wiring(spec, chip, clock)
        self.spec, self.drivers, self._uses = spec, wiring.drivers, wiring.uses
        drivers = self.drivers
        self.units = units = {
            name: DacUnit(dac) for name, dac in drivers.items() if isinstance(dac, kinds.Dac)
        }
        interlock, stepper = None, spec.receiver.oscillator_phase
        if spec.temperature is not None:
            thermometer = cast(kinds.Thermometer[Any], drivers[spec.temperature.instrument])
            interlock = RackInterlock(spec.temperature, thermometer, clock)
        super().__init__(
            dac=OutputBank([spec.heaters.by_heater[name] for name in chip.heater_names], units),
            source=self._build_source(chip.ports, clock),
            receiver=RackReceiver(spec.receiver, drivers, clock),
            switches=RackSwitches(spec.drop_ports, drivers, units, clock) if spec.drop_ports else None,
            detectors=RackDetectors(spec.diagonal, drivers) if spec.diagonal else None,
            temperature=interlock,
            clock=clock,
            heater_settle_s=spec.heaters.settle_s,
            max_slew_per_s=heater_slew_per_s(spec, chip),
        )
        self._oscillator = OutputBank(stepper.pins, units) if stepper else None
        self._connected = self._balanced = False
        self._dark_s = -math.inf
        self._locks = lock_instruments(
            {name: one.address for name, one in spec.instruments.items()}, chip.name
        )

    def connect(self) -> None:
        """Check every identity and channel, then set the hardware's limits. No output moves."""
        if not self._connected:
            attempt_together([partial(self._connect_one, name) for name in self.drivers])
            attempt_together([unit.prepare for unit in self.units.values()])
            self._connected = True

    def health(self) -> dict[str, str | None]:
        """For each instrument, None if it answers and fits the wiring, or else what is wrong."""
        problems: dict[str, str | None] = dict.fromkeys(self.drivers)

        def ask(name: str) -> None:
            try:
                self._connect_one(name)
                self.drivers[name].ping()
            except Exception as failure:
                problems[name] = str(failure)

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

    def check_interlock(self) -> None:
        self.connect()
        super().check_interlock()
        self._check_alarms()

    def set_drives(self, values: Reals) -> None:
        super().set_drives(values)
        # A trip is reported some time after the write, and this may be the last thing that a run does.
        self._check_alarms()

    def set_input(self, field: Complexes) -> None:
        self.connect()
        super().set_input(field)

    def set_drop_ports(self, dropped: Flags) -> None:
        self.connect()
        super().set_drop_ports(dropped)

    def read_outputs(self) -> Complexes:
        self._level_receiver()
        return super().read_outputs()

    def read_diagonal(self) -> Reals:
        self._level_receiver()
        return super().read_diagonal()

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
        self._dark_s, self._balanced = -math.inf, False
        if self.switches is not None:
            self.switches.dropped = None
        attempt_together([*(unit.make_safe for unit in self.units.values()), self.source.make_safe])

    def close(self) -> None:
        with self._locks:
            for driver in self.drivers.values():
                driver.close()

    def _build_source(self, ports: int, clock: Clock) -> RackSource:
        spec = self.spec.source
        inputs: SwitchedInputs | ModulatedInputs
        if spec.modulators is not None:
            pins = (*spec.modulators.amplitude.pins, *spec.modulators.phase.pins)
            inputs = ModulatedInputs(spec.modulators, OutputBank(pins, self.units))
        else:
            assert spec.switch is not None
            switch = cast(kinds.PortSwitch[Any], self.drivers[spec.switch.instrument])
            inputs = SwitchedInputs(switch, spec.switch.positions)
        return RackSource(
            cast(kinds.Laser[Any], self.drivers[spec.laser]), inputs, ports, clock, spec.settle_s
        )

    def _check_alarms(self) -> None:
        for unit in self.units.values():
            unit.check_alarms()

    def _connect_one(self, name: str) -> None:
        driver = self.drivers[name]
        driver.connect()
        for (instrument, channel), use in self._uses.items():
            try:
                if instrument == name:
                    driver.check_channel(channel)
            except ValueError as error:
                raise driver.refusal(f"there is no {name}/{channel} for {use}: {error}") from None

    def _level_receiver(self) -> None:
        """Measure the dark offsets and the IQ imbalance when they are due, and put the light back."""
        spec, field = self.spec.receiver, self.source.field
        dark_due = spec.dark_reads > 0 and self.clock.now_s() >= self._dark_s + spec.dark_interval_s
        can_turn = bool(self.receiver.pairs) and (self._oscillator is not None or self.source.vector)
        balance_due = can_turn and not self._balanced and field is not None
        if not (dark_due or balance_due):
            return
        self.check_interlock()
        launch = self.source.launcher()
        if dark_due:
            self.source.darken()
            self.receiver.measure_dark()
            if self.detectors is not None:
                self.detectors.measure_dark(spec.dark_reads)
            self._dark_s = self.clock.now_s()
        if balance_due:
            with self._nothing_dropped():
                self.receiver.measure_imbalance(launch, self._oscillator)
            self._balanced = True
        if field is not None:
            launch(field)

    @contextmanager
    def _nothing_dropped(self) -> Iterator[None]:
        before = None if self.switches is None else self.switches.dropped
        self.set_drop_ports(np.zeros(len(self.spec.receiver.outputs), dtype=np.bool_))
        yield
        if before is not None:
            self.set_drop_ports(before)
