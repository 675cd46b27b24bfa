"""A sequence through a daemon: each way in which it ends, and calls that come out of turn."""

import sys
from contextlib import suppress

import numpy as np
import pytest

import photonctl
from photonctl import CancelledError, Client, HardwareError, InputError, LimitError
from photonctl.client import playback, renewing
from tests.support.daemon_process import TOKEN, ended, submit, until

ROWS = np.random.default_rng(0).uniform(1, 6, (4, 4))


@pytest.fixture
def lab(make_lab):
    return make_lab(ports=2).serve()


@pytest.fixture
def client(lab):
    """With no `with` block, so that only the loop can make the chip safe."""
    opened = Client(lab.url, TOKEN)
    yield opened
    opened.close()


def is_at(lab, drives):
    return np.allclose(lab.bench.inner.truth.drives, drives, atol=1e-3)


def start(lab, steps=None):
    """As a program that speaks HTTP itself. Gives the function that makes a call."""
    job_id = submit(lab.http, "sequence", steps=steps or len(ROWS))
    until(lambda: lab.job(job_id).state == "running")
    return lambda kind, **keys: lab.http.post(
        f"/api/v1/jobs/{job_id}/calls", json={"kind": kind, **keys}
    ).json()


def test_each_setting_is_on_while_the_body_runs_and_other_jobs_wait(client, lab, monkeypatch):
    monkeypatch.setattr(playback, "_DRIVES_PER_CALL", 12)
    steps = client.sequence(ROWS)
    assert lab.service.queue.newest(1) == []
    for step in steps:
        assert is_at(lab, ROWS[step.index])
        expected = lab.bench.inner.truth.matrix()[:, 1]
        np.testing.assert_allclose(abs(client.read(1)), abs(expected), atol=0.15)
        assert client.status()["progress"]["stage"] == f"step {step.index + 1} of 4"
        waiting = submit(lab.http, "light", input=0)
        assert lab.job(2).state == "queued"
    assert (steps.run.kind, steps.run.state, steps.run.settings, steps.run.reads) == (
        "sequence",
        "done",
        4,
        4,
    )
    np.testing.assert_array_equal(lab.service.controller.store.steps(steps.run.id), ROWS)
    assert ended(lab.http, waiting)["state"] == "done"
    assert (is_at(lab, ROWS[-1]), client.status()["run_id"]) == (True, steps.run.id)


def test_one_bad_setting_moves_nothing_whoever_sends_it(client, lab):
    rows = [*ROWS, ROWS[0] + 10]
    with pytest.raises(LimitError, match="step 4"):
        client.sequence(rows)
    call = start(lab, len(rows))
    call("settings", drives=np.array(rows).tolist())
    refusal = call("step", index=0)
    assert (refusal["failure"], refusal["message"][:6]) == ("LimitError", "step 4")
    assert call("end")["ended"]["state"] == "done"
    assert "set_drives" not in lab.bench.calls


def test_calls_out_of_turn_are_refused_and_repeats_change_nothing(lab):
    call = start(lab)
    first, rest = ROWS[:2].tolist(), ROWS[2:].tolist()
    assert "out of turn" in call("settings", first=2, drives=rest)["message"]
    assert "needs 4 drives" in call("settings", drives=[[1, 2]])["message"]
    assert call("settings", drives=first) == call("settings", drives=first)
    assert "only 2 of the 4" in call("step", index=0)["message"]
    assert "out of turn" in call("settings", first=2, drives=rest + rest)["message"]
    call("settings", first=2, drives=rest)
    assert "out of turn" in call("step", index=1)["message"]
    assert (
        "does not fit" in call("step", index=0, target={"target": {"real": [[1]], "imag": [[0]]}})["message"]
    )
    assert not lab.bench.heated
    assert call("step", index=0) == call("step", index=0)
    assert call("end")["ended"]["result"]["settings"] == 1
    assert call("step", index=1)["ended"]["state"] == "done"
    assert is_at(lab, ROWS[0])
    assert lab.http.post("/api/v1/jobs", json={"kind": "sequence", "steps": 10**8}).status_code == 422


def leave_by_break(client):
    for _ in client.sequence(ROWS):
        break


def leave_by_bad_input(client):
    for _ in client.sequence(ROWS):
        client.read(9)


def leave_by_mistake(client):
    for step in client.sequence(ROWS):
        _ = 1 / step.index


def leave_by_interrupt(client):
    for _ in client.sequence(ROWS):
        raise KeyboardInterrupt


