"""The chip and its setting, in the form in which a page draws them."""

from collections.abc import Iterable
from itertools import compress

import numpy as np

from photonctl.calibration.model.chip_model import ChipModel
from photonctl.calibration.model.heater_phases import HeaterPhases
from photonctl.control import goals
from photonctl.control.levelled_powers import levelled_powers
from photonctl.control.run_kinds import run_kinds
from photonctl.control.verbs.read import readouts_as_json
from photonctl.core.arrays import Reals
from photonctl.core.chip.description import Chip
from photonctl.core.mesh.arms import arm_cells
from photonctl.core.mesh.places import even_places, places_of
from photonctl.protocol.requests import Matrix
from photonctl.protocol.responses import (
    ChipView,
    Fault,
    Heater,
    Joint,
    MultiportView,
    Mzi,
    Phases,
    RunView,
    SettingView,
)
from photonctl.runs.run import Run


def chip_view(chip: Chip) -> ChipView:
    circuit = chip.geometry
    limits = chip.limits()
    slots = chip.heater_slots
    names = circuit.cell_names
    places = places_of(circuit)
    mzis = []
    for name, first in zip(names, circuit.cell_first_coupler, strict=True):
        x, waveguides, _ = circuit.couplers[first]
        if not circuit.is_inner[first]:
            mzis.append(Mzi(name=name, column=x // circuit.column_width, waveguide=min(waveguides)))
    couplers = zip(circuit.couplers, circuit.coupler_cell, places.coupler_along.tolist(), strict=True)
    crossings = zip(circuit.crossings, places.crossing_along.tolist(), strict=True)
    columns = (
        circuit.slot_x[slots],
        circuit.slot_y[slots],
        limits.power_mw(limits.highest),
        arm_cells(circuit)[chip.heater_segments],
    )
    heaters = zip(chip.heater_names, *(column.tolist() for column in columns), strict=True)
    even = np.array_equal(places.stretches, even_places(circuit).stretches)
    return ChipView(
        name=chip.name,
        mesh=chip.mesh,
        title=chip.mzi_mesh.family.title if chip.mzi_mesh else "custom circuit",
        self_configures=chip.mzi_mesh is not None and chip.mzi_mesh.family.self_configures,
        ports=chip.ports,
        lit_inputs=list(chip.lit_inputs),
        seen_outputs=list(chip.seen_outputs),
        columns=(circuit.width - 1) // circuit.column_width,
        width=circuit.width,
        column_width=circuit.column_width,
        drive_unit=chip.drive_unit,
        power_budget_mw=chip.power_budget_mw,
        mzis=mzis,
        couplers=[
            Joint(x=one.x, waveguides=one.waveguides, along=along, mzi=names[cell])
            for one, cell, along in compress(couplers, ~circuit.is_inner)
        ],
        crossings=[Joint(x=one.x, waveguides=one.waveguides, along=along) for one, along in crossings],
        multiports=[
            MultiportView(
                name=names[cell],
                x=x,
                waveguides=list(joined),
                along=places.coupler_along[circuit.cell_first_coupler[cell]],
            )
            for (x, joined), cell in zip(circuit.multiports, circuit.multiport_cells, strict=True)
        ],
        places=None if even else places.stretches.round(3).tolist(),
        heaters=[
            Heater(name=name, x=x, y=y, max_power_mw=most_mw, mzi=names[cell] if cell >= 0 else None)
            for name, x, y, most_mw, cell in heaters
        ],
    )


def setting_view(chip: Chip, run: Run | None, drives: Reals | None, dead: Iterable[str]) -> SettingView:
    faults: dict[str, Fault] = dict.fromkeys(run.limited if run else (), "limited")
    faults |= dict.fromkeys(dead, "dead")
    disabled = (name for name, values in chip.heaters.overrides.items() if values.disabled)
    faults |= {chip.heater_names[chip.heater_index[name.lower()]]: "disabled" for name in disabled}
    heaters = SettingView(
        drives=None if drives is None else drives.tolist(),
        power_mw=None if drives is None else chip.limits().power_mw(drives).tolist(),
        faults=faults,
    )
    if run is None:
        return heaters
    if run.target is None or (run.matrix is None and run.powers is None):
        origin = run_kinds()[run.kind].title.lower()
        result = {"measured": Matrix.of(run.matrix), "predicted": run.predicted}
        return heaters.model_copy(
            update={"run_id": run.id, "origin": origin, "target_label": run.target_label, **result}
        )
    goal = goals.goal_of(chip, run)
    powers = levelled_powers(chip, run)
    of_powers = run.power_metrics
    return heaters.model_copy(
        update={
            "run_id": run.id,
            "target_label": run.target_label,
            "inputs": run.inputs,
            "outputs": run.outputs,
            "scale": run.scale,
            "unseen_phases": run.unseen_phases,
            "error": run.error,
            "predicted": run.predicted,
            "target": Matrix.of(goal.target),
            "measured": None if run.matrix is None else Matrix.of(goal.levelled(run.matrix)),
            "powers": None if powers is None else powers.tolist(),
            "amplitude_fidelity": of_powers and of_powers.amplitude_fidelity,
            "total_variation": of_powers and of_powers.total_variation_distance,
        }
    )


def phases_view(chip: Chip, model: ChipModel | None, drives: Reals | None) -> Phases:
    if model is None or drives is None:
        return Phases(phases_rad=None)
    return Phases(phases_rad=HeaterPhases(chip, model).of(drives).tolist())


def run_view(run: Run) -> RunView:
    drives = None if run.drives is None else run.drives.tolist()
    target = Matrix.of(run.target)
    matrix = Matrix.of(run.matrix)
    powers = None if run.powers is None else run.powers.tolist()
    return RunView(
        summary=run.summary(),
        target=target,
        matrix=matrix,
        powers=powers,
        drives=drives,
        sweep_drives=None if run.sweep_drives is None else run.sweep_drives.tolist(),
        sweep_readings=None if run.sweep_readings is None else readouts_as_json(run.sweep_readings),
    )
