"""The choice of instruments for an emulated rack. The command line imports this, so it stays light."""

from dataclasses import dataclass
from typing import Literal, TypeAlias

DacChoice: TypeAlias = Literal["qontrol", "qdac2", "scpi-dac"]
LaserChoice: TypeAlias = Literal["santec-tsl570", "keysight-n777x", "keysight-816x"]
ReceiverChoice: TypeAlias = Literal["keysight-34970a", "sr830", "sr860"]
DropChoice: TypeAlias = Literal["relays", "dac"]
DiagonalChoice: TypeAlias = Literal["keysight-n774x", "keysight-34970a"]


@dataclass(frozen=True, kw_only=True)
class Equipment:
    dac: DacChoice = "qontrol"
    """For the heaters. `scpi-dac` is a QDAC-II that the rack's file describes command by command."""
    bias_dac: DacChoice = "qdac2"
    """For modulators and switches. They share the heaters' units if it is of the same kind."""
    laser: LaserChoice = "santec-tsl570"
    receiver: ReceiverChoice = "keysight-34970a"
    drop_ports: DropChoice = "relays"
    diagonal: DiagonalChoice = "keysight-n774x"
    tcp_only: bool = False
    """Serial instruments are on TCP ports too, as they always are where there are no pseudo-terminals."""
    timeout_s: float = 2.0
    """Written for every instrument. A late reply comes a little after it."""
