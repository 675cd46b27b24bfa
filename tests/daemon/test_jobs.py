"""The queue, cancelling, leases, faults and restarts, with the worker stepped by hand."""

import numpy as np
import pytest

from photonctl import Controller
from photonctl.core.errors import InputError, InstrumentError, StoreError
from photonctl.daemon.service import Service
from photonctl.daemon.work import job_store, queue
from photonctl.protocol.refusals import NotFoundError, QueueFullError, RefusedError
from photonctl.runs.store import Store

LOST = InstrumentError("laser", "POW?", "no answer")


def test_jobs_of_every_kind_run_in_order(lab):
    job_ids = [
        lab.submit("characterize"),
        lab.submit("calibrate", target="haar:1"),
        lab.submit("program", target="dft", refine=1),
        lab.submit("measure"),
        lab.submit("restore", run_id=2),
        lab.submit("characterize", update=True),
        lab.submit("characterize", refit=1),
        lab.submit("correct"),
    ]
    lab.step()
    results = [lab.job(job_id).result for job_id in job_ids]
    assert [result["id"] for result in results] == list(range(1, 9))
    assert [result["target_label"] for result in results[1:5]] == ["haar:1", "dft", "dft", "haar:1"]
    assert all(result["error"] < 0.03 and result["reads"] > 0 for result in results[:5])
    assert (lab.status.target_label, lab.status.bench.heaters) == ("haar:1", "on")
    assert lab.do("off").state == "done"
    assert (lab.status.target_label, lab.status.bench.heaters, lab.bench.heated) == (None, "off", False)


def test_a_measurement_against_another_target_is_not_the_chips_error(lab):
    lab.do("program", target="haar:1")
    assert lab.do("measure", target="haar:2").result["error"] > 1
    assert lab.status.error < 0.03
    measured = lab.do("measure").result["error"]
    points = lab.service.job_store.history(10).points
    assert [(point.source, point.predicted) for point in points] == [("program", True), ("measure", False)]
    assert lab.status.error == points[-1].error == measured


def test_a_key_gives_the_same_job_even_after_a_restart(lab):
    first = lab.submit("program", "key", target="dft")
    assert lab.submit("program", "key", target="dft", refine=0) == first
    lab.step()
    lab.close()
    assert lab.open().submit("program", "key", target="dft") == first
    with pytest.raises(RefusedError, match="of another request"):
        lab.submit("program", "key", target="identity")
    assert len(lab.service.queue.newest(10)) == 1


def test_a_full_queue_refuses_new_jobs_but_not_a_retry(lab, monkeypatch):
    monkeypatch.setattr(queue, "MOST_QUEUED", 2)
    first, _ = lab.submit("measure", "key"), lab.submit("measure")
    with pytest.raises(QueueFullError):
        lab.submit("measure")
    assert lab.submit("measure", "key") == first


def test_a_job_that_fails_on_its_input_leaves_the_chip_and_the_queue_alone(lab):
    lab.do("program", target="dft")
    job = lab.do("restore", run_id=99)
    assert (job.state, job.failure) == ("failed", "InputError")
    assert "no run 99" in job.message
    assert (lab.status.state, lab.status.target_label, lab.bench.heated) == ("idle", "dft", True)


def test_a_cancelled_job_that_waited_never_runs(lab):
    job_id = lab.submit("calibrate", target="dft")
    assert lab.service.arbiter.cancel(job_id).state == "cancelled"
    lab.step()
    assert not lab.service.controller.store.runs()
    with pytest.raises(RefusedError, match="has ended already"):
        lab.service.arbiter.cancel(job_id)
    with pytest.raises(NotFoundError):
        lab.service.arbiter.cancel(2**70)


def test_cancel_puts_the_last_good_setting_back(lab):
    lab.do("program", target="dft")
    good, job_id = lab.bench.truth.drives.copy(), lab.submit("calibrate", target="haar:1")
    lab.bench.before["read_outputs"] = lambda: (
        np.array_equal(lab.bench.truth.drives, good) or lab.service.arbiter.cancel(job_id)
    )
    lab.step()
    assert lab.job(job_id).state == "cancelled"
    np.testing.assert_array_equal(lab.bench.truth.drives, good)
    assert (lab.status.state, lab.status.target_label) == ("idle", "dft")


