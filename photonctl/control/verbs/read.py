"""`read`: the outputs, once."""

from typing import Any

import numpy as np

from photonctl.calibration.measuring.powers import as_powers
from photonctl.calibration.measuring.recorder import Recorder
from photonctl.control.session import Session
from photonctl.control.verbs.light import require_input
from photonctl.core.arrays import Readouts


def read(session: Session, port: int | None) -> Readouts:
    """It is no run of its own, since an experiment takes thousands. Within a sequence, that run keeps it."""
    require_input(session.chip, port)
    handle = session.bench
    with session.runner.using_bench():
        handle.require_light("`read`")
        bench = handle.open()
        if port is not None:
            handle.begin_use(moves_heaters=False)
            handle.light(int(port))
        playing = session.turns.open_run
        recorder = playing.recorder if playing else Recorder(session.chip, bench)
        recorder.adopt(playing.run.drives if playing else None, handle.lit_input)
        values = recorder.read_outputs()
        handle.glance()
        return values


def readouts_as_json(values: Readouts) -> dict[str, Any]:
    fields = {"real": values.real.tolist(), "imag": values.imag.tolist()} if np.iscomplexobj(values) else {}
    return {"powers": as_powers(values).tolist(), **fields}
