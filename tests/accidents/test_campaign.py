"""A sample of the campaign that `python -m benchmarks accidents` runs in full."""

import pytest

from tests.rack.racks import needs_signals
from tests.support.accident_campaign import run_sequence


@needs_signals
@pytest.mark.parametrize("seed", range(8))
def test_a_random_sequence_of_accidents_breaks_no_promise(seed):
    report = run_sequence(seed)
    assert (report.problems, report.tally["drives checked"] > 0) == ([], True)
