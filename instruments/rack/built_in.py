"""The built-in drivers, gathered from the table `DRIVERS` of each file in `instruments/drivers/`."""

import operator
from functools import reduce
from typing import TYPE_CHECKING, Annotated, Any, TypeAlias

from pydantic import Field

from photonctl.core.discovery import gather
from photonctl.instruments import drivers
from photonctl.instruments.driver import Driver
from photonctl.instruments.instrument_specs import InstrumentSpec, PluginSpec

BUILT_IN: dict[str, tuple[type[InstrumentSpec], type[Driver[Any]]]] = gather(drivers, "DRIVERS")
"""For each value of `driver:`, the model of its keys and the class that speaks to it."""

if TYPE_CHECKING:
    AnyInstrumentSpec: TypeAlias = InstrumentSpec
else:
    _MODELS = [*(model for model, _ in BUILT_IN.values()), PluginSpec]
    AnyInstrumentSpec = Annotated[reduce(operator.or_, _MODELS), Field(discriminator="driver")]
