"""The setting that a run finds on the chip, and puts back when it has moved the heaters for its own ends."""

import numpy as np

from photonctl.calibration.measuring.recorder import Recorder
from photonctl.control.session import Session
from photonctl.runs.run import Run


def if_on(run: Run | None, recorder: Recorder) -> Run | None:
    """The run, if the bench confirms its drives. The store cannot know of a DAC turned off by hand."""
    if run is None or run.drives is None:
        return None
    # Read-back is noisy, and wrong for a broken heater.
    agree = np.isclose(recorder.drives, run.drives, rtol=0, atol=0.02 * run.drives.max())
    return run if agree.mean() >= 0.75 else None


def leave_as(session: Session, before: Run | None, recorder: Recorder) -> None:
    drives = before.drives if before else None
    recorder.set_drives(np.zeros(len(session.chip.heater_names)) if drives is None else drives)
    recorder.apply_drives()
    if before is not None:
        session.store.set_programmed(session.key, before.id)
