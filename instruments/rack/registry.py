"""Finds the driver for an entry of `instruments:`, and gives it its transport."""

from importlib import metadata
from typing import Any

from pydantic import ValidationError

from photonctl.core.clock import Clock
from photonctl.core.spec import KeyProblemError
from photonctl.core.spelling import did_you_mean, shown
from photonctl.formats.validation import describe_problems
from photonctl.instruments.driver import Driver
from photonctl.instruments.instrument_specs import InstrumentSpec, PluginSpec
from photonctl.instruments.rack.built_in import BUILT_IN
from photonctl.instruments.transport import Framing, Transport
from photonctl.instruments.wire.address import parse_address
from photonctl.instruments.wire.serial_transport import SerialTransport
from photonctl.instruments.wire.visa_transport import VisaTransport

ENTRY_POINT_GROUP = "photonctl.drivers"


def build_driver(name: str, spec: InstrumentSpec, visa_library: str, clock: Clock) -> Driver[Any]:
    """Does no I/O. Raises `KeyProblemError`, with a path below the instrument's entry."""
    driver = driver_class(spec)
    usual = driver.framing_for(spec)
    framing = usual._replace(baud=spec.baud or usual.baud)
    try:
        return driver(name, spec, spec.own_transport() or _transport(spec, framing, visa_library), clock)
    except ValidationError as error:
        problem = describe_problems(error, driver.options_model)[0]
        raise KeyProblemError(("options", *problem.path), problem.text) from None


def driver_class(spec: InstrumentSpec) -> type[Driver[Any]]:
    if isinstance(spec, PluginSpec):
        return _plugin(spec.plugin)
    return BUILT_IN[spec.driver][1]


def _plugin(name: str) -> type[Driver[Any]]:
    """Only what an installed package has registered can be loaded: the YAML never names code."""
    installed = metadata.entry_points(group=ENTRY_POINT_GROUP)
    if name not in installed.names:
        problem = f"no installed package has a driver {shown(name)}{did_you_mean(name, installed.names)}"
        raise KeyProblemError(("plugin",), problem)
    try:
        driver = installed[name].load()
    except Exception as error:
        raise KeyProblemError(("plugin",), f"driver {shown(name)} cannot be loaded: {error!r}") from error
    if not (isinstance(driver, type) and issubclass(driver, Driver)):
        raise KeyProblemError(("plugin",), f"{installed[name].value} is not a photonctl driver")
    lacking = sorted(driver.__abstractmethods__)
    lacking += [] if hasattr(driver, "identity_pattern") else ["identity_pattern"]
    if lacking:
        raise KeyProblemError(("plugin",), f"{installed[name].value} lacks {', '.join(lacking)}")
    return driver


def _transport(spec: InstrumentSpec, framing: Framing, visa_library: str) -> Transport:
    address = parse_address(spec.address)
    if address.serial_port is not None:
        return SerialTransport(address.serial_port, framing, spec.timeout_s)
    return VisaTransport(spec.address, address.is_socket, visa_library, framing, spec.timeout_s)
