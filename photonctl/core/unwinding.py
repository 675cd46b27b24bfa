"""Whether a `for` loop was left by an exception, or by `break` or `return`.

A `with` block is told so. An iterator is only dropped, in either case, so this looks at the frame that drops
it. It relies on CPython's frames and opcodes, and the tests try each way out of a loop.
"""

import dis
import gc
import inspect
from collections.abc import Iterator
from types import FrameType, TracebackType

from photonctl.core.errors import PhotonctlError

_AT_YIELD = ("YIELD_VALUE", "RESUME")
_RETURNING = ("RETURN_VALUE", "RETURN_CONST")
_LEAVING_LOOP = ("POP_TOP", "POP_ITER", "FOR_ITER", "END_FOR")
_RAISING = ("RAISE_VARARGS", "RERAISE")


class LoopLeftError(Exception):
    """Stands for the user's own exception, which cannot be got at while it is on its way."""

    def __init__(self) -> None:
        super().__init__("an exception left the loop")


def loop_frame(caller: FrameType | None) -> FrameType | None:
    """The frame with the loop's body, past generators that only hand steps on, as a progress bar's does."""
    while caller and caller.f_code.co_flags & inspect.CO_GENERATOR and caller.f_code.co_name != "<genexpr>":
        caller = caller.f_back
    return caller


def failure_unwinding(frame: FrameType | None) -> Exception | None:
    """For an iterator that is being dropped by `frame`: the exception that is passing through it, if any."""
    while frame is not None and _operation(frame) in _AT_YIELD:
        frame = frame.f_back
    if frame is None or _operation(frame) in _LEAVING_LOOP:
        return None
    traces = _traces_here(frame)
    return _named(traces) if traces or _operation(frame) in _RAISING else None


def has_ended(frame: FrameType) -> bool:
    """A frame is handed to the garbage collector when its code ends. Safe to ask from another thread."""
    return gc.is_tracked(frame)


def failure_that_ended(frame: FrameType) -> Exception | None:
    """A traceback keeps a comprehension's iterator alive, so that one is never dropped on the way."""
    if not has_ended(frame) or _operation(frame) in (*_RETURNING, *_AT_YIELD):
        return None
    return _named(_traces_here(frame))


def _operation(frame: FrameType) -> str:
    return dis.opname[frame.f_code.co_code[frame.f_lasti]]


def _traces_here(frame: FrameType) -> list[TracebackType]:
    found = (one for one in gc.get_referrers(frame) if isinstance(one, TracebackType))
    return [trace for trace in found if trace.tb_lasti == frame.f_lasti]


def _named(traces: list[TracebackType]) -> Exception:
    """The error itself if it is surely one of ours. Those passed our own handlers, and so can be found."""
    if len(traces) == 1:
        for one in gc.get_referrers(*_inwards(traces[0])):
            if isinstance(one, PhotonctlError):
                return one
    return LoopLeftError()


def _inwards(trace: TracebackType | None) -> Iterator[TracebackType]:
    while trace is not None:
        yield trace
        trace = trace.tb_next
