"""A sample of the campaign that `python -m benchmarks accidents` runs in full."""

import pytest

from tests.support.accident_campaign import run_sequence

ONCE_BROKEN = (116, 708)
"""A full disk kept a client's `off` from working; SIGTERM within the ramp of `off` killed the process."""


@pytest.mark.parametrize("seed", [*range(6), *ONCE_BROKEN])
def test_a_random_sequence_of_accidents_breaks_no_promise(seed):
    report = run_sequence(seed)
    assert (report.problems, report.tally["drives checked"] > 0) == ([], True)


@pytest.mark.parametrize(
    ("front", "script"),
    [
        ("command line", ["swap pins", "restore", "correct"]),
        ("controller", ["heater fails", "correct", "swap fibres", "correct"]),
        (
            "controller",
            ["reset", "same", "power cut", "status", "restore", "turned heater", "set", "reset", "off"],
        ),
        ("daemon", ["reset", "status", "rows", "limits by hand", "sweep", "tuned laser", "route"]),
    ],
)
def test_a_chosen_sequence_of_accidents_breaks_no_promise(front, script):
    assert run_sequence(1, front, script).problems == []
