"""The baseline that the methods are compared with: drives for an ideal chip."""

from photonctl.calibration.model.chip_model import ChipModel
from photonctl.calibration.model.drive_solver import DriveSolver
from photonctl.calibration.model.heater_map import HeaterMap
from photonctl.control import placement, scoring
from photonctl.control.run_kinds import RunKind
from photonctl.control.session import Session
from photonctl.core.mesh.decomposition import decompose
from photonctl.runs.run import Run
from photonctl.targets import Target

RUN_KINDS = {"uncorrected": RunKind("Uncorrected setting", moves_heaters=True, sets_chip=True)}


def set_uncorrected(session: Session, target: Target, model: ChipModel | None = None) -> Run:
    """Drive the ideal decomposition, and measure.

    With a `model` each heater gives just the phase that it is asked for, so the couplers and the loss are all
    that is left uncorrected. With none, the nominal law is taken.
    """
    chip = session.chip
    phases_rad = decompose(target.matrix, chip.mesh).segment_phases_rad
    heaters = model.heaters if model else HeaterMap.nominal(chip)
    free = chip.free_phases() | model.unseen_ports if model else chip.free_phases()
    solution = DriveSolver(heaters, session.limits, free).solve(phases_rad)
    run = session.records.new_run("uncorrected", **placement.target_fields(chip, target))
    with session.runner.running(run) as recorder:
        recorder.expected_reads = chip.ports + 1
        recorder.set_drives(solution.drives)
        scoring.measure(run, recorder, model)
        scoring.note_heaters(chip, run, None, solution.out_of_range)
        run.drives = solution.drives
    return run
