"""The three ways to use a rack, each taking the campaign's verbs and giving a command's `Outcome`."""

import json
import threading
import traceback
from contextlib import ExitStack

import numpy as np

from photonctl import Client, Controller, PhotonctlError
from photonctl.config.hold_spec import HoldSpec
from photonctl.core.clock import VirtualClock
from photonctl.daemon.http.server import ListenAddress, serving
from photonctl.daemon.service import Service
from photonctl.daemon.work.bench_monitor import CHECK_INTERVAL_S
from photonctl.protocol.tokens import Tokens
from tests.support.accident_lab import PORTS, Outcome
from tests.support.daemon_process import READ_TOKEN, TOKEN

TOLERANCE = 0.1
_SWEEP_POINTS = 4


class Order:
    """A verb with its arguments, drawn once for any front."""

    def __init__(self, verb, chance, heaters, on_step):
        """`on_step` is the body of a sequence."""
        self.verb = verb
        self.on_step = on_step
        self.target = f"haar:{chance.randrange(1000)}"
        self.port = chance.randrange(PORTS)
        if verb == "same":
            self.target = None
        if verb == "route":
            self.target = "route:{}={},{}={}".format(
                *np.ravel([chance.sample(range(PORTS), 2) for _ in "io"], "F")
            )
        if verb in ("set", "phase", "sweep", "rows"):
            self.heater = chance.choice(heaters)
            self.value = round(chance.uniform(1, 5), 2)


class CommandLine(ExitStack):
    """A new program for each verb."""

    def __init__(self, lab):
        super().__init__()
        self.lab = lab

    def get_ready(self):
        pass

    def do(self, order, **streams):
        aim = ("--target", order.target, "--tolerance", TOLERANCE)
        match order.verb:
            case "program" | "same" | "route":
                words = ("program", *aim)
            case "refine":
                words = ("program", *aim, "--refine", 1)
            case "calibrate":
                words = ("calibrate", *aim)
            case "update":
                words = ("characterize", "--update")
            case "light" | "read":
                words = (order.verb, "--input", order.port)
            case "set" | "phase":
                words = ("set", f"{order.heater}={order.value}{'V' if order.verb == 'set' else 'rad'}")
            case "sweep":
                words = ("sweep", order.heater, "--to", "5V", "--points", _SWEEP_POINTS)
            case verb:
                words = (verb,)
        return self.lab.run(*words, "--json", **streams)


class OpenController(CommandLine):
    """One controller for the whole sequence, as in a notebook."""

    def __enter__(self):
        self.controller = self.enter_context(Controller(self.lab.chip(), store=self.lab.store))
        return self

    def do(self, order):
        return _outcome(self.controller, order)


class Daemon(CommandLine):
    """A client over HTTP. The worker is stepped from here, so that it polls and probes only when told to."""

    def __enter__(self):
        self.clock = VirtualClock()
        self.service = self.enter_context(Service(self.lab.chip(), self.lab.store, clock=self.clock))
        address = ListenAddress(port=0)
        listener = self.enter_context(address.listen())
        self.enter_context(serving(self.service, Tokens(TOKEN, READ_TOKEN), address, listener))
        self.client = self.enter_context(Client(address.url(listener), TOKEN))
        return self

    def get_ready(self):
        """As a person would after a fault: wait for the bench to be back, and resume."""
        service = self.service
        for _ in range(10):
            self._work()
            if service.worker.monitor.state == "ok":
                return service.resume()
            self.clock.sleep(service.worker.monitor.due_s - self.clock.now_s())
        raise AssertionError(f"the bench does not come back: {service.status().bench.message}")

    def do(self, order):
        if order.verb in ("status", "hold"):
            return self._watch(order.verb == "hold")
        outcomes = []
        asking = threading.Thread(target=lambda: outcomes.append(_outcome(self.client, order)), daemon=True)
        asking.start()
        while asking.is_alive():
            self._work()
            asking.join(0.005)
        self._work()
        bench = self.service.status().bench
        warning = "MAY STILL BE ON" if bench.state == "fault" and bench.heaters != "off" else ""
        return outcomes[0]._replace(errors=outcomes[0].errors + warning)

    def stop(self):
        self.service.stop()

    def _watch(self, holds):
        self.service.set_hold(HoldSpec(enabled=holds, interval_s=1, tolerance=TOLERANCE))
        self.clock.sleep(CHECK_INTERVAL_S)
        self._work()
        status = self.service.status()
        self.service.set_hold(HoldSpec(enabled=False))
        facts = status.bench.model_dump(mode="json") | {"run_id": status.run_id, "hold": status.hold.state}
        has_failed = status.bench.state != "ok" or status.state in ("paused", "stopped")
        warning = "MAY STILL BE ON" if has_failed and status.bench.heaters != "off" else ""
        return Outcome(3 * has_failed, json.dumps(facts), warning)

    def _work(self):
        while self.service.worker.step() <= 0:
            pass


def _outcome(lab, order):
    try:
        result = _call(lab, order)
    except (PhotonctlError, KeyboardInterrupt) as failure:
        said = "\n".join([str(failure), *getattr(failure, "__notes__", [])])
        return Outcome(getattr(failure, "exit_status", 130), "", said)
    except Exception:
        return Outcome(1, "", traceback.format_exc())
    return (
        Outcome(3 * bool(result["problem"]), json.dumps(result), "")
        if order.verb == "status"
        else Outcome(0, "", "")
    )


def _call(lab, order):
    """`lab` is a `Controller` or a `Client`."""
    match order.verb:
        case "program" | "same" | "route":
            return lab.program(order.target)
        case "refine":
            return lab.program(order.target, refine=1)
        case "calibrate":
            return lab.calibrate(order.target)
        case "light" | "read":
            return getattr(lab, order.verb)(order.port)
        case "set":
            return lab.set(drives={order.heater: order.value})
        case "phase":
            return lab.set(phases_rad={order.heater: order.value})
        case "sweep":
            return lab.sweep(order.heater, drives=np.linspace(0, 5, _SWEEP_POINTS))
        case "sequence" | "rows":
            return _play(lab, order)
    return getattr(lab, {"measure": "verify", "update": "update_model"}.get(order.verb, order.verb))()


def _play(lab, order):
    """In `rows` one heater moves and the others stay on, so that a reset does not mend itself."""
    if order.verb == "rows":
        settings = np.full((3, PORTS * PORTS), order.value)
        settings[:, order.port] += np.arange(3)
    else:
        settings = np.random.default_rng(order.port).uniform(1, 9, (3, PORTS * PORTS))
    for step in lab.sequence(settings):
        order.on_step(step)
