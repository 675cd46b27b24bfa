"""Runs trials in other processes.

The standard pools do not fit: `multiprocessing.Pool` waits for ever for a worker that was killed, and
`ProcessPoolExecutor` cannot stop one that is busy. Here each worker has a pipe of its own and shares no lock.
"""

import multiprocessing
import os
import signal
import sys
import time
import traceback
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from multiprocessing import resource_tracker
from multiprocessing.connection import Connection, wait
from typing import Any, TypeVar

from threadpoolctl import threadpool_limits

from photonctl.core.errors import PhotonctlError
from photonctl.core.logs import configure_logs
from photonctl.core.signals import interrupts_deferred

Task = TypeVar("Task")
Result = TypeVar("Result")

_MOST_WORKERS = 60
"""Windows cannot wait on more than 63 handles."""
_POLL_S = 0.2
"""On Windows, Ctrl-C is seen only between waits."""
_SILENCE_TIMEOUT_S = 3600.0
_EXIT_TIMEOUT_S = 10.0


def usable_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def map_in_processes(
    function: Callable[[Task], Result], tasks: Sequence[Task], jobs: int, on_done: Callable[[Task], None]
) -> list[Result]:
    """The results, in the order of the tasks. However it ends, no worker is left."""
    results: dict[int, Result] = {}
    waiting = iter(range(len(tasks)))
    busy: dict[Any, int] = {}

    def give_next(pipe: Any) -> None:
        if (index := next(waiting, None)) is not None:
            busy[pipe] = index
            pipe.send(tasks[index])

    with _workers(function, min(jobs, len(tasks), _MOST_WORKERS)) as pipes:
        try:
            for pipe in pipes:
                give_next(pipe)
            while busy:
                pipe = _next_to_answer(list(busy))
                index = busy.pop(pipe)
                (result, failure) = pipe.recv()
                if failure is not None:
                    raise PhotonctlError(f"{tasks[index]} failed:\n{failure}")
                results[index] = result
                give_next(pipe)
                on_done(tasks[index])
        except (EOFError, ConnectionError):
            raise PhotonctlError("a worker process died; if memory ran out, use fewer --jobs") from None
    return [results[index] for index in range(len(tasks))]


def _next_to_answer(pipes: list[Any]) -> Any:
    deadline_s = time.monotonic() + _SILENCE_TIMEOUT_S
    while not (ready := wait(pipes, _POLL_S)):
        if time.monotonic() > deadline_s:
            raise PhotonctlError(f"no worker process has answered for {_SILENCE_TIMEOUT_S:g} s")
    return ready[0]


@contextmanager
def _workers(function: Callable[[Any], object], count: int) -> Iterator[list[Any]]:
    context = multiprocessing.get_context("spawn")
    processes = []
    pipes = []
    try:
        with interrupts_deferred(), _children_born_deaf():
            for _ in range(count):
                ours, theirs = context.Pipe()
                pipes.append(ours)
                with theirs:
                    process = context.Process(target=_serve, args=(function, theirs), daemon=True)
                    process.start()
                processes.append(process)
        yield pipes
    finally:
        with interrupts_deferred():
            for process in processes:
                process.kill()
            for process in processes:
                process.join(_EXIT_TIMEOUT_S)
            for pipe in pipes:
                pipe.close()


@contextmanager
def _children_born_deaf() -> Iterator[None]:
    """A terminal sends Ctrl-C to the workers too, and one that is still importing would print a traceback."""
    if sys.platform == "win32":
        yield
        return
    # Left to start with the first worker, the tracker would unblock the signal.
    resource_tracker.ensure_running()
    blocked = signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGINT])
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, blocked)


def _serve(function: Callable[[Any], object], pipe: Connection) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    configure_logs()
    import scipy.linalg  # noqa: F401 (its BLAS must be loaded to be limited)

    # A closed pipe means that the parent has gone.
    with threadpool_limits(1), suppress(EOFError, ConnectionError):
        while True:
            task = pipe.recv()
            try:
                answer: tuple[object, str | None] = function(task), None
            except Exception:
                answer = None, traceback.format_exc()
            pipe.send(answer)
