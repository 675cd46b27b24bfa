"""`packaged` chips that are not as described. Each figure is the worst case's median over five chips."""

from collections.abc import Iterator
from itertools import product
from typing import Any

from benchmarks.figure import Figure
from benchmarks.trials import MESHES, Trials
from tests.support.labs import folded_positions_um

SIZES = (8, 12)
CELLS = [
    {"theta_arm": theta_arm, "phi_side": phi_side, "phi_arm": phi_arm}
    for theta_arm, phi_side, phi_arm in product(("upper", "lower"), ("before", "after"), ("upper", "lower"))
]
UNLIKE: dict[str, dict[str, Any]] = {
    "a square pitch with 3 %": {"waveguide_pitch_um": 250, "half_column_um": 250, "crosstalk": 0.03},
    "a 2 Ω ground": {"ground_ohm": 2},
    "P_π at 0.5 of nominal": {"p_pi_factor": 0.5},
    "P_π at 1.5 of nominal": {"p_pi_factor": 1.5},
}
TAILS: dict[str, tuple[dict[str, Any], float | None, float | None]] = {
    "a slow 3 % tail": ({"crosstalk": 0.03, "crosstalk_falloff": "slow"}, 2, 1.07),
    "a logarithmic 10 % tail": ({"crosstalk": 0.1, "crosstalk_falloff": "logarithmic"}, None, None),
    "a folded floor plan": ({"floor_plan": "folded"}, None, None),
}
"""With the bounds of `program`, and of two rounds."""


def figures() -> Iterator[Figure]:
    cases = {
        f"{mesh}, N = {ports}, {' '.join(cell.values())}": Trials(
            mesh, ports, "packaged", with_ratio=True, cell=cell
        )
        for mesh, ports, cell in product(("reck", "clements"), SIZES, CELLS)
    }
    yield _worst("each `cell`: `program` / floor", cases, "programmed", 1.15)
    on_reck = {name: trials for name, trials in cases.items() if name.startswith("reck")}
    yield _worst("each `cell` on reck: Ratio / floor", on_reck, "ratio", 1.7)
    for name, effects in UNLIKE.items():
        yield _worst(f"{name}: `program` / floor", _each_mesh(effects), "programmed", 1.15)
    yield from _tails()
    yield folded_with_positions()


def _tails() -> Iterator[Figure]:
    for name, (effects, blind_bound, refined_bound) in TAILS.items():
        cases = _each_mesh(effects, may_be_refused=blind_bound is None)
        refused = sum(trials.refused for trials in cases.values())
        yield Figure(
            f"{name}: chips refused as a poor fit", refused, detail="of 30; the next rows leave them out"
        )
        cases = {case: trials for case, trials in cases.items() if trials.each}
        yield _worst(f"{name}: `program` / floor", cases, "programmed", blind_bound)
        yield _worst(f"{name}: `--refine 2` / floor", cases, "refined", refined_bound)


def folded_with_positions() -> Figure:
    cases = {
        f"{mesh}, N = {ports}": Trials(
            mesh, ports, "packaged", positions_um=folded_positions_um(mesh, ports)[0]
        )
        for mesh, ports in product(MESHES, SIZES)
    }
    return _worst("a folded floor plan, with `positions_um`: `program` / floor", cases, "programmed", 1.15)


def _each_mesh(effects: dict[str, Any], may_be_refused: bool = False) -> dict[str, Trials]:
    return {
        f"{mesh}, N = {ports}": Trials(
            mesh, ports, "packaged", rounds=2, may_be_refused=may_be_refused, **effects
        )
        for mesh, ports in product(MESHES, SIZES)
    }


def _worst(name: str, cases: dict[str, Trials], field: str, bound: float | None) -> Figure:
    worst = max(cases, key=lambda case: cases[case].over_floor(field))
    detail = f"worst of {len(cases)} cases: {worst}, held-out error {cases[worst].median.held_out:.4f}"
    return Figure(name, cases[worst].over_floor(field), bound, detail=detail)
