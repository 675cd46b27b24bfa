"""Pydantic's errors, reworded for people who edit YAML, with one message for each slip."""

import re
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple, TypeAlias

from pydantic import BaseModel, ValidationError
from pydantic_core import ErrorDetails

from photonctl.core.spec import KeyProblemError
from photonctl.core.spelling import closest, did_you_mean, shown
from photonctl.formats.annotations import alternatives, member_annotation, models_among, tag_key, tags_of

KeyPath: TypeAlias = tuple[str | int, ...]

_EXPECTED = {
    "model": "keys and values",
    "dict": "keys and values",
    "list": "a list, as in [a, b]",
    "tuple": "a list, as in [a, b]",
    "float": "a number",
    "finite": "a finite number",
    "int": "a whole number",
    "bool": "true or false",
    "string": "text",
}
_MAX_SUGGESTIONS = 50
"""Finding a likely spelling is slow, and nobody reads thousands."""


class KeyComplaint(NamedTuple):
    path: KeyPath
    text: str

    def __str__(self) -> str:
        keys = ".".join(str(part)[:60] for part in self.path)
        return f"{keys}: {self.text}" if self.path else self.text


class _Fault(NamedTuple):
    detail: ErrorDetails
    path: KeyPath
    """Without the labels that pydantic gives to the members of a union."""
    owners: list[type[BaseModel]]
    """The models that the last key was looked up in."""

    @property
    def mistyped(self) -> bool:
        return self.detail["type"].endswith(("_type", "_parsing"))


def describe_problems(error: ValidationError, root: type[BaseModel]) -> list[KeyComplaint]:
    faults = [_locate(detail, root) for detail in error.errors()]
    missing = [fault.path for fault in faults if fault.detail["type"] in ("missing", "union_tag_not_found")]
    unknown = [fault for fault in faults if fault.detail["type"] == "extra_forbidden"]
    problems = []
    explained = set[KeyPath]()
    for fault in unknown[:_MAX_SUGGESTIONS]:
        hint, meant = _unknown_key_hint(fault, missing, root)
        problems.append(KeyComplaint(fault.path, f"unknown key{hint}"))
        explained.update([meant] if meant else [])
    problems += [KeyComplaint(fault.path, "unknown key") for fault in unknown[_MAX_SUGGESTIONS:]]
    # Every member of a union reports its own error, but only the member of the right type has a useful one.
    above = {fault.path[:end] for fault in faults for end in range(len(fault.path))}
    precise = {fault.path for fault in faults if not fault.mistyped}
    for fault in faults:
        kind = fault.detail["type"]
        if kind == "extra_forbidden" or fault.path in explained:
            continue
        if (fault.mistyped and fault.path in precise) or (fault.path in above and kind != "value_error"):
            continue
        explained.add(fault.path)
        problems.append(_reworded(fault))
    return problems


def _locate(detail: ErrorDetails, root: type[BaseModel]) -> _Fault:
    parts = [part for part in detail["loc"] if part != "[key]"]
    path: list[str | int] = []
    options: list[Any] = [root]
    owners: list[type[BaseModel]] = []
    while parts:
        models = models_among(options)
        if len([option for option in options if option is not type(None)]) > 1:
            label = parts.pop(0)
            if key := tag_key(models):
                models = models_among(models, {key: label})
            if not parts:
                break
        path.append(part := parts.pop(0))
        owners = models
        fields = [model.model_fields[str(part)] for model in models if part in model.model_fields]
        containers = (list, tuple) if isinstance(part, int) else (dict,)
        options = alternatives(fields[0].annotation if fields else member_annotation(options, containers))
    if detail["type"].startswith("union_tag") and (key := tag_key(owners := models_among(options))):
        path.append(key)
    return _Fault(detail, tuple(path), owners)


