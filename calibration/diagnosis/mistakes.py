"""The wiring mistakes that are tested, and what each does to a survey."""

from dataclasses import replace

import numpy as np

from photonctl.calibration.characterize.survey import NO_READ, Survey
from photonctl.core.arrays import Readouts
from photonctl.core.chip.routes import Routes


def rerouted(survey: Survey, routes: Routes) -> Survey:
    """Readings that are labelled by the bench's channels, labelled by the chip's heaters and ports."""

    def by_output(values: Readouts) -> Readouts:
        ordered = np.ascontiguousarray(values[..., list(routes.outputs)])
        return ordered.conj() if routes.conjugate else ordered

    return replace(
        survey,
        drives=routes.at_heaters(survey.drives),
        inputs=np.where(survey.taken, np.argsort(routes.inputs)[survey.inputs], NO_READ),
        values=by_output(survey.values),
        repeats=by_output(survey.repeats),
    )
