"""The chip and its setting, in the form in which a page draws them."""

from collections.abc import Iterable

from photonctl.control import goals
from photonctl.core.arrays import Reals
from photonctl.core.chip.description import Chip
from photonctl.protocol.requests import Matrix
from photonctl.protocol.responses import ChipView, Fault, Heater, Mzi, RunView, SettingView
from photonctl.runs.run import Run


def chip_view(chip: Chip) -> ChipView:
    mesh, limits, slots = chip.geometry, chip.limits(), chip.heater_slots
    firsts = [mesh.couplers[j] for j in mesh.cell_first_coupler]
    mzis = [
        (name, one.x // 2, min(one.waveguides)) for name, one in zip(mesh.cell_names, firsts, strict=True)
    ]
    columns = (mesh.slot_x[slots], mesh.slot_y[slots], limits.power_mw(limits.highest))
    heaters = zip(chip.heater_names, *(column.tolist() for column in columns), strict=True)
    return ChipView(
        name=chip.name,
        mesh=chip.mesh,
        ports=chip.ports,
        columns=mesh.width // 2,
        drive_unit=chip.drive_unit,
        power_budget_mw=chip.power_budget_mw,
        mzis=[Mzi(name=name, column=column, waveguide=waveguide) for name, column, waveguide in mzis],
        heaters=[Heater(name=name, x=x, y=y, max_power_mw=most_mw) for name, x, y, most_mw in heaters],
    )


def setting_view(chip: Chip, run: Run | None, drives: Reals | None, dead: Iterable[str]) -> SettingView:
    faults: dict[str, Fault] = dict.fromkeys(run.limited if run else (), "limited")
    faults |= dict.fromkeys(dead, "dead")
    faults |= {name.lower(): "disabled" for name, values in chip.heaters.overrides.items() if values.disabled}
    heaters = SettingView(
        drives=None if drives is None else drives.tolist(),
        power_mw=None if drives is None else chip.limits().power_mw(drives).tolist(),
        faults=faults,
    )
    if run is None or run.target is None or run.matrix is None:
        return heaters
    goal = goals.goal_of(chip, run)
    return heaters.model_copy(
        update={
            "run_id": run.id,
            "target_label": run.target_label,
            "inputs": run.inputs,
            "error": run.error,
            "predicted": run.predicted,
            "target": Matrix.of(run.target),
            "measured": Matrix.of(goal.levelled(run.matrix)),
        }
    )


def run_view(run: Run) -> RunView:
    drives = None if run.drives is None else run.drives.tolist()
    target, matrix = Matrix.of(run.target), Matrix.of(run.matrix)
    return RunView(summary=run.summary(), target=target, matrix=matrix, drives=drives)