def _unknown_key_hint(
    fault: _Fault, missing: Sequence[KeyPath], root: type[BaseModel]
) -> tuple[str, KeyPath]:
    """A clause for the message, and the path that the key was probably meant to have."""
    key = str(fault.path[-1])
    section = fault.path[:-1]
    if fault.detail["input"] is None and key.isdigit():
        return "; a comma ends a value here, so write numbers with a decimal point", ()
    if fault.detail["input"] is None and ":" in key:
        return "; put a space after the colon", (*section, key.partition(":")[0].lower())
    for path in missing:
        if str(path[-1]) == key.lower() and path[:-1] != section:
            return f"; it belongs {_under(path[:-1])}, so check its indentation", path
    keys = [name for model in fault.owners for name in model.model_fields]
    # A key that lacks only its unit, or has another, is nearer than any that merely looks alike.
    stem = key.lower().rpartition("_")[0] or key.lower()
    stems = [name for name in keys if name.rpartition("_")[0] in (key.lower(), stem)]
    near = closest(key, keys, cutoff=0.8) or closest(key, stems, cutoff=0)
    if near is None:
        # One level too far in or out.
        neighbours = ((path, model) for path, model in _sections(root, ()) if path != section)
        homes = [
            path
            for path, model in neighbours
            if key.lower() in model.model_fields and (path[:-1] == section or path == section[:-1])
        ]
        if homes:
            return f"; it belongs {_under(homes[0])}, so check its indentation", ()
        near = closest(key, keys)
    return ("", ()) if near is None else (f"; did you mean '{near}'?", (*section, near))


def _sections(model: type[BaseModel], path: KeyPath) -> Iterator[tuple[KeyPath, type[BaseModel]]]:
    yield path, model
    for key, field in model.model_fields.items():
        for inner in models_among(alternatives(field.annotation)):
            yield from _sections(inner, (*path, key))


def _under(section: KeyPath) -> str:
    return f"under {'.'.join(map(str, section))}" if section else "at the top level"


def _reworded(fault: _Fault) -> KeyComplaint:
    detail = fault.detail
    path = fault.path
    kind = detail["type"]
    given = detail["input"]
    context = detail.get("ctx", {})
    if kind == "missing":
        return KeyComplaint(path, "this key is required")
    if isinstance(cause := context.get("error"), Exception):
        return KeyComplaint(path + (cause.path if isinstance(cause, KeyProblemError) else ()), str(cause))
    if kind == "union_tag_not_found":
        key = str(path[-1])
        tags = ", ".join(str(tag) for model in fault.owners for tag in tags_of(model, key))
        typed = closest(key, map(str, given), cutoff=0.7) if isinstance(given, dict) else None
        if typed is not None:
            return KeyComplaint((*path[:-1], typed), f"unknown key; did you mean '{key}'?")
        return KeyComplaint(path, f"this key is required: one of {tags}")
    if given is None:
        return KeyComplaint(path, "this key has no value")
    if kind in ("literal_error", "union_tag_invalid"):
        expected = str(context.get("expected", context.get("expected_tags")))
        given = context.get("tag", given)
        hint = did_you_mean(str(given), expected.split("'")[1::2])
        return KeyComplaint(path, f"expected {expected}, not {_found(given)}{hint}")
    if fault.mistyped or kind in ("finite_number", "int_from_float"):
        expected = _EXPECTED.get(kind.partition("_")[0], "something else")
        return KeyComplaint(path, f"expected {expected}, not {_found(given)}{_typing_hint(kind, given)}")
    message = re.sub(r"^(?:Input|String|Tuple|List|Value) should", "this should", detail["msg"])
    return KeyComplaint(path, message if kind.startswith("too_") else f"{message}, not {_found(given)}")


def _found(given: object) -> str:
    if isinstance(given, dict | list | tuple):
        return "keys and values" if isinstance(given, dict) else "a list"
    return shown(given) if isinstance(given, str) else str(given)[:60]


def _typing_hint(kind: str, given: object) -> str:
    if not isinstance(given, str):
        return ""
    if kind.startswith(("model", "dict")):
        return "; write each as `key: value`, with a colon and a space" if re.search("[:=]", given) else ""
    if re.fullmatch(r"[-+]?[0-9]+[, ][0-9.,]+", given):
        return "; write it with a decimal point, and with nothing between the thousands"
    return "; leave the unit out, since the key names it" if re.fullmatch(r"[-+.0-9]+ ?\D+", given) else ""
