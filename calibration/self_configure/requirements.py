"""What the methods need of a chip and its bench. Each check raises `InputError`, and moves nothing."""

import numpy as np

from photonctl.calibration.model.chip_model import ChipModel
from photonctl.calibration.model.drive_solver import DriveSolver
from photonctl.calibration.model.heater_map import TURN_RAD
from photonctl.calibration.self_configure.methods import METHODS
from photonctl.core.chip.description import Chip
from photonctl.core.errors import InputError
from photonctl.core.spelling import did_you_mean


def require_supported(chip: Chip, method: str) -> None:
    """Raise `InputError` unless the method can work on this chip."""
    if method not in METHODS:
        raise InputError(
            f"unknown method '{method}': use {' or '.join(METHODS)}{did_you_mean(method, METHODS)}"
        )
    mesh = chip.mzi_mesh
    if mesh is None or not mesh.family.self_configures:
        raise InputError(
            f"the {method} method needs the diagonal of drop ports and detectors that splits a mesh "
            f"into two triangles, unless it is one triangle. On a {chip.mesh} mesh, use `program`"
        )
    if len(chip.lit_inputs) < chip.ports:
        raise InputError(f"the {method} method lights every input, but not all are connected; use `program`")
    if len(chip.seen_outputs) < chip.ports:
        raise InputError(f"the {method} method reads every output, but not all are connected; use `program`")
    absent = np.setdiff1d(np.arange(mesh.slots), chip.heater_slots)
    # A screen at the ports sets only their phases.
    needed = absent if mesh.family.has_diagonal else np.setdiff1d(absent, mesh.screen_slots)
    if len(needed):
        raise InputError(
            f"the {method} method needs heaters that this chip lacks "
            f"({chip.geometry.slot_names[needed[0]]}); use `program`"
        )


def require_fields(power_bench: bool, method: str) -> None:
    if power_bench:
        raise InputError(
            f"the {method.title()} method needs the fields at the outputs, with their phases, and this bench "
            "reads only powers. Use `program`, which sets the chip from a model fitted to powers"
        )


def require_steady_phases(chip: Chip, model: ChipModel | None, method: str) -> None:
    """A triangle is set one lit input at a time, so it does without the inputs' phases."""
    if model is None or model.basis == "fields" or (model.sees_phases and not chip.has_diagonal):
        return
    ports = "inputs" if model.sees_phases else "ports"
    raise InputError(
        f"the {method.title()} method compares phases from read to read, but in the last characterization "
        f"the phases of the {ports} were not steady, or not read. Use `program`, which does without them"
    )


def require_full_turn(solver: DriveSolver, method: str) -> None:
    if np.median(solver.reach_rad) < TURN_RAD:
        raise InputError(
            f"the {method} method needs a full turn of phase, but within their limits the heaters reach "
            f"only {np.median(solver.reach_rad) / np.pi:.2f} pi. Use `program`, or check the limits"
        )
