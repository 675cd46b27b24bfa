"""YAML files into models, with errors that give file, line and key."""

from pathlib import Path
from typing import Any, TypeVar

from pydantic import BaseModel, ValidationError
from ruamel.yaml import YAML, YAMLError
from ruamel.yaml.comments import CommentedMap, CommentedSeq

from photonctl.core.errors import InputError
from photonctl.core.validation import Problem, describe_problems

Model = TypeVar("Model", bound=BaseModel)


def load_yaml(path: Path, model: type[Model]) -> Model:
    """Validators find the file's folder in `info.context["folder"]`, for paths relative to it."""
    try:
        document = YAML().load(path.read_text(encoding="utf-8-sig"))
    except (OSError, UnicodeDecodeError, YAMLError) as error:
        raise InputError(f"{path}: {error}") from None
    try:
        return model.model_validate(document, context={"folder": path.parent})
    except ValidationError as error:
        lines = [_locate(path, document, problem) for problem in describe_problems(error, model)]
        raise InputError("\n".join(lines)) from None


def _locate(path: Path, document: Any, problem: Problem) -> str:
    line, node, keys = 0, document, []
    for position, part in enumerate(problem.path):
        if isinstance(node, CommentedMap) and part in node:
            line, node = node.lc.data.get(part, (line,))[0], node[part]
        elif isinstance(node, CommentedSeq) and isinstance(part, int):
            line, node = node.lc.item(part)[0], node[part]
        elif position < len(problem.path) - 1:
            continue  # the tag of a union, which is no key of the file
        keys.append(part)
    return f"{path}:{line + 1}: {Problem(tuple(keys), problem.text)}"
