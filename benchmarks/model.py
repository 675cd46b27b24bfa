"""The fitted model and `program`, from a cold start on `lab`: medians over five chips and Haar targets."""

from collections.abc import Iterator

from benchmarks.figure import Figure
from photonctl.core.errors import PoorFitError
from photonctl.targets.named import haar_unitary
from tests.support.floor import floor_error
from tests.support.labs import SEEDS, lab, median, truth

MESHES = ("reck", "clements-diagonal", "clements")
HARDER: dict[str, dict[str, object]] = {
    "2 % crosstalk, as 1/d²": {"crosstalk": 0.02, "crosstalk_falloff": "inverse-square"},
    "2 % crosstalk, twice the decay length": {"crosstalk": 0.02, "crosstalk_length": 2},
    "five times the noise": {"iq_noise": 2.5e-3},
}


def figures() -> Iterator[Figure]:
    for mesh in MESHES:
        yield _convergence(mesh)
        for ports in (8, 16, 32):
            yield from _programmed(mesh, ports)
    for name, effects in HARDER.items():
        yield _harder(name, effects)
    for mesh in MESHES[:2]:
        yield _against_ratio(mesh)


def _convergence(mesh: str) -> Figure:
    errors = []
    for ports in (8, 16):
        for seed in range(100, 120):
            with lab(mesh, ports, "lab", seed, source="one-port") as one:
                try:
                    errors.append(one.controller.characterize().error)
                except PoorFitError:
                    continue
    detail = f"worst held-out error {max(errors):.4f}"
    return Figure(f"{mesh}: chips that converge, of 20 each at N = 8 and 16", len(errors), None, 40, detail)


def _programmed(mesh: str, ports: int) -> Iterator[Figure]:
    floors, blind, refined, mispredicted = [], [], [], []
    for seed in SEEDS:
        with lab(mesh, ports, "lab", seed, source="one-port") as one:
            survey, target = one.controller.characterize(), haar_unitary(ports, seed)
            predicted = one.controller.program(target).error
            blind.append(truth(one, target).error)
            mispredicted.append(abs(predicted / blind[-1] - 1))
            reads = one.controller.program(target, refine=1).reads
            refined.append(truth(one, target).error)
            floors.append(floor_error(one.bench.truth, target, one.bench.truth.phases_rad()))
    case, detail = f"{mesh}, N = {ports}", f"{survey.settings / ports:.1f} N settings"
    yield Figure(f"{case}: characterisation reads / N²", survey.reads / ports**2, 7, detail=detail)
    detail = f"error {median(blind):.4f}, floor {median(floors):.4f}"
    yield Figure(f"{case}: `program` / floor", _ratio(blind, floors), 1.15, detail=detail)
    yield Figure(f"{case}: predicted error is off by", median(mispredicted), 0.25)
    detail = f"error {median(refined):.4f}, {reads} reads"
    yield Figure(f"{case}: `--refine 1` / floor", _ratio(refined, floors), 1.05, detail=detail)
    if mesh == "clements" and ports > 8:
        yield Figure(f"{case}: `--refine 1` `error`", median(refined), 0.025 if ports == 16 else 0.04)


def _harder(name: str, effects: dict[str, object]) -> Figure:
    ratios = {}
    for mesh, ports in [(mesh, ports) for mesh in MESHES for ports in (8, 16)] + [("clements", 32)]:
        errors, floors = [], []
        for seed in SEEDS:
            with lab(mesh, ports, "lab", seed, source="one-port", **effects) as one:
                one.controller.program(target := haar_unitary(ports, seed), refine=2)
                errors.append(truth(one, target).error)
                floors.append(floor_error(one.bench.truth, target, one.bench.truth.phases_rad()))
        ratios[f"{mesh}, N = {ports}"] = _ratio(errors, floors)
    worst = max(ratios, key=ratios.__getitem__)
    return Figure(
        f"{name}: `--refine 2` / floor", ratios[worst], 1.3, detail=f"worst of seven cases: {worst}"
    )


def _against_ratio(mesh: str) -> Figure:
    by_ratio, by_model = [], []
    for seed in SEEDS:
        with lab(mesh, 64, "paper", seed, {"exact": True}) as one:
            one.controller.calibrate(target := haar_unitary(64, seed))
            by_ratio.append(truth(one, target).error_raw)
            one.controller.program(target)
            by_model.append(truth(one, target).error_raw)
    name = f"{mesh}, `paper`, N = 64: `program` `error_raw`"
    return Figure(name, median(by_model), median(by_ratio), detail="the bound is the Ratio method's")


def _ratio(errors: list[float], floors: list[float]) -> float:
    return median([error / floor for error, floor in zip(errors, floors, strict=True)])
