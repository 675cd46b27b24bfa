"""The choice of instruments for an emulated rack. The command line imports this, so it stays light."""

from dataclasses import dataclass
from typing import Literal, TypeAlias

DropChoice: TypeAlias = Literal["relays", "dac"]


@dataclass(frozen=True, kw_only=True)
class Equipment:
    dac: str = "qontrol"
    """For the heaters. `scpi-dac` is a QDAC-II that the rack's file describes command by command."""
    bias_dac: str = "qdac2"
    """For modulators and switches. They share the heaters' units if it is of the same kind."""
    laser: str = "santec-tsl570"
    receiver: str = "keysight-34970a"
    drop_ports: DropChoice = "relays"
    diagonal: str = "keysight-n774x"
    tcp_only: bool = False
    """Serial instruments are on TCP ports too, as they always are where there are no pseudo-terminals."""
    timeout_s: float = 2.0
    """Written for every instrument. A late reply comes a little after it."""
