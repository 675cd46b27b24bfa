import math
import multiprocessing
import os
import time

import pytest
from threadpoolctl import threadpool_info

from photonctl.core.errors import PhotonctlError
from photonctl.reproduce.workers import map_in_processes


def ignore(task):
    pass


def blas_threads(task):
    return [library["num_threads"] for library in threadpool_info()]


@pytest.fixture(autouse=True)
def _no_worker_is_left():
    yield
    assert multiprocessing.active_children() == []


def test_results_keep_the_order_of_the_tasks():
    done = []
    assert map_in_processes(math.isqrt, [n**2 for n in range(50)], 2, done.append) == list(range(50))
    assert sorted(done) == [n**2 for n in range(50)]


def test_a_worker_has_one_blas_thread(monkeypatch):
    monkeypatch.setenv("OPENBLAS_NUM_THREADS", "2")
    (threads,) = map_in_processes(blas_threads, [0], 8, ignore)
    assert set(threads) == {1}


def test_a_task_that_fails_is_named():
    with pytest.raises(PhotonctlError, match=r"(?s)-4 failed.*ValueError"):
        map_in_processes(math.isqrt, [1, -4, 9], 1, ignore)


def test_a_worker_that_dies_is_reported():
    with pytest.raises(PhotonctlError, match="died"):
        map_in_processes(os._exit, [1], 1, ignore)


def test_an_interrupt_does_not_wait_for_a_busy_worker():
    def interrupt(task):
        raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        map_in_processes(time.sleep, [10_000, 0], 2, interrupt)
