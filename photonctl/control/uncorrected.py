"""The baseline that the methods are compared with: drives for an ideal chip."""

from photonctl.calibration.model.chip_model import ChipModel
from photonctl.calibration.model.drive_solver import DriveSolver
from photonctl.calibration.model.heater_map import HeaterMap
from photonctl.control import placement, scoring
from photonctl.control.session import Session
from photonctl.core.mesh.decomposition import decompose
from photonctl.runs.run import Run
from photonctl.targets import Target


def set_uncorrected(session: Session, target: Target, model: ChipModel | None = None) -> Run:
    """Drive the ideal decomposition through the nominal heater law, and measure. Powers need a `model`."""
    chip = session.chip
    phases_rad = decompose(target.matrix, chip.mesh).segment_phases_rad
    solution = DriveSolver(HeaterMap.nominal(chip), session.limits, chip.free_phases()).solve(phases_rad)
    run = session.new_run("uncorrected", **placement.target_fields(chip, target))
    with session.running(run) as recorder:
        recorder.expected_reads = chip.ports + 1
        recorder.set_drives(solution.drives)
        scoring.measure(run, recorder, model)
        scoring.note_heaters(chip, run, None, solution.short)
        run.drives = solution.drives
    return run
