"""What the daemon's poll finds on an emulated rack that has changed behind its back."""

import pytest
from structlog.testing import capture_logs

from photonctl.config.hold_spec import HoldSpec
from photonctl.core.clock import VirtualClock
from photonctl.daemon.http.metrics import PrometheusMetrics
from photonctl.daemon.service import Service
from photonctl.daemon.work.bench_monitor import CHECK_INTERVAL_S
from photonctl.daemon.work.jobs import JOB_REQUEST
from photonctl.sim_backend.emulators.faults import Fault
from tests.support.accident_lab import AccidentLab


class Polled:
    def __init__(self, lab, service, clock):
        self.lab, self.service, self.clock = lab, service, clock

    def do(self, kind, **fields):
        job = self.service.submit(JOB_REQUEST.validate_python({"kind": kind, **fields}))
        self.settle()
        return self.service.queue.get(job.id)

    def settle(self):
        assert any(self.service.worker.step() > 0 for _ in range(100))

    def poll(self):
        self.clock.sleep(CHECK_INTERVAL_S)
        self.settle()
        return self.service.status()


@pytest.fixture
def daemon():
    clock = VirtualClock()
    with AccidentLab() as lab, Service(lab.chip(), lab.store, clock=clock) as service:
        polled = Polled(lab, service, clock)
        assert polled.do("program", target="haar:1", refine=1).state == "done"
        assert polled.poll().model.changes == []
        yield polled


@pytest.mark.parametrize(
    ("kind", "instrument", "there", "back", "told"),
    [
        ("knob", "laser", 1560, 1550, "the laser is at 1560 nm, and the model was fitted at 1550 nm"),
        ("set-point", "tec", 45, 25, "the chip is at 45.0 °C, and the model was fitted at 25.0 °C"),
    ],
)
def test_a_changed_condition_is_named_with_no_job(daemon, kind, instrument, there, back, told):
    daemon.lab.rack.inject(Fault(kind, instrument, value=there))
    with capture_logs() as logs:
        daemon.poll()
        model = daemon.poll().model
    assert (model.changes, model.doubt) == ([told], told)
    assert [line["reason"] for line in logs if line["event"] == "conditions_changed"] == [told]
    assert b"photonctl_model_in_doubt 1.0" in PrometheusMetrics(daemon.service).text()
    assert daemon.lab.rack.drives().any()

    daemon.lab.rack.inject(Fault(kind, instrument, value=back))
    model = daemon.poll().model
    assert (model.changes, model.doubt) == ([], None)


def test_a_reading_is_shown_through_polls_until_the_chip_changes(daemon):
    last_read = daemon.service.worker.last_read
    for change in ({"kind": "set", "drives": {"screen0": 1}}, {"kind": "off"}, {"kind": "light", "input": 0}):
        powers = daemon.do("read", input=1).result["powers"]
        daemon.poll()
        assert (last_read.reading.input, last_read.reading.powers) == (1, powers)
        daemon.do(**change)
        assert last_read.reading is None


def test_hold_leaves_a_laser_that_was_tuned_by_hand_as_it_is(daemon):
    daemon.service.set_hold(HoldSpec(interval_s=1, tolerance=0.1))
    daemon.lab.rack.inject(Fault("knob", "laser", value=1560))
    daemon.poll()
    status = daemon.poll()
    assert (status.hold.state, status.hold.probes) == ("alarm", 0)
    assert "the laser is at 1560 nm" in status.hold.message
    assert "the laser is at 1560 nm" in status.model.doubt

    daemon.lab.rack.inject(Fault("knob", "laser", value=1550))
    status = daemon.poll()
    assert (status.hold.state, status.hold.probes) == ("holding", 1)


def test_a_setting_that_a_probe_puts_right_is_logged(daemon):
    daemon.service.set_hold(HoldSpec(interval_s=1, tolerance=0.1))
    daemon.lab.rack.inject(Fault("power-knob", "laser", value=-3))
    with capture_logs() as logs:
        assert daemon.poll().hold.probes == 1
    (told,) = [line["what"] for line in logs if line["event"] == "setting_changed"]
    assert told.startswith("laser: the power")
