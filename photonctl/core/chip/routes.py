"""The connections between a bench and a chip, as indices."""

from dataclasses import dataclass

import numpy as np

from photonctl.core.arrays import Reals
from photonctl.core.chip.description import Chip
from photonctl.core.chip.rewired import Connections, Rewired
from photonctl.core.mesh.mzi_mesh import Cell


@dataclass(frozen=True)
class Routes:
    """For each heater, input and output of the chip, the channel of the bench that it is on."""

    heaters: tuple[int, ...]
    inputs: tuple[int, ...]
    outputs: tuple[int, ...]
    bridged: tuple[tuple[int, int], ...] = ()
    """Pairs of heaters."""
    conjugate: bool = False

    @classmethod
    def of(cls, chip: Chip, connections: Connections | None = None) -> "Routes":
        """Without `connections`, everything is as it is labelled."""
        given = connections or Connections()
        index = chip.heater_index
        heaters = list(range(len(index)))
        for heater, channel in given.heaters.items():
            heaters[index[heater.lower()]] = index[channel.lower()]
        ports = tuple(range(chip.ports))
        return cls(
            tuple(heaters),
            given.inputs or ports,
            given.outputs or ports,
            tuple((index[first.lower()], index[second.lower()]) for first, second in given.bridged),
            isinstance(given, Rewired) and given.conjugate,
        )

    def at_heaters(self, channel_drives: Reals) -> Reals:
        """What the heaters get of drives [..., channel]."""
        return with_bridges(channel_drives[..., list(self.heaters)], self.bridged)


def with_bridges(drives: Reals, bridged: tuple[tuple[int, int], ...]) -> Reals:
    """Two like sources that are joined give the mean of their voltages, or share their currents."""
    joined = np.array(drives)
    for pair in bridged:
        joined[..., list(pair)] = drives[..., list(pair)].mean(axis=-1, keepdims=True)
    return joined


def with_cell(chip: Chip, cell: Cell | None) -> Chip:
    """The same description, with the heaters of each MZI in those places."""
    return Chip(**{key: getattr(chip, key) for key in Chip.model_fields} | {"cell": cell})
