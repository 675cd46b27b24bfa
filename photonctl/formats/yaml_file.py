"""YAML files into models, with errors that give file, line and key.

The model says what each value is, so `1550`, `no` or a date stays text where a name is expected.
"""

import re
from pathlib import Path, PurePath
from typing import Any, TypeVar, get_origin

from pydantic import BaseModel, ValidationError

from photonctl.core.errors import InputError
from photonctl.core.spelling import plain_signs
from photonctl.formats.annotations import alternatives, literal_values, member_annotation, models_among
from photonctl.formats.text_file import read_text
from photonctl.formats.validation import KeyComplaint, KeyPath, describe_problems
from photonctl.formats.yaml_nodes import Node, parse_yaml

MAX_YAML_BYTES = 2**20

Model = TypeVar("Model", bound=BaseModel)

_MAX_PROBLEMS = 20
_NULLS = ("", "~", "null")
_WHOLE = re.compile(r"[-+]?[0-9][0-9_]{0,40}")
_REAL = re.compile(r"[-+]?(?:[0-9][0-9_]*(?:\.[0-9_]*)?|\.[0-9]+)(?:e[-+]?[0-9]+)?")
_WORD_PROCESSOR_QUOTES = re.compile("[\u201c\u201e](.*)[\u201c\u201d]|\u2018(.*)\u2019")


def load_yaml(path: Path, model: type[Model]) -> Model:
    """Validators find the file's folder in `info.context["folder"]`, for paths relative to it."""
    values = _Values()
    document = values.of(parse_yaml(read_text(path, MAX_YAML_BYTES), str(path)), model, ())
    problems = values.problems
    if not problems:
        try:
            return model.model_validate(document, context={"folder": path.parent})
        except ValidationError as error:
            problems = [
                (values.line_of(problem.path), problem) for problem in describe_problems(error, model)
            ]
    lines = [f"{path}:{line}: {problem}" for line, problem in problems[:_MAX_PROBLEMS]]
    if len(problems) > _MAX_PROBLEMS:
        lines.append(f"and {len(problems) - _MAX_PROBLEMS} more")
    raise InputError("\n".join(lines))


class _Values:
    """Turns nodes into the values that an annotation expects, and remembers the line of each."""

    def __init__(self) -> None:
        self.problems: list[tuple[int, KeyComplaint]] = []
        self._lines: dict[tuple[str, ...], int] = {}

    def line_of(self, path: KeyPath) -> int:
        """Of the key, or else of the nearest section above it that the file has."""
        folded = _folded(path)
        return next(
            self._lines[part] for end in range(len(path), -1, -1) if (part := folded[:end]) in self._lines
        )

    def of(self, node: Node, annotation: Any, path: KeyPath) -> Any:
        self._lines.setdefault(_folded(path), node.line)
        options = alternatives(annotation)
        if isinstance(node.value, str):
            return _scalar(node.value, node.quoted, options)
        if node.is_mapping:
            return self._mapping(node, options, path)
        member = member_annotation(options, (list, tuple))
        return [self.of(item, member, (*path, index)) for index, item in enumerate(node.items)]

    def _mapping(self, node: Node, options: list[Any], path: KeyPath) -> dict[str, Any]:
        models = models_among(options, {str(key.value).lower(): value.value for key, value in node.pairs})
        fields = {name: field for model in reversed(models) for name, field in model.model_fields.items()}
        member = Any if models else member_annotation(options, (dict,))
        values: dict[str, Any] = {}
        first_lines: dict[str, int] = {}
        for key_node, value in node.pairs:
            key = str(key_node.value)
            if (tidy := plain_signs(key).strip().lower()) in fields:
                key = tidy
            if key in values:
                problem = f"this key is given twice, first on line {first_lines[key]}"
                self.problems.append((key_node.line, KeyComplaint((*path, key), problem)))
                continue
            first_lines[key] = self._lines[_folded((*path, key))] = key_node.line
            values[key] = self.of(value, fields[key].annotation if key in fields else member, (*path, key))
        return values


def _folded(path: KeyPath) -> tuple[str, ...]:
    return tuple(str(part).strip().lower() for part in path)


def _scalar(text: str, quoted: bool, options: list[Any]) -> Any:
    """What cannot be made into the expected type stays text, for the model to refuse."""
    if not quoted and (curly := _WORD_PROCESSOR_QUOTES.fullmatch(text)):
        text = curly[1] or curly[2] or ""
        quoted = True
    word = plain_signs(text).strip().lower()
    for choice in literal_values(options):
        if word == str(choice).lower():
            return choice
    origins = [get_origin(option) or option for option in options]
    textual = any(isinstance(origin, type) and issubclass(origin, str | PurePath) for origin in origins)
    if not quoted and word in _NULLS and (type(None) in origins or Any in origins or not textual or not word):
        return _nothing(origins)
    if Any in origins and not quoted and word in ("true", "false"):
        return word == "true"
    numeric = int in origins or float in origins or Any in origins
    if numeric and not (quoted and (textual or Any in origins)):
        if _WHOLE.fullmatch(word):
            return int(word.replace("_", ""))
        if _REAL.fullmatch(word):
            return float(word.replace("_", ""))
    if not textual and bool in origins:
        return word
    # One name may stand for a list of one.
    lists_only = all(origin in (list, tuple, type(None)) for origin in origins)
    if lists_only and alternatives(member_annotation(options, (list, tuple))) == [str]:
        return [text]
    return text


def _nothing(origins: list[Any]) -> Any:
    """A section whose lines are all commented out is empty, not null."""
    if type(None) in origins or Any in origins or str in origins:
        return None
    if dict in origins:
        return {}
    return [] if all(origin in (list, tuple) for origin in origins) else None
