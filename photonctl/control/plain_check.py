"""What a characterization says of the powers themselves, beside its held-out error."""

import numpy as np

from photonctl.calibration.characterize.fit import Fit
from photonctl.calibration.characterize.power_comparison import fringe_depth, held_out_powers
from photonctl.calibration.characterize.survey import Survey
from photonctl.control.session import Session
from photonctl.runs.run import Run

_NOTABLE_MISS = 0.03
"""A steady laser and good meters give less."""
_MOSTLY_TOTALS = 2.0
"""The miss over what is left of it without each read's total."""
_CLEAR_FRINGES = 0.1
"""A depth that neither a laser's flicker nor a fibre's drift gives."""


def note_power_miss(session: Session, run: Run, fit: Fit) -> None:
    if (stored := session.store.survey(run.id)) is None:
        return
    with np.errstate(all="ignore"):
        powers = held_out_powers(session.chip, fit.model, Survey.from_arrays(stored))
        miss = powers.miss
        rest = powers.miss_without_totals
    run.held_out_power_miss = miss if np.isfinite(miss) else None
    if session.chip.is_seen.all() and miss > max(_NOTABLE_MISS, _MOSTLY_TOTALS * rest):
        run.note(
            "unsteady-totals",
            f"the held-out powers are missed by {miss:.2g}, but by {rest:.2g} without each read's total, "
            "which the held-out error leaves out. The laser or a fibre was unsteady, or the chip's loss "
            "changes with its setting in a way that the model lacks",
        )


def unexplained_fringes(fit: Fit) -> str | None:
    """A fit that cannot follow the light gives its heaters no slope, though they work."""
    if (depth := fringe_depth(fit.survey)) < _CLEAR_FRINGES:
        return None
    return (
        f"the powers change by {100 * depth:.0f} % from setting to setting, but not as this circuit would "
        "make them. Check the mesh or the circuit, which heater and port each channel is, and p_pi_mw"
    )
