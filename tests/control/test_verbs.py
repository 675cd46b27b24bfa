"""mypy proves the types, in `Site.verbs`. These are what it does not look at."""

import inspect
import subprocess
import sys

import pytest

from photonctl.client import Client
from photonctl.control.controller import Controller
from photonctl.control.verbs import Verbs


def public(kind):
    return {name for name in dir(kind) if not name.startswith("_")}


def test_the_protocol_has_every_verb_that_both_have():
    assert public(Verbs) == public(Controller) & public(Client)


@pytest.mark.parametrize("kind", [Controller, Client])
def test_arguments_have_the_same_names_and_defaults(kind):
    def arguments(owner, verb):
        return [
            (one.name, one.default) for one in inspect.signature(getattr(owner, verb)).parameters.values()
        ]

    for verb in public(Verbs):
        wanted = arguments(Verbs, verb)
        assert arguments(kind, verb)[: len(wanted)] == wanted, verb


def test_it_imports_nothing_heavy():
    code = "import sys, photonctl.control.verbs; print(*{'numpy', 'pydantic', 'httpx'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], timeout=60).split() == []
