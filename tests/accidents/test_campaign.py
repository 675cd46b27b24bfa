"""A sample of the campaign that `python -m benchmarks accidents` runs in full."""

import pytest

from tests.rack.racks import needs_signals
from tests.support.accident_campaign import run_sequence

ONCE_BROKEN = (49, 142, 218)
"""In these `correct` took swapped pins, or a failed heater, for drift."""


@needs_signals
@pytest.mark.parametrize("seed", [*range(6), *ONCE_BROKEN])
def test_a_random_sequence_of_accidents_breaks_no_promise(seed):
    report = run_sequence(seed)
    assert (report.problems, report.tally["drives checked"] > 0) == ([], True)
