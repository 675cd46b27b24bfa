"""Builds the emulators for one chip, wires them to it, and writes the wiring down as a `bench:` section."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, TypeVar

import numpy as np

from photonctl.core.arrays import Reals
from photonctl.core.chip.description import Chip
from photonctl.core.errors import InputError
from photonctl.sim_backend.emulators.catalogue import (
    DACS,
    LASERS,
    LOCK_INS,
    METERS,
    SWITCHES,
    VOLTMETERS,
    choose,
)
from photonctl.sim_backend.emulators.detectors import DetectorWiring, unit_name
from photonctl.sim_backend.emulators.equipment import ALWAYS_ON, BY_HAND, Equipment
from photonctl.sim_backend.emulators.loads import DriveLog, Load, LoadedOutput
from photonctl.sim_backend.emulators.models.arroyo_tecsource import ArroyoTecSource
from photonctl.sim_backend.emulators.models.laser import HIGHEST_NM, LOWEST_NM
from photonctl.sim_backend.emulators.offers import OfferedUnit
from photonctl.sim_backend.emulators.optics import FULL_FIELD_V, REFERENCE_FIELD, Optics
from photonctl.sim_backend.fabrication import stream

MOST_PORTS = 32
_V_PI_V = 3.5
_DROPPED_V = 3.0
_BIAS_MAX_V = 8.0
_BIAS_OHM = 1e5
_LEAST_TUNING_TIMEOUT_S = 1.0
_ALWAYS_ON_MW = 1.0
_Item = TypeVar("_Item")


@dataclass
class _Socket:
    """Something that waits for a DAC channel, and the place in the section where its pin goes."""

    load: Load
    pins: Any
    key: str | int


class EmulatedWiring:
    """Heaters are on shuffled channels and outputs on descending ones, so that a mix-up cannot pass."""

    def __init__(self, optics: Optics, equipment: Equipment, log: DriveLog, terminals: bool) -> None:
        self._optics = optics
        self._equipment = equipment
        self._log = log
        self._terminals = terminals
        self._chip = optics.chip.description
        self._spec = optics.chip.spec
        _require_fit(self._chip, self._spec.wavelength_nm, equipment)
        self.units: dict[str, OfferedUnit] = {}
        self.outputs: list[LoadedOutput] = []
        self._bias: list[_Socket] = []
        self._detectors = DetectorWiring(self._spec.wavelength_nm, terminals)
        pins = dict.fromkeys(self._chip.heater_names, "")
        self.section: dict[str, Any] = {
            "heaters": {"settle_s": self._spec.heater_settle_s, "pins": pins},
            "source": self._source(),
        }
        if self._spec.receiver == "power":
            self.section["power_meters"] = self._power_meters()
        else:
            self.section["receiver"] = self._receiver()
        if self._chip.has_diagonal:
            self.section |= {"drop_ports": self._drop_ports(), "diagonal": self._diagonal()}
        for name, unit in self._detectors.units():
            self._add(name, unit)
        self.section["temperature"] = self._temperature()
        heaters = self._heater_sockets(pins)
        if equipment.bias_dac == equipment.dac:
            self._add_dacs("dac", equipment.dac, heaters + self._bias)
        else:
            self._add_dacs("dac", equipment.dac, heaters)
            self._add_dacs("bias", equipment.bias_dac, self._bias)

    def _add(self, name: str, unit: OfferedUnit, **keys: Any) -> None:
        self.units[name] = OfferedUnit(unit.instrument, unit.keys | keys, unit.serial and self._terminals)

    def _heater_sockets(self, pins: dict[str, str]) -> list[_Socket]:
        chip = self._chip
        truth = self._optics.chip
        highest = chip.limits().highest
        cold_ohm = truth.resistances_ohm()
        made = truth.fabrication
        gamma_per_mw = np.where(made.dead | made.shorted, 0.0, made.gamma_per_mw)
        sockets = []
        for k in map(int, stream(self._spec, "pin map").permutation(len(pins))):
            name = chip.heater_names[k]
            apply = partial(self._optics.set_heater, k)
            most = float(highest[k])
            ohm = float(cold_ohm[k])
            gamma = float(gamma_per_mw[k])
            load = Load(name, chip.heaters.drive, 0.0, most, ohm, gamma, apply, self._optics.ground_v)
            sockets.append(_Socket(load, pins, name))
        return sockets

    def _add_dacs(self, prefix: str, kind: str, sockets: list[_Socket]) -> None:
        offer = choose(prefix, kind, DACS)
        first = offer.channels[0]
        for name, group in _named_groups(prefix, sockets, len(offer.channels)):
            count = len(group) + -len(group) % offer.module_channels
            loads = [socket.load for socket in group] + [Load()] * (count - len(group))
            outputs = [
                LoadedOutput(f"{name}/{channel}", load, self._log)
                for channel, load in enumerate(loads, first)
            ]
            for socket, output in zip(group, outputs, strict=False):
                socket.pins[socket.key] = output.pin
            self.outputs += outputs
            noise = stream(self._spec, f"{name} read-back")
            self._add(name, offer.build(outputs, noise, _peaks(self._chip)[1]))

    def _bias_pins(self, name: str, applies: Sequence[Callable[[float], None]]) -> list[str]:
        pins = [""] * len(applies)
        for position, apply in enumerate(applies):
            load = Load(f"{name}{position}", "voltage", -_BIAS_MAX_V, _BIAS_MAX_V, _BIAS_OHM, apply=apply)
            self._bias.append(_Socket(load, pins, position))
            apply(0.0)
        return pins

    def _modulators(self, name: str, count: int, apply: Callable[[int, float], None]) -> dict[str, Any]:
        """`apply` is given a modulator's number and its phase. Each has a V_pi and an offset of its own."""
        chance = stream(self._spec, f"{name} modulators")
        v_pi_v = np.round(_V_PI_V * chance.uniform(0.95, 1.05, count), 3).tolist()
        offset_v = np.round(chance.uniform(0.05, 0.4, count), 3).tolist()

        def apply_volts(k: int, volts: float) -> None:
            apply(k, math.pi * (volts - offset_v[k]) / v_pi_v[k])

        pins = self._bias_pins(name, [partial(apply_volts, k) for k in range(count)])
        return {"pins": pins, "v_pi_v": v_pi_v, "offset_v": offset_v, "max_v": _BIAS_MAX_V}

    def _source(self) -> dict[str, Any]:
        optics = self._optics
        inputs = self._chip.connected_inputs or ()
        if len(inputs) in (0, self._chip.ports):
            inputs = tuple(range(self._chip.ports))
        source = {**self._laser(), "settle_s": 0}
        if self._spec.source == "vector":
            amplitude = self._modulators(
                "amplitude", len(inputs), lambda k, rad: optics.set_amplitude(inputs[k], math.sin(rad / 2))
            )
            phase = self._modulators("phase", len(inputs), lambda k, rad: optics.set_phase(inputs[k], rad))
            return source | {"modulators": {"amplitude": amplitude, "phase": phase}}
        if self._equipment.switch == BY_HAND:
            return source | {"manual": {}}
        return source | {"switch": self._switch("switch", self._equipment.switch, optics.light_port, inputs)}

    def _laser(self) -> dict[str, Any]:
        choice = self._equipment.laser
        if choice == ALWAYS_ON:
            if self._spec.source == "vector":
                raise InputError("a laser that is always on needs `source: one-port`, to make the chip dark")
            self._optics.set_laser(_ALWAYS_ON_MW, self._spec.wavelength_nm)
            return {}
        keys: dict[str, Any] = {"wavelength_nm": self._spec.wavelength_nm, "power_dbm": 0, "settle_s": 0}
        keys["tuning_timeout_s"] = max(self._equipment.timeout_s, _LEAST_TUNING_TIMEOUT_S)
        self._add("laser", choose("laser", choice, LASERS, ALWAYS_ON)(self._optics), **keys)
        self._detectors.offer_slots("laser", choice, self.units["laser"])
        return {"laser": "laser"}

    def _switch(
        self, name: str, kind: str, join: Callable[[int], None], ports: Sequence[int]
    ) -> dict[str, Any]:
        """Without a laser to turn off, it has one more position, with no fibre."""
        size = self._chip.ports + (self._equipment.laser == ALWAYS_ON)
        others = [BY_HAND] if name == "switch" else []
        self._add(name, choose(name, kind, SWITCHES, *others)(join, size))
        wiring = {"instrument": name, "positions": [port + 1 for port in ports]}
        return wiring | ({"dark_position": size} if size > self._chip.ports else {})

    def _outputs(self) -> tuple[int, ...]:
        return self._chip.listed_outputs(len(self._chip.seen_outputs))

    def _power_meters(self) -> dict[str, Any]:
        optics = self._optics
        equipment = self._equipment
        kind = equipment.receiver
        choose("receiver of a power bench", kind, VOLTMETERS | METERS)
        meters: dict[str, Any] = {"full_power": 1e-3 if kind in METERS else FULL_FIELD_V}
        count = self._chip.ports
        outputs = self._outputs()
        signals = optics.output_mw
        if equipment.output_switch is not None:
            switch = self._switch("output_switch", equipment.output_switch, optics.meter_output, outputs)
            meters |= {"switch": switch, "settle_s": 0}
            count = 1
            outputs = (0,)
            signals = optics.switched_mw
        clips_at_v = math.inf
        if self._spec.receiver_full_scale is not None and kind in VOLTMETERS:
            clips_at_v = FULL_FIELD_V * self._spec.receiver_full_scale**2
            meters["saturation_v"] = 0.99 * clips_at_v
        pin = partial(self._detectors.power_pin, kind, signals, clips_at_v=clips_at_v)
        meters["pins"] = [pin(place) for place in reversed(outputs)][::-1]
        if equipment.power_reference:
            meters |= {"reference": pin(count), "full_power": REFERENCE_FIELD**-2}
        return meters

    def _receiver(self) -> dict[str, Any]:
        spec = self._spec
        ports = self._chip.ports
        choice = self._equipment.receiver
        if self._equipment.output_switch or self._equipment.power_reference:
            raise InputError("an output switch or a power reference needs a chip with `receiver: power`")
        outputs = self._outputs()
        wired = [*outputs, ports] if spec.lo_drift_rad_per_sqrt_s else outputs
        choose("receiver of fields", choice, VOLTMETERS | LOCK_INS)
        if choice in VOLTMETERS:
            pin = partial(self._detectors.volts_pin, choice, self._iq_volts)
            channels = [{"i": pin(2 * k), "q": pin(2 * k + 1)} for k in reversed(wired)][::-1]
        else:
            channels = [{"lock_in": self._lock_in(k)} for k in wired]
        receiver: dict[str, Any] = {"outputs": channels[: len(outputs)], "full_field_v": FULL_FIELD_V}
        if ports in wired:
            receiver["reference"] = channels[-1]
        if spec.iq_gain_imbalance or spec.iq_quadrature_error_rad:
            turn = self._optics.set_oscillator
            receiver["oscillator_phase"] = self._modulators("oscillator", 1, lambda _, rad: turn(rad))
        if spec.receiver_full_scale is not None:
            receiver["saturation_v"] = 0.99 * FULL_FIELD_V * spec.receiver_full_scale
        return receiver

    def _lock_in(self, channel: int) -> str:
        name = f"out{channel}" if channel < self._chip.ports else "reference"
        choice = self._equipment.receiver
        self._add(name, LOCK_INS[choice](self._optics, channel))
        return name

    def _iq_volts(self) -> Reals:
        return self._optics.receiver_volts(self._optics.fields()).view(np.float64)

    def _drop_ports(self) -> dict[str, Any]:
        waveguides = range(self._chip.ports)
        if self._equipment.drop_ports == "relays":
            moves = [partial(self._optics.set_dropped, waveguide) for waveguide in waveguides]
            return {"pins": list(map(self._detectors.relay_pin, moves)), "settle_s": 0}

        def apply_volts(waveguide: int, volts: float) -> None:
            self._optics.set_dropped(waveguide, abs(volts - _DROPPED_V) < 0.05 * _DROPPED_V)

        pins = self._bias_pins("drop", [partial(apply_volts, waveguide) for waveguide in waveguides])
        return {"pins": pins, "dropped_v": _DROPPED_V, "max_v": _BIAS_MAX_V, "settle_s": 0}

    def _diagonal(self) -> dict[str, Any]:
        kind = self._equipment.diagonal
        choose("diagonal", kind, VOLTMETERS | METERS)
        pin = partial(self._detectors.power_pin, kind, self._optics.diagonal_mw)
        return {"pins": list(map(pin, range(self._chip.ports)))}

    def _temperature(self) -> dict[str, Any]:
        tec = ArroyoTecSource(self._optics.chip.temperature_c, self._spec.ambient_c)
        self._add("tec", OfferedUnit(tec, {"driver": "arroyo"}, serial=True))
        return {"instrument": "tec", "max_c": self._spec.max_temperature_c}


