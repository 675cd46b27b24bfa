"""The Ratio and Direct methods: medians over five chips and Haar targets, against the simulator's truth."""

from collections.abc import Iterator

from benchmarks.figure import Figure
from photonctl.control.verbs.uncorrected import set_uncorrected
from photonctl.targets import load_target
from photonctl.targets.named import haar_unitary
from tests.support.labs import SEEDS, lab, median, truth
from tests.support.structured_targets import structured_targets

MESHES = ("reck", "clements-diagonal")
EXACT = {"exact": True}


def figures() -> Iterator[Figure]:
    for mesh in MESHES:
        yield from _paper(mesh)
        yield from _lab(mesh)
        yield from _structured(mesh)


def _paper(mesh: str) -> Iterator[Figure]:
    errors: dict[str, list[float]] = {"none": [], "ratio": [], "direct": []}
    for seed in SEEDS:
        with lab(mesh, 64, "paper", seed, EXACT) as one:
            target = haar_unitary(64, seed)
            set_uncorrected(one.controller.session, load_target(target))
            errors["none"].append(truth(one, target).error_raw)
            for method in ("direct", "ratio"):
                reads = one.controller.calibrate(target, method).reads
                errors[method].append(truth(one, target).error_raw)
    none, case = median(errors["none"]), f"{mesh}, `paper`, N = 64"
    yield Figure(
        f"{case}: Ratio `error_raw`", median(errors["ratio"]), 0.0209, detail=f"uncorrected {none:.3f}"
    )
    yield Figure(
        f"{case}: Direct `error_raw`", median(errors["direct"]), at_least=none, detail="worse than none"
    )
    yield Figure(f"{case}: Ratio reads / N²", reads / 64**2, 3 if mesh == "reck" else 7)
    for ports in (8, 16):
        found = []
        for seed in SEEDS:
            with lab(mesh, ports, "paper", seed, EXACT, coupler_sigma_rad=0.001) as one:
                one.controller.calibrate(target := haar_unitary(ports, seed))
                found.append(truth(one, target).error_raw)
        yield Figure(f"{mesh}, `paper`, σ = 0.001, N = {ports}: `error_raw`", median(found), 1e-9)


def _lab(mesh: str) -> Iterator[Figure]:
    plain, full = (0.05, 0.055) if mesh == "reck" else (0.04, 0.045)
    cases = (
        ("no crosstalk", {"crosstalk": 0}, plain),
        ("every effect", {}, full),
        ("one-port source", {"source": "one-port"}, full),
    )
    for name, effects, bound in cases:
        errors, reads = [], []
        for seed in SEEDS:
            with lab(mesh, 16, "lab", seed, **effects) as one:
                reads.append(one.controller.calibrate(target := haar_unitary(16, seed)).reads)
                errors.append(truth(one, target).error)
        detail = f"at most {max(reads) / 16**2:.2f} N² reads"
        yield Figure(f"{mesh}, `lab`, {name}, N = 16: `error`", median(errors), bound, detail=detail)


def _structured(mesh: str) -> Iterator[Figure]:
    cases = (
        ("σ = 0", "paper", EXACT, {"coupler_sigma_rad": 0}, 1e-9),
        ("`lab`, no crosstalk", "lab", None, {"crosstalk": 0}, 0.12),
    )
    for name, profile, heaters, effects, bound in cases:
        errors = []
        for ports in (2, 3, 5, 8):
            for seed in SEEDS:
                for source in ("vector", "one-port"):
                    with lab(mesh, ports, profile, seed, heaters, source=source, **effects) as one:
                        for target in structured_targets(ports).values():
                            one.controller.calibrate(target)
                            errors.append(truth(one, target).error)
        detail = f"of {len(errors)} runs, N = 2 to 8, both sources"
        yield Figure(
            f"{mesh}, {name}, sparse targets and DFT: worst `error`", max(errors), bound, detail=detail
        )
