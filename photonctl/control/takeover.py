"""A controller takes a rack over from an idle one of the same process, such as a notebook leaves behind."""

import threading
import weakref

from photonctl.control.bench_handle import BenchHandle
from photonctl.control.turns import Turns
from photonctl.core.errors import HardwareError

_WAIT_S = 2.0
"""For a look at the interlock that the other's watcher may be taking."""
_holders: weakref.WeakKeyDictionary[BenchHandle, weakref.ref[Turns]] = weakref.WeakKeyDictionary()


def allow(handle: BenchHandle, turns: Turns) -> None:
    _holders[handle] = weakref.ref(turns)


def forbid(handle: BenchHandle) -> None:
    """For a daemon, which is never idle. Others then meet its lock, as they would from another process."""
    _holders.pop(handle, None)


def take_over(handle: BenchHandle) -> None:
    """Have the others let go of this one's instruments. The outputs stay as they are."""
    for reference in _holders.keyrefs():
        other = reference()
        if other is None or not other.is_open or not other.addresses & handle.addresses:
            continue
        if (turns := _holders[other]()) is None:
            other.lend()
            continue
        with turns.if_free(_WAIT_S) as free:
            playing = turns.open_run
            if not free or (playing and playing.thread is not threading.current_thread()):
                raise HardwareError(
                    "the rack is in use by another controller of this program, which is at work"
                )
            turns.end_open_run("another controller took the rack over")
            other.lend()
