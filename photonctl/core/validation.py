"""Pydantic's errors, reworded for people who edit YAML."""

from collections.abc import Iterator
from typing import NamedTuple, get_args

from pydantic import BaseModel, ValidationError

from photonctl.core.spec import KeyProblemError
from photonctl.core.spelling import did_you_mean


class Problem(NamedTuple):
    path: tuple[str | int, ...]
    text: str

    def __str__(self) -> str:
        return f"{'.'.join(map(str, self.path))}: {self.text}" if self.path else self.text


def describe_problems(error: ValidationError, root: type[BaseModel]) -> list[Problem]:
    problems = []
    # A misspelt key is also a missing one, and the misspelling is the more useful message.
    for detail in sorted(error.errors(), key=lambda detail: detail["type"] != "extra_forbidden"):
        path, context = tuple(detail["loc"]), detail.get("ctx", {})
        if detail["type"] == "extra_forbidden":
            text = "unknown key" + did_you_mean(str(path[-1]), _keys_at(root, path[:-1]))
        elif detail["type"] == "missing":
            text = "this key is required"
        elif "error" in context:
            text = str(context["error"])
            if isinstance(context["error"], KeyProblemError):
                path += context["error"].path
        elif detail["type"] in ("literal_error", "union_tag_invalid"):
            expected = str(context.get("expected", context.get("expected_tags")))
            given = str(context.get("tag", detail["input"]))[:60]
            text = f"expected {expected}, not '{given}'{did_you_mean(given, expected.split(chr(39))[1::2])}"
        elif detail["type"] in ("model_type", "dict_type", "model_attributes_type"):
            text = "expected keys and values"
        else:
            text = f"{detail['msg'][0].lower()}{detail['msg'][1:]} (got {str(detail['input'])[:60]})"
        problems.append(Problem(path, text))
    return problems


def _models_in(annotation: object) -> Iterator[type[BaseModel]]:
    if isinstance(annotation, type) and not get_args(annotation) and issubclass(annotation, BaseModel):
        yield annotation
    for argument in get_args(annotation):
        yield from _models_in(argument)


def _keys_at(root: type[BaseModel], path: tuple[str | int, ...]) -> list[str]:
    """Parts of the path that name no field are list positions, dictionary keys or union tags."""
    models = [root]
    for part in path:
        fields = [model.model_fields[str(part)] for model in models if part in model.model_fields]
        models = [model for field in fields for model in _models_in(field.annotation)] or models
    return [key for model in models for key in model.model_fields]
