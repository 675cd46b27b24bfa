"""The model on `lab` chips with a one-port source. No error may be over 5 % above that of the first
release."""

from collections.abc import Iterator
from typing import Any

from benchmarks.figure import Figure
from benchmarks.trials import MESHES, Trials

ALLOWED = 1.05
RELEASED = {
    "reck": {8: (0.0145, 0.0145), 16: (0.0265, 0.0261), 32: (0.0363, 0.0353)},
    "clements-diagonal": {8: (0.0134, 0.0132), 16: (0.0220, 0.0217), 32: (0.0314, 0.0306)},
    "clements": {8: (0.0134, 0.0132), 16: (0.0222, 0.0217), 32: (0.0315, 0.0307)},
}
"""The median errors of `program`, and after one round."""
HARDER: dict[str, tuple[dict[str, Any], float]] = {
    "2 % crosstalk, as 1/d²": ({"crosstalk": 0.02, "crosstalk_falloff": "inverse-square"}, 1.02),
    "2 % crosstalk, twice the decay length": ({"crosstalk": 0.02, "crosstalk_length": 2}, 1.02),
    "five times the noise": ({"iq_noise": 2.5e-3}, 1.09),
}
"""With the released error after two rounds, over the floor."""


def figures() -> Iterator[Figure]:
    for mesh, by_size in RELEASED.items():
        for ports, (blind, refined) in by_size.items():
            middle = Trials(mesh, ports, "lab", source="one-port").median
            detail = f"floor {middle.floor:.4f}, {middle.reads / ports**2:.1f} N² reads"
            yield Figure(
                f"{mesh}, N = {ports}: `program` error", middle.programmed, ALLOWED * blind, detail=detail
            )
            yield Figure(f"{mesh}, N = {ports}: `--refine 1` error", middle.refined, ALLOWED * refined)
    for name, (effects, released) in HARDER.items():
        cases = [(mesh, ports) for mesh in MESHES for ports in (8, 16)] + [("clements", 32)]
        ratios = {
            f"{mesh}, N = {ports}": Trials(mesh, ports, "lab", 2, source="one-port", **effects).over_floor(
                "refined"
            )
            for mesh, ports in cases
        }
        worst = max(ratios, key=ratios.__getitem__)
        detail = f"worst of seven cases: {worst}"
        yield Figure(f"{name}: `--refine 2` / floor", ratios[worst], ALLOWED * released, detail=detail)
