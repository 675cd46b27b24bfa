"""Inputs that were lit together: how the laser was shared among them, and whose phases that shows.

See "Inputs lit together" in docs/theory.md.
"""

from dataclasses import replace

import numpy as np
from scipy.optimize import nnls
from scipy.sparse.csgraph import connected_components

from photonctl.calibration.characterize.survey import Survey
from photonctl.core.chip.description import Chip

_CLEARLY_BETTER = 0.9
"""If every read lights as many inputs, both ways fit alike, and differ only by the inputs' gains."""


def with_launch_found(survey: Survey) -> Survey:
    """Behind shutters each input has the power that it has alone; a splitter that is switched divides it.

    Interference only moves light between the outputs, so the reads' totals tell which it was.
    """
    if survey.together is None:
        return survey
    totals = survey.less_dark().powers[survey.taken].sum(axis=-1)
    whole, divided = (replace(survey, divided=way) for way in (False, True))
    whole_miss, divided_miss = (nnls(one.launch[one.taken] ** 2, totals)[1] for one in (whole, divided))
    return divided if divided_miss < _CLEARLY_BETTER * whole_miss else whole


def linked_inputs(chip: Chip, survey: Survey) -> tuple[int, ...]:
    """The largest group of inputs that have interfered, with each other or through others of the group.

    If it holds all that are connected, the rest do not matter, and are counted in.
    """
    if survey.together is None:
        return ()
    launched = survey.launched[survey.taken].astype(np.float32)
    _, group = connected_components(launched.T @ launched, directed=False)
    linked = tuple(np.flatnonzero(group == np.bincount(group).argmax()).tolist())
    if len(linked) < 2:
        return ()
    return tuple(range(chip.ports)) if linked == chip.lit_inputs else linked
