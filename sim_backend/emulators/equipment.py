"""The choice of instruments for an emulated rack. The command line imports this, so it stays light."""

from dataclasses import dataclass
from typing import Literal, TypeAlias

DropChoice: TypeAlias = Literal["relays", "dac"]

ALWAYS_ON = "always-on"
BY_HAND = "manual"


@dataclass(frozen=True, kw_only=True)
class Equipment:
    dac: str = "qontrol"
    """For the heaters. `scpi-dac` is a QDAC-II that the rack's file describes command by command."""
    bias_dac: str = "qdac2"
    """For modulators and switches. They share the heaters' units if it is of the same kind."""
    laser: str = "santec-tsl570"
    """`always-on` is one that cannot be controlled."""
    switch: str = "dicon"
    """At the inputs of a one-port source. With `manual`, call `EmulatedRack.move_fibre`."""
    receiver: str = "keysight-34970a"
    """A voltmeter; or for fields a lock-in, and for powers a power meter."""
    output_switch: str | None = None
    """On a power bench, puts one detector behind this switch."""
    power_reference: bool = False
    """On a power bench, one more detector sees light tapped after the laser."""
    drop_ports: DropChoice = "relays"
    diagonal: str = "keysight-n774x"
    tcp_only: bool = False
    """Serial instruments are on TCP ports too, as they always are where there are no pseudo-terminals."""
    vxi11: bool = False
    """Instruments that have GPIB or VXI-11 are served over VXI-11."""
    timeout_s: float = 2.0
    """Written for every instrument. A late reply comes a little after it."""
