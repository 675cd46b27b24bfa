"""Puts a foreign bench under a controller, through photonctl's public names alone."""

import json
from contextlib import contextmanager
from dataclasses import replace

import numpy as np

import photonctl
from tests.foreign.bench import ForeignBench
from tests.foreign.chip import ForeignChip
from tests.foreign.floor_plan import mzi_places
from tests.foreign.physics import EXACT, LAB

NO_CROSSTALK = replace(LAB, crosstalk=0)
MAX_V = 10
RATIO_MESHES = ("reck", "clements-diagonal")
MESHES = (*RATIO_MESHES, "clements")
SEEDS = range(1, 6)


def whole_chip(mesh, ports, physics, seed=0):
    names = [f"c{c}w{w}.{kind}" for c, w in mzi_places(mesh, ports) for kind in ("theta", "phi")]
    return ForeignChip(mesh, ports, names + [f"screen{w}" for w in range(ports)], physics, seed)


@contextmanager
def foreign_lab(
    folder,
    mesh,
    ports,
    physics=LAB,
    *,
    seed=1,
    vector_source=True,
    heaters=None,
    budget_mw=None,
    stated_cell=None,
    chip_type=ForeignChip,
    bench_type=ForeignBench,
):
    """Gives (controller, the chip's truth). At the end, checks every drive sent against the limits.

    The YAML gives the chip's true `cell`, unless `stated_cell` is another.
    """
    exact = replace(physics, coupler_sigma_rad=EXACT.coupler_sigma_rad) == replace(EXACT, **physics.cell())
    nominal = {"resistance_ohm": 1500, "p_pi_mw": 20, "max_v": MAX_V, "exact": exact, **(heaters or {})}
    described = {"name": "foreign", "mesh": mesh, "ports": ports, "heaters": nominal}
    if cell := physics.cell() if stated_cell is None else stated_cell:
        described["cell"] = cell
    folder = folder / f"{mesh}-{seed}"
    folder.mkdir()
    path = folder / "chip.yaml"
    path.write_text(json.dumps({"chip": {**described, "power_budget_mw": budget_mw}}), encoding="utf-8")
    chip = photonctl.load_chip(path)
    truth = chip_type(mesh, ports, chip.heater_names, physics, seed)
    try:
        with photonctl.Controller(chip, bench=bench_type(truth, vector_source), store=folder / "runs") as ctl:
            yield ctl, truth
    finally:
        require_within_limits(truth, nominal, budget_mw)


def require_within_limits(truth, nominal, budget_mw):
    sent = np.reshape(truth.sent, (-1, len(truth.names)))
    volts = sent * nominal["resistance_ohm"] if truth.physics.current_drive else sent
    overrides = nominal.get("overrides", {})
    max_v = [overrides.get(name, {}).get("max_v", nominal["max_v"]) for name in truth.names]
    assert np.all((volts >= 0) & (volts <= max_v))
    assert "max_ma" not in nominal or np.all(1e3 * sent <= nominal["max_ma"])
    assert budget_mw is None or np.all(1e3 * (volts**2).sum(axis=1) / nominal["resistance_ohm"] <= budget_mw)
