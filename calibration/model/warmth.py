"""How much of the heaters' heat has arrived, by the model, and what the rest does to the matrix.

For each time constant τ of the model, the heat q is followed by F, with dF/dt = (q − F) / τ. The phases lag
behind their settled values by a linear map of q − F.
"""

import numpy as np

from photonctl.calibration.model.chip_model import ChipModel
from photonctl.core.arrays import Reals
from photonctl.core.mesh.metrics import compare, levelled

LONGEST_WAIT_S = 3600.0
_SETTLED_ERROR = 0.002
"""It adds under 1 % to the error that loss leaves on 8 ports."""
_PART_OF_HELD_OUT = 0.25
"""Less than this part of the model's own error is not worth a wait: it adds 3 % to that."""
_RESOLUTION_S = 1.0


class Warmth:
    """It starts settled at `drives`. Times are on the bench's clock, and never go back."""

    def __init__(self, model: ChipModel, drives: Reals, time_s: float) -> None:
        self.model = model
        self.drives = drives.copy()
        self.time_s = time_s
        self._lags_s = np.array(model.heaters.lags_s)[:, None]
        self._heat_rad = model.heaters.heat_rad(drives)
        self.arrived_rad: Reals = np.tile(self._heat_rad, (len(self._lags_s), 1))
        """F [time constant, heater] at `time_s`."""

    @property
    def settled_error(self) -> float:
        """Below it the chip counts as settled."""
        return float(np.fmax(_SETTLED_ERROR, _PART_OF_HELD_OUT * self.model.held_out_error))

    def note(self, time_s: float, drives: Reals) -> None:
        """These drives went on then."""
        self.arrived_rad = self.arrived_at(time_s)
        self.time_s = max(time_s, self.time_s)
        self.drives = drives.copy()
        self._heat_rad = self.model.heaters.heat_rad(drives)

    def arrived_at(self, time_s: float) -> Reals:
        left = np.exp(-max(time_s - self.time_s, 0.0) / self._lags_s)
        return np.asarray(self._heat_rad + (self.arrived_rad - self._heat_rad) * left)

    def lagging_rad(self, time_s: float, drives: Reals | None = None) -> Reals:
        """Each segment's settled phase less its phase then. With `drives`, if those went on just then."""
        heaters = self.model.heaters
        heat_rad = self._heat_rad if drives is None else heaters.heat_rad(drives)
        return heaters.lagging_rad(heat_rad - self.arrived_at(time_s))

    def error(self, time_s: float) -> float:
        """Between the matrix then and the settled one, in the phases that the bench shows."""
        model = self.model
        settled_rad = model.heaters.phases_rad(self.drives)
        settled, then = (
            model.couplers.matrix(model.factors(phases_rad))
            for phases_rad in (settled_rad, settled_rad - self.lagging_rad(time_s))
        )
        return compare(then, levelled(settled, settled), model.unseen_ports).error

    def left_s(self, time_s: float) -> float:
        """From then until the chip is settled, in whole seconds, and at most `LONGEST_WAIT_S`."""
        if self.error(time_s) <= self.settled_error:
            return 0.0
        early_s = 0.0
        late_s = LONGEST_WAIT_S
        while late_s - early_s > _RESOLUTION_S:
            middle_s = float(np.ceil((early_s + late_s) / 2))
            if self.error(time_s + middle_s) > self.settled_error:
                early_s = middle_s
            else:
                late_s = middle_s
        return late_s
