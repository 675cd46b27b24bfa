"""Which column of a lab's table is used for what."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from photonctl.core.chip.description import Chip
from photonctl.core.chip.routes import Routes
from photonctl.core.spelling import closest, name_some, shown
from photonctl.formats.headed_table import HeadedTable
from photonctl.own_data.headings import Kind, LogColumn, Role
from photonctl.own_data.quantities import unit_advice, unit_rank


class LogLayout(NamedTuple):
    input: LogColumn | None
    """A chip with one connected input needs none."""
    heaters: list[LogColumn]
    output: LogColumn | None
    """Where each row has one output, the column that says which."""
    light: list[LogColumn]
    """The powers of the outputs that are read, or else their real and then their imaginary parts."""
    first_output: int
    """The number that the headings give to the first output: 0 or 1."""
    times: list[LogColumn]
    notes: list[str]


def read_channels(chip: Chip) -> list[int]:
    """The bench's outputs that have a meter."""
    outputs = Routes.of(chip, chip.rewired).outputs
    return sorted(outputs[port] for port in chip.seen_outputs)


def first_number(numbers: set[int], ports: int) -> int:
    """1 for ports that can only have been counted from 1."""
    return int(ports in numbers and 0 not in numbers)


def log_layout(chip: Chip, table: HeadedTable, found: Sequence[LogColumn]) -> LogLayout:
    """Raises `InputError`."""
    by_role: dict[Role, list[LogColumn]] = {}
    for column in found:
        by_role.setdefault(column.role, []).append(column)
    outputs = [column for column in found if column.role.kind != "heater" and column.role.number is not None]
    is_long = not outputs and Role("output") in by_role and _has_light(by_role)
    numbers = {column.role.number or 0 for column in outputs}
    first = first_number(numbers, chip.ports)
    for column in outputs:
        if (column.role.number or 0) >= first + chip.ports:
            there = f"the outputs are out{first} to out{first + chip.ports - 1}"
            raise table.header_error(f"{there}, so there is no {shown(column.heading)}")

    is_field = any(role.kind in ("re", "im") and (role.number is None) == is_long for role in by_role)
    parts: tuple[Kind, ...] = ("re", "im") if is_field else ("power",)
    channels = [first + channel for channel in read_channels(chip)]
    light = [Role(part, number) for part in parts for number in ([None] if is_long else channels)]
    if not outputs and not is_long and len(channels) == 1 and Role("power") in by_role:
        light = [Role("power")]
    heater_of_channel = np.argsort(Routes.of(chip, chip.rewired).heaters)
    driven = chip.limits().highest[heater_of_channel] > 0
    every_heater = [Role("heater", index) for index in range(len(driven))]
    heaters = [role for role, needed in zip(every_heater, driven, strict=True) if needed or role in by_role]
    # A lab may log the power at the input too, as `input (mW)`.
    has_input = any(column.unit is None for column in by_role.get(Role("input"), []))
    inputs = [Role("input")] if has_input or len(chip.lit_inputs) > 1 else []
    _require_all(chip, table, found, [role for role in (*inputs, *heaters, *light) if role not in by_role])

    def chosen(role: Role) -> LogColumn:
        return _best_column(chip, table, by_role[role])

    unread = name_some([f"out{number}" for number in sorted(numbers - set(channels))])
    return LogLayout(
        input=chosen(*inputs) if inputs else None,
        heaters=list(map(chosen, heaters)),
        output=chosen(Role("output")) if is_long else None,
        light=list(map(chosen, light)),
        first_output=first,
        times=[column for column in found if column.role.kind in ("time", "date")],
        notes=[f"outputs that are not among the connected_outputs were passed over: {unread}"] * bool(unread),
    )


def _has_light(by_role: dict[Role, list[LogColumn]]) -> bool:
    return Role("power") in by_role or Role("re") in by_role


def _require_all(chip: Chip, table: HeadedTable, found: Sequence[LogColumn], lacking: list[Role]) -> None:
    if not lacking:
        return
    names = [_name_of(chip, role) for role in lacking]
    known = {column.position for column in found}
    others = [text for position, text in enumerate(table.headings) if text and position not in known]
    near = closest(names[0], others, 0.7)
    problem = f"no column for {name_some(names)}" + (f" (is it {shown(near)}?)" if near else "")
    problem += ". The table needs 'input', each heater by its name, and out0, out1 and so on"
    if others or not any(table.headings):
        passed_over = f"These were passed over: {name_some(others)}" if others else "It has no header"
        problem += f". {passed_over}; name one with --column THEIRS={names[0]}"
    if all(role.kind in ("power", "re", "im") for role in lacking):
        problem += ". If an output has no meter, list the others under `connected_outputs` in the chip's YAML"
    raise table.header_error(problem)


def _name_of(chip: Chip, role: Role) -> str:
    if role.number is None:
        return role.kind
    if role.kind == "heater":
        return chip.heater_names[role.number]
    return f"out{role.number}" + ("" if role.kind == "power" else f".{role.kind}")


def _best_column(chip: Chip, table: HeadedTable, columns: list[LogColumn]) -> LogColumn:
    """A log may hold a heater's voltage, current and power. The one that drives it counts."""
    ranks = [unit_rank(chip, column) for column in columns]
    best = [column for column, rank in zip(columns, ranks, strict=True) if rank == min(ranks)]
    if np.isinf(min(ranks)):
        advice = unit_advice(chip, columns[0].role)
        raise table.header_error(f"the unit of {shown(columns[0].heading)} cannot be used: {advice}")
    if len(best) > 1:
        raise table.header_error(
            f"columns {best[0].position + 1} and {best[1].position + 1} both give "
            f"{_name_of(chip, best[0].role)}; rename one, or leave it out with --column THEIRS="
        )
    return best[0]