def test_a_cancel_that_comes_too_late_spares_the_next_job(lab):
    late, following = lab.submit("off"), lab.submit("measure")
    lab.bench.before["make_safe"] = lambda: lab.service.arbiter.cancel(late)
    lab.step()
    assert [lab.job(job_id).state for job_id in (late, following)] == ["done", "done"]


def test_a_stop_during_a_jobs_last_write_still_ends_with_the_heaters_off(lab):
    lab.do("characterize")
    lab.bench.before["set_drives"] = lambda: lab.service.arbiter.stop("emergency stop")
    lab.do("program", target="dft")
    assert (lab.status.state, lab.status.target_label, lab.bench.heated) == ("stopped", None, False)
    assert lab.service.controller.session.records.programmed_run() is None


def test_nothing_touches_the_bench_until_a_lease_runs_out(make_lab):
    lab = make_lab(hold={"interval_s": 1}).open()
    lab.do("program", target="dft")
    lease, job_id = lab.service.arbiter.take_lease(100, "experiment"), lab.submit("measure")
    lab.bench.calls.clear()
    lab.pass_time(90)
    lab.service.arbiter.renew_lease(lease.id, 100)
    lab.pass_time(90)
    assert set(lab.bench.calls) == {"check_interlock", "read_conditions", "read_drives"}
    assert (lab.status.state, lab.job(job_id).state) == ("leased", "queued")
    with pytest.raises(RefusedError, match="leased to 'experiment' for another 10 s"):
        lab.service.arbiter.take_lease(1, "")
    lab.pass_time(11)
    assert lab.job(job_id).state == "done"
    with pytest.raises(NotFoundError, match="this lease is over"):
        lab.service.arbiter.end_lease(lease.id)


def test_overheating_turns_the_heaters_off_even_during_a_lease(lab):
    lab.do("program", target="dft")
    lab.service.arbiter.take_lease(1000, "")
    truth = lab.bench.truth
    truth.spec = truth.spec.model_copy(update={"ambient_c": 90.0})
    lab.pass_time(11)
    assert (lab.status.state, lab.status.lease, lab.bench.heated) == ("paused", None, False)


@pytest.mark.parametrize("failure", [LOST, RuntimeError("no answer")], ids=["ours", "foreign"])
def test_a_fault_fails_the_job_makes_the_bench_safe_and_pauses_the_queue(lab, failure):
    lab.do("program", target="dft")
    failing, waiting = lab.submit("measure"), lab.submit("restore")
    lab.bench.fail("set_input", failure)
    lab.step()
    assert lab.job(failing).state == "failed"
    assert "no answer" in lab.job(failing).message
    assert (lab.status.state, lab.status.bench.state, lab.bench.heated) == ("paused", "fault", False)
    lab.bench.before.clear()
    lab.pass_time(100)
    assert (lab.status.bench.state, lab.job(waiting).state) == ("ok", "queued")
    lab.service.resume()
    lab.step()
    assert lab.job(waiting).state == "done"


def test_no_light_pauses_the_queue_with_the_instruments_still_connected(make_lab):
    lab = make_lab(effects={"source_amplitude": 0}).open()
    assert lab.do("measure").failure == "NoLightError"
    assert (lab.status.state, lab.status.bench.state) == ("paused", "ok")


def test_a_lost_instrument_is_reported_and_tried_ever_less_often(lab):
    lab.do("program", target="dft")
    lab.bench.problems["laser"] = "no answer"
    lab.clock.sleep(10)
    waits_s = []
    for _ in range(8):
        waits_s.append(lab.step())
        lab.clock.sleep(waits_s[-1] + 1e-9)
    assert waits_s == pytest.approx([1, 2, 4, 8, 16, 32, 60, 60])
    assert [(one.name, one.ok) for one in lab.status.bench.instruments] == [("dac", True), ("laser", False)]
    assert not lab.bench.heated
    with pytest.raises(RefusedError, match="laser: no answer"):
        lab.service.resume()
    lab.bench.problems["laser"] = None
    lab.step()
    assert (lab.status.bench.state, lab.status.state) == ("ok", "paused")


def test_heaters_that_cannot_be_reached_are_not_called_off(lab):
    lab.do("program", target="dft")
    for name in ("make_safe", "read_drives", "check_interlock"):
        lab.bench.fail(name, LOST)
    lab.pass_time(30)
    assert (lab.status.bench.heaters, lab.bench.heated) == ("unknown", True)
    lab.bench.before.clear()
    lab.pass_time(60)
    assert (lab.status.bench.heaters, lab.bench.heated) == ("off", False)


