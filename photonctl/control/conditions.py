"""The conditions of a run or a model, and how two sets of them differ."""

import math
from collections.abc import Iterator
from contextlib import suppress
from typing import Any, NamedTuple

from pydantic import BaseModel

from photonctl.calibration.model.port_changes import DARK_DB, NOTABLE_DB, PortChange
from photonctl.control.bench_handle import BenchHandle
from photonctl.core.errors import HardwareError
from photonctl.runs.run import Run

WAVELENGTH_SLACK_NM = 0.05
"""Offsets move by some 0.03 rad a nanometre, so less than this is lost in any model's own error."""
_POWER_SLACK_DB = 0.5
_TEMPERATURE_SLACK_C = 1.0
"""A thermistor's scatter, and what a chip's own heaters add from one setting to the next."""
_DOUBTFUL_TEMPERATURE_C = 2.0
"""At 0.015 rad/K on every stretch, this gives about the error that loss alone leaves."""
_DOUBTFUL_LEVEL_DB = 2.5
"""The port's amplitude is then a quarter off what `predict` and `as_detected` reckon with."""
_ROLE_OF_HEATERS = "dac"
"""Another DAC has other gains and zeros. Any other instrument shows in the ports' levels, if at all."""


class Conditions(BaseModel):
    """None stands for what the bench did not tell."""

    wavelength_nm: float | None = None
    laser_power_mw: float | None = None
    laser_on: bool | None = None
    temperature_c: tuple[float, float] | None = None
    """The lowest and the highest that was read."""
    identities: dict[str, str] = {}
    """Of the instruments, by role."""

    def updated(self, later: "Conditions | None") -> "Conditions":
        """With whatever the `later` ones know."""
        if later is None:
            return self
        known = {name: value for name, value in later if value is not None}
        return self.model_copy(update=known | {"identities": self.identities | later.identities})


class Change(NamedTuple):
    quantity: str
    text: str
    matters: bool
    """Whether it puts predictions in doubt."""


def read_conditions(handle: BenchHandle) -> Conditions:
    """Of an open bench. It changes no setting, and leaves a thermometer's fault to the interlock."""
    told = handle.read_conditions()
    celsius = None
    with suppress(HardwareError):
        celsius = _finite(handle.open().read_celsius())
    return Conditions(
        wavelength_nm=_positive(told.wavelength_nm),
        laser_power_mw=_positive(told.laser_power_mw),
        laser_on=None if told.laser_on is None else bool(told.laser_on),
        temperature_c=None if celsius is None else (celsius, celsius),
        identities={role: str(identity) for role, identity in told.identities.items() if identity},
    )


def note_conditions(run: Run, handle: BenchHandle) -> None:
    """A run has the latest that was read of each, and the whole range of its temperatures."""
    now = read_conditions(handle)
    before = Conditions.model_validate(run.conditions or {})
    if temperatures_c := [*(before.temperature_c or ()), *(now.temperature_c or ())]:
        now.temperature_c = (min(temperatures_c), max(temperatures_c))
    run.conditions = before.updated(now).model_dump(mode="json")


def in_words(stored: dict[str, Any] | None) -> str:
    if stored is None:
        return "unknown conditions: the model is from a table or an older release"
    conditions = Conditions.model_validate(stored)
    parts = [
        conditions.wavelength_nm and f"{conditions.wavelength_nm:g} nm",
        conditions.laser_power_mw and f"{conditions.laser_power_mw:.3g} mW",
        conditions.temperature_c and _range_in_words(conditions.temperature_c),
    ]
    return ", ".join(part for part in parts if part) or "conditions that the bench did not tell"


def changes(now: Conditions, fitted: Conditions) -> Iterator[Change]:
    """Of what is known on both sides. A laser that is off lights nothing, and may be as it powered up."""
    is_off = now.laser_on is False
    if now.wavelength_nm and fitted.wavelength_nm:
        text = f"the laser is {'off, and set to' if is_off else 'at'} {now.wavelength_nm:g} nm, "
        text += f"and the model was fitted at {fitted.wavelength_nm:g} nm"
        if abs(now.wavelength_nm - fitted.wavelength_nm) > WAVELENGTH_SLACK_NM:
            yield Change("wavelength", text, matters=not is_off)
    if now.temperature_c and fitted.temperature_c:
        yield from _temperature_change(now.temperature_c, fitted.temperature_c)
    if now.laser_power_mw and fitted.laser_power_mw and not is_off:
        text = f"the laser gives {now.laser_power_mw:.3g} mW, and the model was fitted with "
        text += f"{fitted.laser_power_mw:.3g} mW"
        if abs(10 * math.log10(now.laser_power_mw / fitted.laser_power_mw)) > _POWER_SLACK_DB:
            yield Change("laser power", text, matters=False)
    for role, identity in now.identities.items():
        if (before := fitted.identities.get(role, identity)) != identity:
            text = f"the {role} is '{identity}', and was '{before}' for the fit"
            yield Change(role, text, matters=role == _ROLE_OF_HEATERS)


def level_change(change: PortChange) -> Change:
    """A level that all ports share is no matter: the error does not depend on it."""
    name = " or ".join(f"{side} {port}" for side, port in change.ports) or "the light at all the outputs"
    if change.change_db < DARK_DB + NOTABLE_DB:
        text = f"{name} has gone dark since the fit"
    else:
        way = "fallen" if change.change_db < 0 else "risen"
        text = f"{name} has {way} {abs(change.change_db):.2g} dB since the fit"
    return Change(name, text, matters=bool(change.ports) and abs(change.change_db) > _DOUBTFUL_LEVEL_DB)


def _temperature_change(now_c: tuple[float, float], fitted_c: tuple[float, float]) -> Iterator[Change]:
    lowest_c, highest_c = fitted_c
    beyond_c, celsius = max((max(lowest_c - one, one - highest_c), one) for one in now_c)
    if beyond_c > _TEMPERATURE_SLACK_C:
        text = f"the chip is at {celsius:.1f} °C, and the model was fitted at {_range_in_words(fitted_c)}"
        yield Change("temperature", text, matters=beyond_c > _DOUBTFUL_TEMPERATURE_C)


def _range_in_words(range_c: tuple[float, float]) -> str:
    return " to ".join(dict.fromkeys(f"{one:.1f}" for one in range_c)) + " °C"


def _finite(value: float | None) -> float | None:
    return float(value) if value is not None and math.isfinite(value) else None


def _positive(value: float | None) -> float | None:
    return _finite(value) if value is not None and value > 0 else None
