"""The emulators that a rack can be built from, gathered from the files in `models/`."""

from collections.abc import Mapping
from typing import TypeVar

from photonctl.core.discovery import gather
from photonctl.core.errors import InputError
from photonctl.core.spelling import did_you_mean, shown
from photonctl.sim_backend.emulators import models
from photonctl.sim_backend.emulators.offers import (
    DacOffer,
    LaserOffer,
    LockInOffer,
    MeterOffer,
    SwitchOffer,
    VoltmeterOffer,
)

DACS: dict[str, DacOffer] = gather(models, "DACS")
LASERS: dict[str, LaserOffer] = gather(models, "LASERS")
SWITCHES: dict[str, SwitchOffer] = gather(models, "SWITCHES")
LOCK_INS: dict[str, LockInOffer] = gather(models, "LOCK_INS")
VOLTMETERS: dict[str, VoltmeterOffer] = gather(models, "VOLTMETERS")
METERS: dict[str, MeterOffer] = gather(models, "METERS")
_Offer = TypeVar("_Offer")


def choose(job: str, name: str, offers: Mapping[str, _Offer], *other_choices: str) -> _Offer:
    """Raises `InputError`, with the choices."""
    if name not in offers:
        choices = [*offers, *other_choices]
        hint = did_you_mean(name, choices)
        raise InputError(f"{job}: there is no emulator {shown(name)}{hint} (choices: {', '.join(choices)})")
    return offers[name]
