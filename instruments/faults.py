"""What goes wrong in an exchange."""

from photonctl.core.errors import HardwareError, InstrumentError, SaturationError


class LinkError(Exception):
    """A reply was late, cut or garbled, or the link broke. The exchange may be repeated on a fresh link."""


class UnreachableError(InstrumentError):
    """An exchange failed on the link as often as it may be tried."""


class OverloadError(InstrumentError, SaturationError):
    """An input of an instrument is past its range."""


class BelowDarkError(HardwareError):
    """A detector reads far less than it did in the dark."""
