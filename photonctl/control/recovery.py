"""What becomes of the chip after a failure. It is decided here, and carried out by the `Runner`."""

from enum import Enum

from photonctl.core.errors import (
    CancelledError,
    DrivesChangedError,
    InputError,
    NotDriftError,
    OpticsUnreachableError,
    PhotonctlError,
    StoreError,
)


class Recovery(Enum):
    LEAVE = "leave the chip as it is"
    RELIGHT = "leave the heaters, and light the input that was asked for again"
    PUT_BACK = "put back what was found on the chip"
    MAKE_SAFE = "turn the heaters and the light off"


def after_bench_failure(failure: BaseException, moved: bool, halted: bool) -> Recovery:
    """For a failure while the bench is in use. `moved` is whether this use has written any drive."""
    if isinstance(failure, CancelledError | NotDriftError) and not halted:
        return Recovery.PUT_BACK if moved else Recovery.RELIGHT
    if (
        isinstance(failure, InputError | StoreError | OpticsUnreachableError | DrivesChangedError)
        and not moved
    ):
        return Recovery.LEAVE
    return Recovery.MAKE_SAFE


def after_leaving_block(failure: BaseException | None) -> Recovery:
    """For the user's own code. Errors of ours have left the chip as it should be already."""
    exits_well = isinstance(failure, SystemExit) and not failure.code
    if failure is None or exits_well or isinstance(failure, PhotonctlError):
        return Recovery.LEAVE
    return Recovery.MAKE_SAFE
