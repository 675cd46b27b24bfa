from importlib.resources import files

import pytest
from jsonschema import Draft202012Validator
from ruamel.yaml import YAML

from docs.generate_reference import generated, schema


def parsed(path):
    return YAML(typ="safe", pure=True).load(path.read_text(encoding="utf-8"))


def test_the_reference_and_the_schema_are_current(pytestconfig):
    for name, content in generated().items():
        current = (pytestconfig.rootpath / "docs" / name).read_text(encoding="utf-8") == content
        assert current, f"docs/{name} is out of date: run python docs/generate_reference.py"


def test_every_key_is_described():
    whole = schema()
    for name, model in [("top level", whole), *whole["$defs"].items()]:
        for key, field in model.get("properties", {}).items():
            assert field.get("description"), f"{name}.{key} has no docstring"


def test_the_examples_meet_the_schema(pytestconfig):
    Draft202012Validator.check_schema(schema())
    validator, examples = (
        Draft202012Validator(schema()),
        [*(pytestconfig.rootpath / "configs").glob("*.yaml")],
    )
    assert examples
    for path in [*examples, files("photonctl") / "data" / "starter.yaml"]:
        validator.validate(parsed(path))


@pytest.mark.parametrize(
    ("change", "valid"),
    [
        ({"driver": "qdac2"}, True),
        ({"driver": "qontrl"}, False),
        ({"adress": "COM3"}, False),
        ({"timeout_s": -1}, False),
        ({"baud": 10}, False),
        ({"driver": "scpi-dac"}, False),
    ],
)
def test_the_schema_tells_right_from_wrong(pytestconfig, change, valid):
    rack = parsed(pytestconfig.rootpath / "configs" / "rack-reck.yaml")
    rack["bench"]["instruments"]["dac"].update(change)
    assert Draft202012Validator(schema()).is_valid(rack) == valid
