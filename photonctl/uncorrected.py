"""The baseline that the methods are compared with: drives for an ideal chip."""

from photonctl import outcomes
from photonctl.calibration.heater_map import DriveSolver, HeaterMap
from photonctl.calibration.light import measure_light
from photonctl.core.decomposition import decompose
from photonctl.run import Run
from photonctl.station import Station
from photonctl.targets import Target


def set_uncorrected(station: Station, target: Target) -> Run:
    """Drive the ideal decomposition through the nominal heater law, and measure."""
    chip = station.chip
    phases_rad = decompose(target.matrix, chip.mesh).phases_rad
    solution = DriveSolver(HeaterMap.nominal(chip), station.limits).solve(phases_rad)
    run = station.new_run("uncorrected", **outcomes.target_fields(target))
    with station.running(run) as meter:
        meter.expected_reads = chip.ports + 1
        meter.set_drives(solution.drives)
        outcomes.score(chip, run, measure_light(meter)[1])
        outcomes.note_heaters(chip, run, None, solution.short)
        run.drives = solution.drives
    return run