def leave_block_by_exit(client):
    with client.sequence(ROWS) as steps:
        playing = iter(steps)
        next(playing)
        sys.exit(1)


def leave_client_by_mistake(client):
    with client:
        playing = iter(client.sequence(ROWS))
        _ = 1 / next(playing).index


def test_leaving_the_loop_follows_the_rules_of_a_with_block(client, lab):
    stays = (leave_by_break, leave_by_bad_input)
    for leave in (*stays, leave_by_mistake, leave_by_interrupt, leave_block_by_exit, leave_client_by_mistake):
        with suppress(InputError, ZeroDivisionError, KeyboardInterrupt, SystemExit):
            leave(client)
        state = lab.service.queue.newest(1)[0].state
        assert (state, lab.bench.heated) == (("done", True) if leave in stays else ("cancelled", False)), (
            leave
        )
        assert lab.status.message is None


def test_an_exception_in_a_comprehension_makes_the_chip_safe(client, lab, monkeypatch):
    monkeypatch.setattr(renewing, "_LONGEST_RENEWAL_S", 0.01)
    with pytest.raises(ZeroDivisionError) as kept:
        _ = [1 / (1 - step.index) for step in client.sequence(ROWS)]
    assert ended(lab.http, 1)["state"] == "cancelled", kept
    assert not lab.bench.heated


def test_a_client_that_vanishes_loses_the_bench(lab):
    call = start(lab)
    call("settings", drives=ROWS.tolist())
    call("step", index=0)
    waiting = submit(lab.http, "light", input=None)
    assert lab.bench.heated
    lab.http.put("/api/v1/jobs/1/lease", json={"duration_s": 0.01}).raise_for_status()
    assert ended(lab.http, waiting)["state"] == "done"
    assert "the heaters are off: its client was silent" in call("step", index=1)["ended"]["message"]
    assert (lab.bench.heated, lab.service.controller.store.run(1).state) == (False, "failed")
    assert lab.http.put("/api/v1/jobs/1/lease", json={"duration_s": 9}).status_code == 404


def test_the_client_renews_its_lease_while_the_body_runs(client, lab, monkeypatch):
    monkeypatch.setattr(renewing, "_LONGEST_RENEWAL_S", 0.01)
    calls = lab.service.worker.calls
    for _ in client.sequence(ROWS[:1]):
        calls.renew(1000)
        until(lambda: calls.lease_s == 60, 30)


def overheat(lab):
    lab.bench.fail("check_interlock", HardwareError("too hot"))
    lab.service.worker.monitor.due_s = 0.0


def unplug(lab):
    lab.bench.problems["dac"] = "no answer"
    lab.service.worker.monitor.due_s = 0.0


@pytest.mark.parametrize(
    ("accident", "raised", "words"),
    [
        (overheat, HardwareError, "too hot"),
        (unplug, HardwareError, "dac: no answer"),
        (lambda lab: lab.service.stop(), CancelledError, "emergency stop"),
    ],
)
def test_the_daemon_watches_while_the_body_runs(client, lab, accident, raised, words):
    def play():
        for _ in client.sequence(ROWS[:1]):
            accident(lab)
            until(lambda: not lab.bench.heated, 30)

    with pytest.raises(raised, match=words):
        play()
    assert lab.status.state in ("paused", "stopped")


def test_a_cancel_puts_back_what_was_there(client, lab):
    def play():
        for _ in client.sequence(ROWS):
            ended(lab.http, client.cancel(2)["id"])

    client.set(ROWS[3])
    with pytest.raises(CancelledError):
        play()
    assert is_at(lab, ROWS[3])


def test_no_step_follows_a_verb_that_took_the_chip(client, lab):
    def play(other):
        for _ in client.sequence(ROWS):
            other()

    for other, drives in [(lambda: client.set(ROWS[3]), ROWS[3]), (client.off, 0)]:
        with pytest.raises(InputError, match="is over"):
            play(other)
        assert is_at(lab, drives)


def test_planned_runs_keep_their_targets(client, lab):
    client.characterize()
    with photonctl.Controller(lab.chip, lab.bench, lab.store) as planner:
        plans = [*planner.plan(["haar:1", "route:0=1"]), *planner.plan([[0.5]], embed=True)]
    for step in client.sequence(plans):
        assert client.status()["target_label"] == step.planned.target_label
        run = client.verify()
        assert (run.aim, run.scale, run.error < 0.05) == (step.planned.aim, step.planned.scale, True)
