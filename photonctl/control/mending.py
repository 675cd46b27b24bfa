"""Names wiring mistakes to the user, with the lines of YAML that mend them."""

import io
from collections.abc import Sequence
from typing import Any, get_args

import numpy as np
from ruamel.yaml import YAML
from ruamel.yaml.comments import CommentedSeq

from photonctl.calibration.characterize.fit import Fit
from photonctl.calibration.diagnosis.mistakes import Explanation, Mistake, chip_of, routes_of
from photonctl.calibration.diagnosis.search import ConfirmedMistake
from photonctl.config.chip_file import ChipFile
from photonctl.control.hookup import Hookup, KeyNames, PortSide
from photonctl.core.chip.description import Chip
from photonctl.core.chip.routes import Routes
from photonctl.core.spelling import name_some
from photonctl.instruments.rack.spec import RackSpec

_LINE_WIDTH = 110
_PAST_A_LIMIT = 1.001
"""Less than this is rounding."""


def describe_findings(file: ChipFile, fit: Fit, findings: Sequence[ConfirmedMistake], run_id: int) -> str:
    parts = []
    if len(findings) > 1:
        parts.append(f"{len(findings)} explanations fit the readings alike, so look at the bench. Either")
    for number, finding in enumerate(findings):
        parts += ["Or"] * bool(number)
        parts += [_describe(file.chip, fit, finding), *_mend(file, finding.explanation)]
    parts.append(
        f"Then `photonctl characterize --refit {run_id}` fits the stored readings, with no new measurement. "
        "If you mend the bench itself, leave the file as it is and characterize again."
    )
    return "\n".join(parts)


def _describe(chip: Chip, fit: Fit, finding: ConfirmedMistake) -> str:
    names = np.array(chip.heater_names)
    what = ", and ".join(_name(chip, mistake) for mistake in finding.explanation)
    sentences = [f"{what}. With that mended, the readings fit to {finding.model.held_out_error:.2g}."]
    routes = routes_of(chip, finding.explanation)
    moved = np.not_equal(routes.heaters, np.arange(len(names)))
    if (moved & finding.unseen).any():
        sentences.append(
            f"This bench does not show the phases of {name_some(names[finding.unseen].tolist())}, "
            "so those may be mixed up among themselves as well."
        )
    if (dead := moved & finding.model.dead).any():
        sentences.append(f"No channel seems to reach {name_some(names[dead].tolist())}.")
    overdriven = routes.at_heaters(fit.survey.drives).max(axis=0) > _PAST_A_LIMIT * chip.limits().highest
    if overdriven.any():
        sentences.append(f"THE SURVEY DROVE {name_some(names[overdriven].tolist())} PAST THE LIMIT.")
    if routes.bridged:
        sentences.append(
            "Bridged heaters must not be driven against each other: mend the board, or disable them."
        )
    return " ".join(sentences)


def _name(chip: Chip, mistake: Mistake) -> str:
    if mistake.kind == "conjugate":
        return "I and Q are exchanged, or the sign of Q is wrong"
    if mistake.cell is not None:
        return f"phi is {mistake.cell.phi_side} each MZI, on its {mistake.cell.phi_arm} waveguide"
    if mistake.place == "heaters":
        first, last = (chip.heater_names[mistake.members[end]] for end in (0, -1))
        if mistake.kind in ("swapped", "bridged"):
            return f"the pins of {first} and {last} are {mistake.kind}"
        how = "in reverse order" if mistake.kind == "reversed" else "shifted by one"
        return f"the {len(mistake.members)} pins from {first} to {last} are {how}"
    if mistake.kind == "reversed":
        return f"the fibres of the {mistake.place} are in reverse order"
    *most, last_port = map(str, mistake.members)
    how = "swapped" if mistake.kind == "swapped" else "mixed up"
    return f"the fibres of {mistake.place} {', '.join(most)} and {last_port} are {how}"


