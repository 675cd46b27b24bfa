"""From all that a file holds to its targets, with the `#options` that settle what is ambiguous."""

import re
from collections.abc import Sequence
from dataclasses import replace

from photonctl.core.errors import InputError
from photonctl.core.spelling import did_you_mean, shown
from photonctl.targets.checks import Target, Wanted, checked_target, target_from
from photonctl.targets.layouts import LAYOUTS, AmbiguityError, choose_reading, stated_reading
from photonctl.targets.readers.variables import MAX_TARGETS, Variable, joined_parts, part_named, without_part

_POSITION = re.compile(r"(?<=^arr_)[0-9]+$|(?<=[\[{(])[0-9]+(?=[\]})])")


def choose_targets(
    variables: list[Variable], name: str, options: Sequence[str], wanted: Wanted
) -> list[Target]:
    groups = _groups(_with_parts_joined(variables, name))
    if not groups:
        raise InputError(f"{name}: the file holds no matrix of numbers")
    singles = {member.name: [member] for members in groups.values() for member in members}
    chosen = None
    layout = None
    for option in options:
        if chosen is None and option in (named := {**singles, **groups}):
            chosen = named[option]
            name = f"{name}#{option}"
        elif layout is None and option.lower() in LAYOUTS:
            layout = option.lower()
        else:
            known = [*list(filter(None, groups))[:12], *LAYOUTS]
            raise InputError(
                f"{name}: unknown option {shown('#' + option)}: give one name and one layout at most, "
                f"of {', '.join(known)}{did_you_mean(option, known)}"
            )
    notes: tuple[str, ...] = ()
    if chosen is None and len(groups) > 1:
        if layout == "stack":
            chosen = [member for members in groups.values() for member in members]
            layout = None
        elif wanted.any_matrix:
            keys = ", ".join(list(groups)[:12])[:400]
            raise InputError(f"{name}: the file holds several arrays ({keys}); name one, as in {name}#NAME")
        else:
            key = _only_unitary(groups, name, layout, wanted.ports)
            chosen = groups[key]
            notes = (f"of the file's arrays, only {shown(key)} is a unitary that fits",)
    chosen = chosen or next(iter(groups.values()))
    targets: list[Target] = []
    for member in chosen:
        label = f"{name}#{member.name}" if len(chosen) > 1 or notes else name
        targets += _targets_of(member, label, layout, wanted, notes + member.notes)
        if len(targets) > MAX_TARGETS:
            raise InputError(f"{name}: too many targets: the limit is {MAX_TARGETS:,}")
    return targets


def _targets_of(
    variable: Variable,
    label: str,
    layout: str | None,
    wanted: Wanted,
    notes: tuple[str, ...],
) -> list[Target]:
    if wanted.any_matrix:
        matrices = stated_reading(variable, label, layout).matrices
        labelled = [(label, matrices)]
        if matrices.ndim == 3:
            labelled = [(f"{label}[{index}]", matrix) for index, matrix in enumerate(matrices)]
        return [replace(checked_target(one, text, any_matrix=True), notes=notes) for text, one in labelled]
    nearest_unitary = wanted.nearest_unitary
    reading = choose_reading(variable, label, layout, wanted.ports, nearest_unitary)
    if layout is None and not reading.plain:
        notes += (f"the numbers were read as {reading.describe()}",)
    if reading.matrices.ndim == 2:
        return [target_from(reading.nearnesses[0], label, nearest_unitary, notes)]
    return [
        target_from(near, f"{label}[{index}]", nearest_unitary, notes)
        for index, near in enumerate(reading.nearnesses)
    ]


def _with_parts_joined(variables: list[Variable], name: str) -> list[Variable]:
    """`U_real` and `U_imag` make `U`."""
    imaginary = {without_part(one.name): one for one in variables if part_named(one.name) == "imag"}
    joined = []
    used = set()
    for one in variables:
        other = imaginary.get(without_part(one.name)) if part_named(one.name) == "real" else None
        if other is not None:
            if other.values.shape != one.values.shape:
                raise InputError(f"{name}: {shown(one.name)} and {shown(other.name)} differ in shape")
            used.add(other)
            values = joined_parts(one.values, other.values)
            one = replace(one, values=values, name=without_part(one.name) or one.name, paired=True)
        joined.append(one)
    if imaginary and not used and len(variables) == 1:
        raise InputError(f"{name}: {shown(variables[0].name)} has no real part beside it")
    return [one for one in joined if one not in used]


def _groups(variables: list[Variable]) -> dict[str, list[Variable]]:
    """The members of a list or a cell array belong together. Scalars and lists of numbers are left out."""
    matrices = [one for one in variables if one.values.ndim > 1 and one.values.shape[-2] > 1]
    groups: dict[str, list[Variable]] = {}
    for one in matrices or variables[:1]:
        key = re.sub(r"\[\]|\{\}|\(\)", "", _POSITION.sub("", one.name)).strip("._")
        groups.setdefault(key, []).append(one)
    return groups


def _only_unitary(groups: dict[str, list[Variable]], name: str, layout: str | None, ports: int | None) -> str:
    def unitary(variable: Variable) -> bool:
        try:
            reading = choose_reading(variable, name, layout, ports, nearest_unitary=False)
        except AmbiguityError as error:
            return error.unitary
        except InputError:
            return False
        return reading.usable and reading.matrices.shape[-1] > 1 and ports in (None, reading.ports)

    good = [key for key, members in groups.items() if any(map(unitary, members))]
    if len(good) == 1:
        return good[0]
    keys = good or list(groups)
    state = "are unitary" if good else "could be meant, and none is a unitary that fits"
    raise InputError(
        f"{name}: ambiguous: {len(keys)} arrays {state}: {', '.join(keys[:12])[:400]}. "
        f"Name one, as in {name}#{keys[0][:80]}, or take all in turn with {name}#stack"
    )