def _named_groups(prefix: str, items: list[_Item], size: int) -> list[tuple[str, list[_Item]]]:
    return [
        (unit_name(prefix, start // size), items[start : start + size])
        for start in range(0, len(items), size)
    ]


def _peaks(chip: Chip) -> tuple[float, float]:
    """The most volts and milliamps that any heater may take, by its nominal resistance."""
    highest = chip.limits().highest
    ohm = chip.heater_values("resistance_ohm")
    volts = highest if chip.heaters.drive == "voltage" else highest * ohm
    return float(volts.max()), 1e3 * float((volts / ohm).max())


def _require_fit(chip: Chip, wavelength_nm: float, equipment: Equipment) -> None:
    if chip.ports > MOST_PORTS:
        raise InputError(f"chip.ports: an emulated rack takes at most {MOST_PORTS} ports, not {chip.ports}")
    if not LOWEST_NM <= wavelength_nm <= HIGHEST_NM:
        raise InputError(
            f"bench.wavelength_nm: the emulated lasers tune from {LOWEST_NM:g} to {HIGHEST_NM:g} nm"
        )
    offer = choose("dac", equipment.dac, DACS)
    if chip.heaters.drive not in offer.drives:
        raise InputError(
            f"chip.heaters.drive: {equipment.dac} sets only voltages, so this chip needs the qontrol DAC"
        )
    most_v = offer.most_v
    most_ma = offer.most_ma
    volts, milliamps = _peaks(chip)
    if volts > most_v or milliamps > most_ma:
        raise InputError(
            f"chip.heaters: the limits allow {volts:.3g} V and {milliamps:.3g} mA, and the emulated "
            f"{equipment.dac} DAC gives at most {most_v:g} V and {most_ma:g} mA"
        )
