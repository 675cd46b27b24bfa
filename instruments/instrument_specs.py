"""What the entries of a rack's `instruments:` share. A built-in driver's own keys are in its file."""

from typing import Annotated, Literal

from pydantic import AfterValidator, Field, JsonValue

from photonctl.core.spec import Count, Number, Spec
from photonctl.instruments.transport import Transport
from photonctl.instruments.wire.address import parse_address


def _check_address(text: str) -> str:
    parse_address(text.strip())
    return text.strip()


Wait = Annotated[Number, Field(ge=0, le=600)]
Timeout = Annotated[Number, Field(gt=0, le=600)]


class InstrumentSpec(Spec):
    """The keys that every instrument has."""

    driver: str
    """Which driver speaks to it."""
    address: Annotated[str, Field(max_length=300), AfterValidator(_check_address)]
    """A serial port (`COM3`, `/dev/ttyUSB0`) or a VISA resource (`TCPIP::host::5025::SOCKET`)."""
    identity: Annotated[str, Field(min_length=1, max_length=200)] | None = None
    """Text that its identity must hold, such as a serial number, so that swapped cables are noticed."""
    baud: Annotated[Count, Field(ge=50, le=12_000_000)] | None = None
    """Of a serial port; null is the driver's usual rate."""
    timeout_s: Timeout = 2.0
    """Longest wait for a reply, beyond the time that a measurement takes."""
    retries: Annotated[Count, Field(le=10)] = 2
    """How often an exchange is repeated after a late or garbled reply."""
    quiet_s: Timeout = 0.1
    """Silence after which a serial line counts as empty."""

    @property
    def address_key(self) -> str:
        """The same for every way of writing the address."""
        return parse_address(self.address).key

    def own_transport(self) -> Transport | None:
        """For an instrument that is on neither a serial port nor VISA. Does no I/O."""
        return None


class PluginSpec(InstrumentSpec):
    """An instrument whose driver comes from another package."""

    driver: Literal["plugin"]
    """Selects a driver from another package."""
    plugin: Annotated[str, Field(min_length=1, max_length=100)]
    """Name of its entry point in the group `photonctl.drivers`."""
    options: dict[str, JsonValue] = Field(default_factory=dict)
    """That driver's own keys."""
