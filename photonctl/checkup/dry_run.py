"""What `calibrate` would do, found without opening an instrument or writing a file."""

from pathlib import Path
from typing import Any

from photonctl.calibration.model.drive_solver import DriveSolver
from photonctl.calibration.model.heater_map import HeaterMap
from photonctl.calibration.self_configure import requirements
from photonctl.checkup.cost import Pace, calibrate_cost, characterize_cost, has_vector_source
from photonctl.config.chip_file import file_of
from photonctl.control.model_keeper import ModelKeeper
from photonctl.control.records import Records
from photonctl.core.chip.description import Chip
from photonctl.core.errors import InputError
from photonctl.runs.store import FILE_NAME, Store
from photonctl.targets import Target


def dry_run(chip: Chip, wanted: Target, method: str, folder: Path) -> dict[str, Any]:
    """Raises the `InputError` that the run itself would. Times count only the waits in the chip's file."""
    file = file_of(chip)
    if file.bench is None:
        raise InputError(f"chip '{chip.name}' has no bench: add a `bench:` section")
    if file.bench.kind == "rack":
        file.bench.require_light("`calibrate`")
    requirements.require_supported(chip, method)
    wanted.require_all_columns()
    model = None
    if not chip.heaters.exact and (folder / FILE_NAME).is_file():
        with Store(folder, create=False) as store:
            model = ModelKeeper(chip, Records(store, file, own_bench=True)).model
    limits = chip.limits()
    requirements.require_full_turn(
        DriveSolver(model.heaters if model else HeaterMap.nominal(chip), limits, chip.free_phases()), method
    )
    pace = Pace.of_waits(file)
    steps = {} if model or chip.heaters.exact else {"characterize": characterize_cost(chip, pace)}
    steps["calibrate"] = calibrate_cost(chip, method, has_vector_source(file), pace)
    instruments = file.bench.instruments if file.bench.kind == "rack" else {}
    return {
        "state": "dry-run",
        "chip": chip.name,
        "target": wanted.label,
        "method": method,
        "error": None,
        "reads": sum(cost.reads for cost in steps.values()),
        "steps": {verb: cost._asdict() for verb, cost in steps.items()},
        "heaters": len(chip.heater_names),
        "highest_drive": float(limits.highest.max()),
        "drive_unit": chip.drive_unit,
        "instruments": {
            name: {"driver": one.driver, "address": one.address} for name, one in instruments.items()
        },
    }
