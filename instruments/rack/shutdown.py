"""Turning outputs off with nothing but a list of them: no chip, no store, and if need be no lock."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from contextlib import ExitStack
from functools import partial
from typing import Any, Literal

import filelock
from pydantic import BaseModel, ConfigDict

from photonctl.core.clock import SystemClock
from photonctl.core.errors import HardwareError
from photonctl.instruments import kinds
from photonctl.instruments.driver import Driver
from photonctl.instruments.rack.bench_lock import lock_instruments
from photonctl.instruments.rack.built_in import AnyInstrumentSpec
from photonctl.instruments.rack.dac_unit import DacUnit
from photonctl.instruments.rack.output_bank import attempt_together
from photonctl.instruments.rack.registry import build_driver
from photonctl.instruments.rack.wiring import VISA_LIBRARIES


class Supply(BaseModel):
    """A DAC with its wired outputs, or a laser: all that it takes to turn it off."""

    model_config = ConfigDict(frozen=True)

    name: str
    spec: AnyInstrumentSpec
    visa: Literal["pyvisa-py", "vendor"]
    identity: str | None = None
    """As it last gave it."""
    outputs: dict[int, kinds.Output] = {}
    used: bool = True
    """False if no run has had a use for it since all was last off, as with a laser that was never lit."""

    @property
    def key(self) -> str:
        return self.spec.address_key


def supplies_of(drivers: Mapping[str, Driver[Any]], visa: Literal["pyvisa-py", "vendor"]) -> list[Supply]:
    return [
        Supply(
            name=name,
            spec=driver.spec,
            visa=visa,
            identity=driver.identity,
            outputs=dict(driver.outputs) if isinstance(driver, kinds.Dac) else {},
        )
        for name, driver in drivers.items()
        if isinstance(driver, kinds.Dac | kinds.Laser)
    ]


def merged(present: Sequence[Supply], earlier: Iterable[Supply]) -> list[Supply]:
    """`present` in its order, with the outputs that only `earlier` has; then the other instruments."""
    by_key = {supply.key: supply for supply in present}
    for old in earlier:
        if (new := by_key.get(old.key)) is None:
            by_key[old.key] = old
        elif bool(new.outputs) == bool(old.outputs):
            used = old.used or new.used
            by_key[old.key] = new.model_copy(update={"outputs": old.outputs | new.outputs, "used": used})
    return list(by_key.values())


def turn_off_former(
    former: Sequence[Supply], present: Sequence[Supply], chip_name: str, at_home: Callable[[Supply], object]
) -> None:
    """Turn off instruments at addresses that the chip's file no longer has.

    One that does not answer there, but has a namesake of its identity among `present`, has moved to that
    port, and is given to `at_home` with its new address. Not every identity holds a serial number, so the
    old address is always tried first.
    """
    specs = {(supply.name, supply.identity): supply.spec for supply in present}

    def one(old: Supply) -> None:
        try:
            turn_off([old], chip_name)
        except HardwareError:
            if old.identity is None or (old.name, old.identity) not in specs:
                raise
            at_home(old.model_copy(update={"spec": specs[old.name, old.identity]}))

    attempt_together([partial(one, old) for old in former])


def turn_off(supplies: Sequence[Supply], chip_name: str) -> list[Supply]:
    """Gives them with their identities. Raises `HardwareError` for all that is not confirmed off."""
    done: list[Supply] = []

    def one(supply: Supply) -> None:
        done.append(_turn_off(supply))

    with _locked(supplies, chip_name):
        attempt_together([partial(one, supply) for supply in supplies])
    return done


def _turn_off(supply: Supply) -> Supply:
    # Another instrument may have been plugged in at a remembered address. It gets no command of ours.
    spec = supply.spec.model_copy(update={"identity": supply.spec.identity or supply.identity})
    driver = build_driver(supply.name, spec, VISA_LIBRARIES[supply.visa], SystemClock())
    try:
        if isinstance(driver, kinds.Dac):
            driver.outputs = supply.outputs
            DacUnit(driver).make_safe()
        if isinstance(driver, kinds.Laser):
            driver.turn_off()
        return supply.model_copy(update={"identity": driver.identity})
    finally:
        driver.close()


def _locked(supplies: Sequence[Supply], chip_name: str) -> ExitStack:
    """A lock that another program holds is respected. One that the disk will not take is done without."""
    try:
        return lock_instruments({supply.name: supply.spec for supply in supplies}, chip_name)
    except HardwareError as error:
        if isinstance(error.__context__, filelock.Timeout):
            raise
        return ExitStack()
