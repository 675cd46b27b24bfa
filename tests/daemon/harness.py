"""A daemon in the test's own process, on a simulated bench that can be made to stick or fail."""

import threading
from contextlib import ExitStack, contextmanager

import photonctl
from photonctl.daemon.http.server import ListenAddress, serving
from photonctl.daemon.service import Service
from photonctl.daemon.work.jobs import JOB_REQUEST
from photonctl.protocol.tokens import Tokens
from tests.support.daemon_process import READ_TOKEN, TOKEN, chip_document, connect


class TrickyBench:
    """`before[name]` is called before each use of that method, and `calls` lists the uses."""

    def __init__(self, inner):
        self.inner, self.before, self.calls, self.problems = inner, {}, [], {"dac": None, "laser": None}

    def health(self):
        return dict(self.problems)

    def __getattr__(self, name):
        member = getattr(self.inner, name)

        def call(*arguments):
            self.calls.append(name)
            self.before.get(name, lambda: None)()
            return member(*arguments)

        return call if callable(member) else member

    def fail(self, name, failure):
        def fail():
            raise failure

        self.before[name] = fail

    @contextmanager
    def stuck(self, name):
        """That method blocks until the block ends. Gives an event that is set once it does."""
        reached, freed = threading.Event(), threading.Event()
        self.before[name] = lambda: (reached.set(), freed.wait(120))
        try:
            yield reached
        finally:
            del self.before[name]
            freed.set()

    @property
    def heated(self):
        return bool(self.inner.truth.drives.any())


class Lab(ExitStack):
    """Either `step` its worker by hand on the virtual clock, or `serve` it with threads and a real port."""

    def __init__(self, store, effects=None, **description):
        super().__init__()
        self.store, self.chip = store, photonctl.chip_from_dict(chip_document(**description))
        self.bench = TrickyBench(photonctl.simulated_bench(self.chip, seed=1, **(effects or {})))
        self.clock = self.bench.clock

    def open(self):
        """Again after `close`, this is a restart: the bench stays as it was."""
        self.service = self.enter_context(Service(self.chip, self.store, self.bench, self.clock))
        self.step()
        return self

    def serve(self, address=None):
        address = address or ListenAddress()
        self.service = self.enter_context(Service(self.chip, self.store, self.bench))
        self.service.start()
        listener = self.enter_context(address.listen())
        self.enter_context(serving(self.service, Tokens(TOKEN, READ_TOKEN), address, listener))
        self.url = address.url(listener)
        self.http = self.enter_context(connect(self.url))
        return self

    @property
    def status(self):
        return self.service.status()

    def submit(self, kind, key=None, **fields):
        return self.service.submit(JOB_REQUEST.validate_python({"kind": kind, **fields}), key).id

    def job(self, job_id):
        return self.service.queue.get(job_id)

    def do(self, kind, **fields):
        job_id = self.submit(kind, **fields)
        self.step()
        return self.job(job_id)

    def step(self):
        """Until there is nothing to do for now. Gives the time until there is."""
        for _ in range(1000):
            if (rest_s := self.service.worker.step()) > 0:
                return rest_s
        raise AssertionError("the worker never rests")

    def pass_time(self, duration_s):
        end_s = self.clock.now_s() + duration_s
        while self.clock.now_s() < end_s:
            self.clock.sleep(min(self.step(), end_s - self.clock.now_s()) + 1e-9)
        self.step()
