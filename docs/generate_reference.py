"""Writes yaml.md and chip.schema.json from the models: `python docs/generate_reference.py`."""

import json
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from pydantic import BaseModel, ValidationError

from photonctl.config.chip_file import ChipFile
from photonctl.formats.annotations import alternatives, member_annotation, models_among, tag_key, tags_of
from photonctl.formats.yaml_file import MAX_YAML_BYTES
from photonctl.formats.yaml_nodes import MAX_DEPTH, MAX_NODES

Schema = dict[str, Any]

INTRO = f"""\
# YAML reference

<!-- Written by docs/generate_reference.py from the models. Change those, then run it again. -->

One file describes a chip and the bench that it sits on. `photonctl init` writes a commented one, and
`configs/` has examples. Units are in the key names. This is the least that runs:

```yaml
# least.yaml
chip:
  name: example
  mesh: reck
  ports: 8
  heaters: {{resistance_ohm: 1500, p_pi_mw: 20, max_v: 10}}
bench: {{kind: simulated}}
```

```sh
photonctl check least.yaml
```

[chip.schema.json](chip.schema.json) gives editors completion and checks. For one that uses the YAML language
server, start the file with `# yaml-language-server: $schema=PATH/chip.schema.json`. The schema knows only the
plain spellings in the tables below, and none of the checks that span several keys.

## Where the heaters are

| The chip is | Give |
|---|---|
| a Reck or Clements mesh, as [Conventions](conventions.md) draws it | `mesh` alone |
| the same, with its heaters in other places | `mesh` and [`cell`](#chipcell-benchtrue_cell) |
| anything else | `mesh: custom`, and its parts under [`circuit`](#chipcircuit) |

## How the file is read

| Subject | Rule |
|---|---|
| Encoding | As for [every text file](files.md#text-files). |
| Letter case | Ignored in keys, in choices such as `mesh: Reck`, and in names of heaters and instruments. \
A heater of a `circuit` is shown as it is typed there. |
| Text | Stays as typed: a `name` of `1550`, `007`, `no` or `2024-05-01` is that text. |
| Numbers | `1e-3`, `.5` and `1_500` are read, and `010` is ten. `7,5` and `10 V` are refused. |
| Yes and no | `true` and `false`; also `yes`, `no`, `on` and `off`. |
| Lists of names | One name may stand for a list of one. A name that starts with `*` needs quotes. |
| Tabs | May indent the whole file. A mix with spaces is refused, since its depth is unclear. |
| Anchors | `&a`, `*a` and `<<: *a` work. |
| Refused | An unknown key, a key given twice, a second document, and tags such as `!include`. |
| Limits | {MAX_YAML_BYTES // 2**20} MiB, {MAX_DEPTH} levels, and {MAX_NODES:,} keys and values with aliases \
expanded. |

An error gives file, line and key, and a likely spelling:
`chip.yaml:7: chip.heaters.p_pi_mv: unknown key; did you mean 'p_pi_mw'?`
"""

# Pydantic leaves a bound under its own name when a validator stands before it.
_KEYWORDS = {"gt": "exclusiveMinimum", "ge": "minimum", "lt": "exclusiveMaximum", "le": "maximum"}
_KEYWORDS |= {"multiple_of": "multipleOf"}
_SIGNS = {"exclusiveMinimum": ">", "minimum": "≥", "exclusiveMaximum": "<", "maximum": "≤"}
_TYPES = {"string": "text", "integer": "whole number", "number": "number", "boolean": "true or false"}


def schema() -> Schema:
    whole = _standard(ChipFile.model_json_schema())
    for _, models in _places(ChipFile, ""):
        if key := tag_key(models):
            for model in models:
                part = whole["$defs"][model.__name__]
                needs = {tag: _missing(model, {key: tag}) for tag in tags_of(model, key)}
                always = set.intersection(*needs.values())
                part["required"] = sorted({key, *always})
                for tag, needed in needs.items():
                    if more := sorted(needed - always):
                        rule = {"if": {"properties": {key: {"const": tag}}}, "then": {"required": more}}
                        part.setdefault("allOf", []).append(rule)
    return {"$schema": "https://json-schema.org/draft/2020-12/schema", **whole, "title": "photonctl chip"}


