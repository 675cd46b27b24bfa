import pytest

from photonctl import (
    CancelledError,
    HardwareError,
    InputError,
    LimitError,
    NoLightError,
    PoorFitError,
    StoreError,
)
from photonctl.control.recovery import Recovery, after_bench_failure, after_leaving_block
from photonctl.core.errors import NotDriftError

LEAVE, RELIGHT, PUT_BACK, SAFE = Recovery
# For each failure: nothing moved; moved; and both again during an emergency stop.
ON_THE_BENCH = {
    InputError: (LEAVE, SAFE, LEAVE, SAFE),
    LimitError: (LEAVE, SAFE, LEAVE, SAFE),
    StoreError: (LEAVE, SAFE, LEAVE, SAFE),
    CancelledError: (RELIGHT, PUT_BACK, SAFE, SAFE),
    NotDriftError: (RELIGHT, PUT_BACK, SAFE, SAFE),
    PoorFitError: (SAFE,) * 4,
    HardwareError: (SAFE,) * 4,
    NoLightError: (SAFE,) * 4,
    ZeroDivisionError: (SAFE,) * 4,
    KeyboardInterrupt: (SAFE,) * 4,
    SystemExit: (SAFE,) * 4,
}


@pytest.mark.parametrize(("kind", "expected"), ON_THE_BENCH.items())
def test_a_failure_on_the_bench(kind, expected):
    cases = [(moved, halted) for halted in (False, True) for moved in (False, True)]
    assert tuple(after_bench_failure(kind(), *case) for case in cases) == expected


@pytest.mark.parametrize(
    ("failure", "expected"),
    [
        (None, LEAVE),
        (SystemExit(0), LEAVE),
        (InputError(), LEAVE),
        (SystemExit(1), SAFE),
        (ValueError(), SAFE),
        (KeyboardInterrupt(), SAFE),
    ],
)
def test_leaving_a_block_of_the_users(failure, expected):
    assert after_leaving_block(failure) is expected
