"""The verbs that only read a file."""

from __future__ import annotations

import math
import re
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from photonctl.cli import options
from photonctl.cli.output import print_json, tell
from photonctl.core.errors import InputError
from photonctl.core.spelling import shown

if TYPE_CHECKING:
    from photonctl.heater_fit.fit import HeaterFit
    from photonctl.heater_fit.headings import Quantity
    from photonctl.targets import Target

_BUILT_IN_HEATER = re.compile(r"c[0-9]+w[0-9]+\.(theta|phi)|screen[0-9]+")
_FITTED = ("p_pi_mw", "offset_rad", "visibility", "resistance_ohm", "gamma_per_mw")


def target(
    given: Annotated[str, typer.Argument(metavar="FILE", help=options.TARGET_HELP)],
    ports: Annotated[int | None, typer.Option(help="Ports of the chip. A named target needs this.")] = None,
    nearest_unitary: options.NearestUnitary = False,
    output: Annotated[Path | None, typer.Option(metavar="FILE.npy", help="Save what was read.")] = None,
    as_json: options.AsJson = False,
) -> None:
    """Show how a target is read.

    Where a file can be read in several ways, add #pairs, #blocks, #columns, #stack, #pages or
    #NAME of an array to its name. Every --target takes the same.
    """
    import numpy as np

    from photonctl.runs.export import write_matrix_npy
    from photonctl.targets import load_targets

    targets = load_targets(given, ports, nearest_unitary)
    if output is not None:
        if len({one.matrix.shape for one in targets}) > 1:
            raise InputError("the targets differ in size, so one .npy file cannot hold them")
        stack = np.array([one.matrix for one in targets])
        write_matrix_npy(output, stack if len(stack) > 1 else stack[0])
        tell(f"wrote {output}")
    if as_json:
        read = [_target_fields(one) for one in targets]
        print_json(read[0] if len(read) == 1 else {"ports": read[0]["ports"], "targets": read})
        return
    for one in targets:
        fields = _target_fields(one)
        print(f"{one.label}: {fields['ports']} ports", *(f"  note: {n}" for n in fields["notes"]), sep="\n")
        print(np.array2string(one.matrix, precision=4, suppress_small=True, max_line_width=200))


def _target_fields(one: Target) -> dict[str, Any]:
    ports, columns = one.matrix.shape
    partial = [f"the target gives only {columns} of {ports} columns"] if columns < ports else []
    return {
        "label": one.label,
        "ports": ports,
        "columns": columns,
        "notes": [*one.notes, *partial],
        "real": one.matrix.real.tolist(),
        "imag": one.matrix.imag.tolist(),
    }


def _column_option(what: str) -> Any:
    return typer.Option(
        metavar="COLUMN", help=f"Heading or number of {what}.", rich_help_panel="Other headers"
    )


def fit_heater(
    path: Annotated[Path, typer.Argument(metavar="FILE", help="A table of drives and optical powers.")],
    heater: Annotated[str | None, typer.Option(metavar="NAME", help="Its name, for the override.")] = None,
    resistance_ohm: Annotated[
        float | None, typer.Option(help="Cold resistance, if the table has only voltage or only current.")
    ] = None,
    gamma_per_mw: Annotated[
        float | None, typer.Option(help="Rise of the resistance with power, if it is known.")
    ] = None,
    voltage_column: Annotated[str | None, _column_option("the heater's voltage")] = None,
    current_column: Annotated[str | None, _column_option("the heater's current")] = None,
    power_column: Annotated[str | None, _column_option("the heater's electrical power")] = None,
    optical_column: Annotated[str | None, _column_option("the light")] = None,
    plot: Annotated[Path | None, typer.Option(metavar="FILE.png", help="Save a plot; or .svg, .pdf.")] = None,
    as_json: options.AsJson = False,
) -> None:
    """Fit P_pi and resistance to a heater sweep that you already have.

    Columns are found by headings such as current_mA, Voltage (V) and optical_power_dBm. For others, give
    the heading or the number, and a unit if the heading has none: --current-column 2:mA.
    """
    from photonctl.heater_fit.fit import fit_sweep
    from photonctl.heater_fit.reading import read_sweep

    name = "HEATER" if heater is None else heater.strip().lower()
    if heater is not None and not _BUILT_IN_HEATER.fullmatch(name):
        raise InputError(
            f"--heater takes a name such as c0w2.theta or screen1, not {shown(heater)}. "
            "For a custom circuit leave it out, and replace HEATER in the printed line"
        )
    if resistance_ohm is not None and not 0 < resistance_ohm < math.inf:
        raise InputError(f"--resistance-ohm must be above zero, not {resistance_ohm:g}")
    if gamma_per_mw is not None and not 0 <= gamma_per_mw < math.inf:
        raise InputError(f"--gamma-per-mw must be zero or more, not {gamma_per_mw:g}")
    columns: dict[Quantity, str | None] = {
        "voltage": voltage_column,
        "current": current_column,
        "power": power_column,
        "optical": optical_column,
    }
    sweep = read_sweep(path, {quantity: text for quantity, text in columns.items() if text is not None})
    if sweep.heater is not None and _BUILT_IN_HEATER.fullmatch(sweep.heater):
        if heater is not None and name != sweep.heater:
            raise InputError(f"{path} is a sweep of {sweep.heater}, not of {name}")
        name = sweep.heater
    fit = fit_sweep(sweep, resistance_ohm, gamma_per_mw)
    if plot is not None:
        from photonctl.heater_fit.plot import write_plot

        if plot.exists() and plot.samefile(path):
            raise InputError(f"the plot would replace the sweep {path}")
        write_plot(fit, plot)
        tell(f"wrote {plot}")
    if as_json:
        print_json(_fit_fields(fit, name))
    else:
        print(_describe_fit(fit, name))


def _fit_fields(fit: HeaterFit, heater: str) -> dict[str, Any]:
    estimates = {key: fit.estimates.get(key) for key in _FITTED}
    return {
        "reliable": fit.reliable,
        **{key: one and one.value for key, one in estimates.items()},
        "uncertainties": {key: one and one.uncertainty for key, one in estimates.items()},
        "points": len(fit.sweep.optical),
        "periods": fit.periods if "p_pi_mw" in fit.estimates else None,
        "columns": fit.sweep.headings,
        "doubts": fit.doubts,
        "notes": fit.notes,
        "override": fit.override(heater),
    }


def _describe_fit(fit: HeaterFit, heater: str) -> str:
    rows: list[tuple[str, str]] = [
        (kind, f"from {shown(heading)}") for kind, heading in fit.sweep.headings.items()
    ]
    for key in _FITTED:
        if (one := fit.estimates.get(key)) is not None:
            rows.append(
                (
                    key,
                    f"{one.value:.5g} "
                    + ("(given)" if one.uncertainty is None else f"± {one.uncertainty:.2g}"),
                )
            )
    rows += [("note", note) for note in fit.notes] + [("doubt", doubt) for doubt in fit.doubts]
    lines = [f"{fit.sweep.name}: {len(fit.sweep.optical)} points, {'' if fit.reliable else 'NOT '}reliable"]
    lines += [f"  {key:<16}{text}" for key, text in rows]
    if (override := fit.override(heater)) is not None:
        rename = ", with the heater's name" if heater == "HEATER" else ""
        lines += [f"Paste under chip.heaters.overrides{rename}:", f"      {override}"]
    return "\n".join(lines)


COMMANDS = (target, fit_heater)
