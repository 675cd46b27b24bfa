"""From a request to a call of the controller."""

from dataclasses import replace

from photonctl.calibration.characterize.settings import require_surveyable
from photonctl.calibration.self_configure.requirements import require_supported
from photonctl.control import placement
from photonctl.control.controller import Controller
from photonctl.core.chip.description import Chip
from photonctl.protocol import requests
from photonctl.runs.run import Run
from photonctl.targets import Target, load_target
from photonctl.targets.checks import checked_target
from photonctl.targets.named import named_target


def check(request: requests.JobRequest, chip: Chip) -> str | None:
    """Raise `InputError` for what can be seen to fail before it is queued. Gives the target's label."""
    if isinstance(request, requests.Characterize) and request.max_reads is not None:
        require_surveyable(chip, request.max_reads)
    given = getattr(request, "target", None)
    if given is None:
        return None
    if isinstance(request, requests.Program):
        target = _program_target(request, chip)
        placement.target_fields(chip, target, request.inputs, request.outputs, request.embed)
        return target.label
    target = _target(given, chip.ports)
    if isinstance(request, requests.Calibrate):
        require_supported(chip, request.method)
        target.require_all_columns()
    return target.label


def perform(request: requests.JobRequest, controller: Controller) -> Run | None:
    chip = controller.chip
    match request:
        case requests.Characterize(refit=int(run_id)):
            return controller.refit(run_id)
        case requests.Characterize(update=True):
            return controller.update_model()
        case requests.Characterize():
            return controller.characterize(request.resume, request.max_reads)
        case requests.Calibrate():
            return controller.calibrate(_target(request.target, chip.ports), request.method, request.resume)
        case requests.Program():
            target = _program_target(request, chip)
            run: Run = controller.program(
                target, request.refine, request.inputs, request.outputs, request.embed
            )
            return run
        case requests.Measure():
            given = request.target
            return controller.verify(None if given is None else _target(given, chip.ports))
        case requests.Restore():
            return controller.restore(request.run_id)
        case requests.Correct():
            return controller.correct()
        case requests.Light():
            controller.light(request.input)
            return None
        case requests.Off():
            controller.off()
            return None


def moves_heaters(request: requests.JobRequest) -> bool:
    return not isinstance(request, requests.Measure | requests.Light | requests.Off)


def _program_target(request: requests.Program, chip: Chip) -> Target:
    return _target(request.target, placement.rows_of_target(chip.ports, request.outputs), request.embed)


def _target(given: requests.GivenTarget, rows: int, any_matrix: bool = False) -> Target:
    """A client's string must never reach `load_target`, which would take it for a path."""
    if isinstance(given, str):
        return Target(named_target(given, rows), given)
    if isinstance(given, list):
        target = checked_target(given, any_matrix=any_matrix)
    else:
        target = checked_target(given.array(), given.label, any_matrix=any_matrix)
        target = replace(target, notes=(*given.notes, *target.notes))
    return load_target(target, rows, any_matrix=any_matrix)