def reference() -> str:
    whole, paths = schema(), dict[tuple[type[BaseModel], ...], list[str]]()
    for path, models in _places(ChipFile, ""):
        paths.setdefault(tuple(models), []).append(f"`{path}`")
    sections = [INTRO, _section("## Top level", whole, whole["properties"])]
    for models, places in paths.items():
        parts, title = [whole["$defs"][model.__name__] for model in models], ", ".join(places)
        level = "###" if "." in title else "##"
        if (key := tag_key(models)) is None:
            sections.append(_section(f"{level} {title}", parts[0], parts[0]["properties"]))
            continue
        tags = [tag for model in models for tag in tags_of(model, key)]
        # A few may have their own meaning for a key that all have, and then repeat it in their tables.
        fields = {name: [part["properties"].get(name) for part in parts] for name in parts[0]["properties"]}
        usual = {name: max(found, key=found.count) for name, found in fields.items() if all(found)}
        shared = {name: field for name, field in usual.items() if fields[name].count(field) > len(parts) / 2}
        shared.pop(key, None)
        common = {key: {"enum": tags, "description": "Decides which further keys there are."}, **shared}
        sections.append(_section(f"{level} {title}", {"required": parts[0]["required"]}, common))
        for model, part in zip(models, parts, strict=True):
            own = {
                name: field
                for name, field in part["properties"].items()
                if name != key and shared.get(name) != field
            }
            choices = " or ".join(f"`{key}: {tag}`" for tag in tags_of(model, key))
            if len(tags_of(model, key)) > 1:
                own = {key: part["properties"][key], **own}
            sections.append(_section(f"{level}# {choices}", part, own))
    return "\n".join(sections)


def generated() -> dict[str, str]:
    return {"yaml.md": reference(), "chip.schema.json": json.dumps(schema(), indent=1) + "\n"}


def _places(model: type[BaseModel], path: str) -> Iterator[tuple[str, list[type[BaseModel]]]]:
    """Each section below this one, and the models that may fill it."""
    for key, field in model.model_fields.items():
        options = alternatives(field.annotation)
        for suffix, members in (
            ("", options),
            (".NAME", alternatives(member_annotation(options, (dict,)))),
            ("[]", alternatives(member_annotation(options, (list, tuple)))),
        ):
            if models := models_among(members):
                yield path + key + suffix, models
                for inner in models:
                    yield from _places(inner, f"{path}{key}{suffix}.")


def _missing(model: type[BaseModel], given: dict[str, object]) -> set[str]:
    """A preset may fill in keys that the model requires."""
    try:
        model.model_validate(given)
    except ValidationError as error:
        return {str(detail["loc"][0]) for detail in error.errors() if detail["type"] == "missing"}
    return set()


def _standard(node: Any) -> Any:
    if isinstance(node, list):
        return list(map(_standard, node))
    if not isinstance(node, dict):
        return node
    plain = {
        key: _standard(value) for key, value in node.items() if isinstance(value, dict) or key != "title"
    }
    for name, keyword in _KEYWORDS.items():
        if isinstance(plain.get(name), int | float):
            plain[keyword] = plain.pop(name)
    return plain


def _section(heading: str, model: Schema, fields: dict[str, Schema]) -> str:
    lines = [heading, ""]
    if "description" in model:
        lines += [model["description"], ""]
    if fields:
        lines += ["| Key | Value | Default | Meaning |", "|---|---|---|---|"]
        for key, field in fields.items():
            default = json.dumps(field["default"]).strip('"') if "default" in field else None
            shown = "required" if key in model.get("required", ()) else f"`{default}`" if default else ""
            for rule in model.get("allOf", ()):
                if key in rule["then"]["required"]:
                    shown = f"required for {_value(*rule['if']['properties'].values())}"
            meaning = " ".join(field.get("description", "").split()).replace("|", "\\|")
            lines.append(f"| `{key}` | {_value(field)} | {shown} | {meaning} |")
        lines.append("")
    return "\n".join(lines)


def _value(field: Schema) -> str:
    if members := field.get("anyOf") or field.get("oneOf"):
        return ", or ".join(dict.fromkeys(_value(one) for one in members if one.get("type") != "null"))
    if choices := field.get("enum") or ([field["const"]] if "const" in field else None):
        return ", ".join(f"`{choice}`" for choice in choices)
    if field.get("type") == "array":
        if "prefixItems" in field:
            return f"list of {len(field['prefixItems'])}, each {_value(field['prefixItems'][0])}"
        return f"list, each {_value(field['items'])}"
    if field.get("type") == "object":
        inner = field.get("additionalProperties")
        named = isinstance(inner, dict) and "JsonValue" not in inner.get("$ref", "")
        return f"{_value(inner)} for each name" if isinstance(inner, dict) and named else "section"
    bounds = [f"{sign} {field[keyword]:.10g}" for keyword, sign in _SIGNS.items() if keyword in field]
    return f"{_TYPES.get(field.get('type', ''), 'section')} {', '.join(bounds)}".strip()


if __name__ == "__main__":
    for name, content in generated().items():
        Path(__file__).with_name(name).write_text(content, encoding="utf-8", newline="\n")
