"""The age of a stored time, when the clock has been set back since."""

from datetime import UTC, datetime, timedelta
from types import SimpleNamespace

import pytest

from photonctl.reports.wording import model_age
from photonctl.runs.in_words import time_in_words


def from_now(**span):
    return (datetime.now(UTC) + timedelta(**span)).isoformat()


@pytest.mark.parametrize(
    ("span", "words"),
    [({"hours": -3}, "(3 h ago)"), ({"seconds": 1}, " s ago)"), ({"hours": 3}, "(age unknown: ")],
)
def test_the_command_line(span, words):
    assert words in time_in_words(from_now(**span))


def test_a_report():
    trust = {"fitted": from_now(days=2), "confirmed": None}
    run = SimpleNamespace(started=from_now(), seconds=1.0, model_trust=trust)
    assert "the clock was set back" in model_age(run)


def test_a_long_run_that_confirms_the_model_blames_no_clock():
    trust = {"fitted": from_now(days=-2), "confirmed": from_now(minutes=9)}
    run = SimpleNamespace(started=from_now(), seconds=600.0, model_trust=trust)
    assert model_age(run).endswith("confirmed it at the time of this run.")


def test_a_run_starts_after_the_survey_that_it_set_off(simulated_lab, mocker):
    mocker.patch("photonctl.control.records._now", side_effect=(from_now(hours=n) for n in range(99)))
    run = simulated_lab(ports=2).controller.program("dft")
    assert run.started > run.model_trust["fitted"]