def test_after_a_crash_the_bench_is_made_safe_and_nothing_starts(lab):
    lab.do("program", target="dft")
    running, waiting = lab.submit("calibrate", target="haar:1"), lab.submit("restore")
    lab.service.queue.change(running, state="running")
    lab.service.queue.save(running)
    lab.close()
    assert lab.bench.heated
    lab.open().pass_time(100)
    assert [lab.job(job_id).state for job_id in (running, waiting)] == ["interrupted", "queued"]
    assert (lab.status.state, lab.bench.heated) == ("paused", False)
    lab.service.resume()
    lab.step()
    assert (lab.job(running).state, lab.status.target_label) == ("interrupted", "dft")


def test_a_chip_that_a_command_left_programmed_stays_so(make_lab):
    lab = make_lab(hold={})
    with Controller(lab.chip, lab.bench, lab.store) as controller:
        controller.program("dft")
    status = lab.open().status
    assert (status.target_label, status.hold.state, lab.bench.heated) == ("dft", "holding", True)


def test_a_setting_that_the_dac_has_lost_is_not_held(make_lab):
    lab = make_lab(hold={"fallback": "characterize"})
    with Controller(lab.chip, lab.bench, lab.store) as controller:
        controller.program("dft")
    lab.bench.make_safe()
    lab.open().pass_time(100)
    assert (lab.status.target_label, lab.status.hold.state, lab.bench.heated) == (None, "waiting", False)
    assert lab.do("correct").failure == "InputError"


def test_jobs_left_for_one_chip_never_run_on_another(lab, make_lab):
    job_id = lab.submit("program", target="dft")
    lab.close()
    other = make_lab(name="another").open()
    assert (other.status.state, other.status.queued, other.service.queue.newest(10)) == ("idle", 0, [])
    with pytest.raises(NotFoundError):
        other.job(job_id)


def test_a_second_daemon_on_one_store_is_refused(lab):
    with pytest.raises(InputError, match="a daemon is serving the store"):
        Service(lab.chip, lab.store, lab.bench)


def test_jobs_of_a_later_format_are_refused(lab):
    lab.close()
    with Store(lab.store) as store:
        store.rows("UPDATE daemon_format SET version = version + 1")
    with pytest.raises(StoreError, match="upgrade it"):
        lab.open()


def test_a_full_disk_fails_the_job_and_damages_nothing(lab):
    good = lab.do("program", target="dft").result
    failing, waiting = lab.submit("characterize"), lab.submit("restore")
    stores = (lab.service.controller.store, lab.service.job_store._store)
    for store in stores:
        store.rows("PRAGMA max_page_count = 1")
    lab.step()
    assert (lab.job(failing).state, lab.job(failing).failure) == ("failed", "StoreError")
    assert "disk is full" in lab.job(failing).message
    assert (lab.status.state, lab.job(waiting).state) == ("paused", "queued")
    for store in stores:
        store.rows("PRAGMA max_page_count = 1000000")
    lab.service.resume()
    lab.step()
    assert lab.job(waiting).result["error"] < 0.03
    assert stores[0].run(good["id"]).summary() == good
    assert stores[0].rows("PRAGMA integrity_check") == [("ok",)]


def test_an_end_that_the_disk_refused_is_shown_and_saved_later(lab):
    job_id, store = lab.submit("measure"), lab.service.job_store._store
    store.rows("PRAGMA query_only = ON")
    lab.step()
    assert (lab.job(job_id).state, lab.service.job_store.job(job_id).state) == ("failed", "queued")
    with pytest.raises(StoreError):
        lab.submit("measure")
    store.rows("PRAGMA query_only = OFF")
    lab.pass_time(11)
    assert [job.state for job in lab.service.job_store.ended_jobs(10)] == ["failed"]


def test_the_history_keeps_only_the_newest_points(make_lab, monkeypatch):
    monkeypatch.setattr(job_store, "MOST_POINTS", 5)
    lab = make_lab(hold={"interval_s": 1}).open()
    lab.do("program", target="dft")
    lab.pass_time(20)
    points = lab.service.job_store.history(100).points
    assert [point.source for point in points] == 5 * ["probe"]
    assert points[-1].error == lab.status.error
