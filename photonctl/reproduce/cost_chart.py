"""What each method costs in reads: the paper's second appendix, with `program` beside it."""

from functools import partial

from photonctl.reproduce import drawing, laws
from photonctl.reproduce.drawing import MESH_NAMES, METHOD_NAMES, STYLES, Chart
from photonctl.reproduce.plan import PROGRAM_SIGMA_RAD
from photonctl.reproduce.samples import MESHES, Samples

_READ_LAWS = {"direct": laws.direct_reads, "ratio": laws.ratio_reads, "program": None}


def reads_against_ports(samples: Samples) -> Chart:
    seeds = {sample.trial.seed for sample in samples.where(study="program").all}
    same_chips = samples.having(lambda trial: trial.seed in seeds and trial.study in ("sweep", "program"))
    sizes = list(same_chips.by("ports"))
    figure, grid = drawing.panels(2, 2, height_in=4.0, sharex=True, sharey="row")
    rows = []
    for (reads, errors), mesh in zip(grid.T, MESHES, strict=True):
        drawing.log_axes(reads, MESH_NAMES[mesh], "ports N", "reads")
        drawing.log_axes(errors, f"the same chips, σ = {PROGRAM_SIGMA_RAD:g}", "ports N", drawing.ERROR_LABEL)
        for method, law in _READ_LAWS.items():
            series = same_chips.where(mesh=mesh, method=method)
            points = [
                drawing.point_row(
                    group,
                    reads_a_target=group.mean("reads"),
                    reads_once_a_chip=group.all[0].survey_reads or 0,
                    law_reads=law(ports) if law else None,
                )
                for ports, group in series.by("ports").items()
            ]
            counts = [point["reads_a_target"] for point in points]
            reads.plot(
                sizes, counts, label=METHOD_NAMES[method], ms=9 if method == "direct" else 5, **STYLES[method]
            )
            if method == "program":
                once = [point["reads_once_a_chip"] for point in points]
                reads.plot(sizes, once, "-.", label="characterize, once", ms=5, mfc="white", **STYLES[method])
            drawing.draw_errors(errors, series, "ports", method)
            rows += points
        drawing.draw_law(reads, sizes, laws.ratio_reads, "3N², the paper's Ratio")
        drawing.draw_law(reads, sizes, laws.direct_reads, "2N², the paper's Direct", ":")
        corrected = partial(laws.corrected_error, sigma_rad=PROGRAM_SIGMA_RAD)
        drawing.draw_law(errors, sizes, corrected, "√(2/3) N σ²")
        drawing.plain_ticks(errors.xaxis, sizes)
    for axes in grid.flat:
        axes.label_outer()
    for axes in grid[1]:
        drawing.mark_exact(axes)
    grid[0, 0].legend(loc="upper left", fontsize=9)
    grid[1, 0].legend(loc="upper left", fontsize=9)
    caption = (
        "Reads for one target, with the checks of the light and the last measurement, and the errors "
        "reached. The paper's counts are for the Reck mesh. Program is not in the paper: it needs one "
        "characterization of the chip, then 2N reads a target with a round of refinement, or none without."
    )
    return Chart("Reads against size", caption, figure, rows)