def _mend(file: ChipFile, explanation: Explanation) -> list[str]:
    chip = file.chip
    hookup = Hookup(chip, file.model_dump(mode="json"))
    routes = routes_of(chip, explanation)
    changes: dict[KeyNames, Any] = {}
    by_hand: list[str] = []
    if (cell := chip_of(chip, explanation).cell) is not None and cell != chip.cell:
        changes["chip", "cell"] = cell.model_dump(exclude_none=True)
    if routes.bridged:
        changes |= _disabled(chip, routes)
    if isinstance(file.bench, RackSpec):
        changes |= _rack_changes(chip, file.bench, hookup, routes, by_hand)
    else:
        changes |= _rewired_changes(chip, hookup, routes)
    return ["Set these keys in the chip's file:", _as_yaml(changes)] * bool(changes) + by_hand


def _disabled(chip: Chip, routes: Routes) -> dict[KeyNames, Any]:
    names = chip.heater_names
    spelt = {name.lower(): name for name in chip.heaters.overrides}
    pairs = [*Routes.of(chip, chip.rewired).bridged, *routes.bridged]
    changes: dict[KeyNames, Any] = {
        ("chip", "heaters", "overrides", spelt.get(names[heater].lower(), names[heater]), "disabled"): True
        for pair in routes.bridged
        for heater in pair
    }
    return changes | {("chip", "rewired", "bridged"): [[names[a], names[b]] for a, b in pairs]}


def _moved_heaters(chip: Chip, hookup: Hookup, routes: Routes) -> dict[str, str]:
    connections = hookup.heaters
    moves = enumerate(routes.heaters)
    return {chip.heater_names[heater]: connections[other] for heater, other in moves if heater != other}


def _rewired_changes(chip: Chip, hookup: Hookup, routes: Routes) -> dict[KeyNames, Any]:
    spelt = {name.lower(): name for name in (chip.rewired.heaters if chip.rewired else ())}
    changes: dict[KeyNames, Any] = {
        ("heaters", spelt.get(name.lower(), name)): channel
        for name, channel in _moved_heaters(chip, hookup, routes).items()
    }
    for side in get_args(PortSide):
        if (order := getattr(routes, side)) != tuple(range(chip.ports)):
            changes[side,] = [hookup.ports(side)[other] for other in order]
    if routes.conjugate:
        changes["conjugate",] = not hookup.conjugate
    return {("chip", "rewired", *keys): value for keys, value in changes.items()}


def _rack_changes(
    chip: Chip, rack: RackSpec, hookup: Hookup, routes: Routes, by_hand: list[str]
) -> dict[KeyNames, Any]:
    """What no line of the YAML can mend is added to `by_hand`."""
    changes: dict[KeyNames, Any] = {}
    for name, pin in _moved_heaters(chip, hookup, routes).items():
        if (line := rack.heaters.line_of(name.lower())) is None:
            changes["heaters", "pins", name] = pin
        else:
            by_hand.append(f"{line}: give {name} the pin {pin}")
    for side in get_args(PortSide):
        if (order := getattr(routes, side)) == tuple(range(chip.ports)):
            continue
        lists = hookup.port_lists(side)
        for keys, by_port in lists.items():
            changes[keys] = [_without_defaults(by_port[order[port]]) for port in by_port]
        if not lists:
            by_hand.append(
                f"The fibre is moved by hand: for each input, use the one now called {list(order)}."
            )
    if routes.conjugate:
        changes["receiver", "conjugate"] = not hookup.conjugate
    return {("bench", *keys): value for keys, value in changes.items()}


def _without_defaults(entry: Any) -> Any:
    """Every key of an IQ channel is null or zero unless it is given."""
    return {key: value for key, value in entry.items() if value} if isinstance(entry, dict) else entry


def _as_yaml(changes: dict[KeyNames, Any]) -> str:
    document: dict[str, Any] = {}
    for (*parents, key), value in changes.items():
        section = document
        for parent in parents:
            section = section.setdefault(parent, {})
        section[key] = _compact(value)
    yaml = YAML()
    yaml.width = _LINE_WIDTH
    text = io.StringIO()
    yaml.dump(document, text)
    return "\n" + text.getvalue()


def _compact(value: Any) -> Any:
    """A list goes on one line, unless its entries have keys."""
    if not isinstance(value, list) or any(isinstance(entry, dict) for entry in value):
        return value
    on_one_line = CommentedSeq(value)
    on_one_line.fa.set_flow_style()
    return on_one_line
