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
    run = SimpleNamespace(started=from_now(), model_trust={"fitted": from_now(days=2), "confirmed": None})
    assert "the clock was set back" in model_age(run)
