"""From a request to a call of the controller."""

from dataclasses import replace

from photonctl.calibration.self_configure.procedure import require_supported
from photonctl.control import goals
from photonctl.control.controller import Controller
from photonctl.core.chip.description import Chip
from photonctl.protocol import requests
from photonctl.runs.run import Run
from photonctl.targets import Target, load_target
from photonctl.targets.checks import checked_target
from photonctl.targets.named import named_target


def check(request: requests.JobRequest, chip: Chip) -> str | None:
    """Raise `InputError` for what can be seen to fail before it is queued. Gives the target's label."""
    given = getattr(request, "target", None)
    if given is None:
        return None
    target = _target(given, chip)
    if isinstance(request, requests.Calibrate):
        require_supported(chip, request.method)
        target.require_all_columns()
    if isinstance(request, requests.Program):
        goals.target_fields(target, request.inputs)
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
            return controller.calibrate(_target(request.target, chip), request.method, request.resume)
        case requests.Program():
            run: Run = controller.program(_target(request.target, chip), request.refine, request.inputs)
            return run
        case requests.Measure():
            return controller.verify(None if request.target is None else _target(request.target, chip))
        case requests.Restore():
            return controller.restore(request.run_id)
        case requests.Correct():
            return controller.correct()
        case requests.Off():
            controller.off()
            return None


def _target(given: requests.GivenTarget, chip: Chip) -> Target:
    """A client's string must never reach `load_target`, which would take it for a path."""
    if isinstance(given, str):
        return Target(named_target(given, chip.ports), given)
    if isinstance(given, list):
        return load_target(checked_target(given), chip.ports)
    target = checked_target(given.array(), given.label)
    return load_target(replace(target, notes=(*given.notes, *target.notes)), chip.ports)
