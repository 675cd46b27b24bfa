"""The wiring mistakes that are tested, and what each does to a survey."""

from dataclasses import dataclass, replace
from typing import Literal, TypeAlias

import numpy as np

from photonctl.calibration.characterize.survey import NO_READ, Survey
from photonctl.core.arrays import Readouts
from photonctl.core.chip.description import Chip
from photonctl.core.chip.routes import Routes, with_cell
from photonctl.core.mesh.mzi_mesh import Cell

MistakeKind: TypeAlias = Literal[
    "swapped", "reversed", "shifted", "reordered", "bridged", "cell", "conjugate"
]
Place: TypeAlias = Literal["heaters", "inputs", "outputs"]


@dataclass(frozen=True)
class Mistake:
    kind: MistakeKind
    place: Place | None = None
    members: tuple[int, ...] = ()
    """The heaters or ports. Those of a connector are in the order of its channels."""
    channels: tuple[int, ...] = ()
    """For each member, the member whose channel it is really on."""
    cell: Cell | None = None

    @classmethod
    def swap(cls, place: Place, first: int, second: int) -> "Mistake":
        pair = (min(first, second), max(first, second))
        return cls("swapped", place, pair, pair[::-1])


Explanation: TypeAlias = tuple[Mistake, ...]
"""Mistakes that were made together. No two have a member in common."""


def routes_of(chip: Chip, explanation: Explanation) -> Routes:
    straight = Routes.of(chip)
    orders = {
        "heaters": list(straight.heaters),
        "inputs": list(straight.inputs),
        "outputs": list(straight.outputs),
    }
    for mistake in explanation:
        if mistake.place is not None:
            for member, channel in zip(mistake.members, mistake.channels, strict=True):
                orders[mistake.place][member] = channel
    return Routes(
        tuple(orders["heaters"]),
        tuple(orders["inputs"]),
        tuple(orders["outputs"]),
        tuple((one.members[0], one.members[1]) for one in explanation if one.kind == "bridged"),
        any(mistake.kind == "conjugate" for mistake in explanation),
    )


def chip_of(chip: Chip, explanation: Explanation) -> Chip:
    cells = [mistake.cell for mistake in explanation if mistake.kind == "cell"]
    return with_cell(chip, cells[0]) if cells else chip


def rerouted(survey: Survey, routes: Routes) -> Survey:
    """Readings that are labelled by the bench's channels, labelled by the chip's heaters and ports."""

    def by_output(values: Readouts) -> Readouts:
        ordered = np.ascontiguousarray(values[..., list(routes.outputs)])
        return ordered.conj() if routes.conjugate else ordered

    history = survey.history
    return replace(
        survey,
        history=history and history._replace(drives=routes.at_heaters(history.drives)),
        together=None if survey.together is None else survey.together[..., list(routes.inputs)],
        dark=None if survey.dark is None else by_output(survey.dark),
        drives=routes.at_heaters(survey.drives),
        inputs=np.where(survey.taken, np.argsort(routes.inputs)[survey.inputs], NO_READ),
        values=by_output(survey.values),
        repeats=by_output(survey.repeats),
    )
