"""mypy proves the types, in `Site.verbs`. These are what it does not look at."""

import inspect

import pytest

from photonctl.client import Client
from photonctl.control.controller import Controller
from photonctl.control.run_kinds import run_kinds, setting_kinds

ONLY_HERE = {"plan", "fit_table", "write_survey_plan"}
"""They work on files of this computer, or on a model, and open no instrument."""
VERBS = sorted({name for name in vars(Controller) if not name.startswith("_")} - ONLY_HERE)


@pytest.mark.parametrize("verb", VERBS)
def test_the_client_has_each_verb_with_the_same_arguments(verb):
    def arguments(owner):
        member = getattr(owner, verb)
        parameters = inspect.signature(getattr(member, "fget", member)).parameters.values()
        return [(one.name, one.default) for one in parameters if one.name != "measured"]

    assert arguments(Client) == arguments(Controller)


def test_every_kind_of_run_that_a_release_has_stored_is_in_the_table():
    setting = {"calibrate", "program", "restore", "correct", "uncorrected"}
    others = {"characterize", "measure", "update"}
    assert setting <= set(setting_kinds())
    assert others <= run_kinds().keys() - set(setting_kinds())
