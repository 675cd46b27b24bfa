"""What the type annotations of the YAML models allow."""

from collections.abc import Mapping, Sequence
from types import UnionType
from typing import Annotated, Any, Literal, Union, get_args, get_origin

from pydantic import BaseModel, JsonValue


def alternatives(annotation: Any) -> list[Any]:
    """The members of a union, however nested, without their constraints."""
    origin = get_origin(annotation)
    if annotation is JsonValue or annotation is object:
        return [Any]
    if origin is Annotated:
        return alternatives(get_args(annotation)[0])
    if origin in (Union, UnionType):
        return [option for member in get_args(annotation) for option in alternatives(member)]
    return [annotation]


def literal_values(options: Sequence[Any]) -> list[Any]:
    return [value for option in options if get_origin(option) is Literal for value in get_args(option)]


def member_annotation(options: Sequence[Any], containers: tuple[type, ...]) -> Any:
    """Of the items of a list or tuple, or the values of a dictionary."""
    for option in options:
        if get_origin(option) in containers:
            return get_args(option)[get_origin(option) is dict]
    return Any


def models_among(options: Sequence[Any], given: Mapping[str, object] | None = None) -> list[type[BaseModel]]:
    """The models of a union; or the one of them whose tag, such as `kind`, is among the given values."""
    models = [
        option
        for option in options
        if get_origin(option) is None and isinstance(option, type) and issubclass(option, BaseModel)
    ]
    if given is not None and (key := tag_key(models)) and isinstance(tag := given.get(key), str):
        return [model for model in models if tag.strip().lower() in tags_of(model, key)] or models
    return models


def tag_key(models: Sequence[type[BaseModel]]) -> str | None:
    """The key that selects one of several models."""
    keys = models[0].model_fields if len(models) > 1 else ()
    return next((key for key in keys if all(tags_of(model, key) for model in models)), None)


def tags_of(model: type[BaseModel], key: str) -> list[Any]:
    field = model.model_fields.get(key)
    return [] if field is None else literal_values(alternatives(field.annotation))
