import io
import json
import threading

import numpy as np
import pytest
from prometheus_client.parser import text_string_to_metric_families

from photonctl import load_target
from photonctl.daemon.work import queue
from tests.support.daemon_process import ended, submit, until

EYE = np.eye(4).tolist()
ZERO = np.zeros((4, 4)).tolist()


def array(matrix):
    return np.array(matrix["real"]) + 1j * np.array(matrix["imag"])


def npy(values):
    buffer = io.BytesIO()
    np.save(buffer, values)
    return buffer.getvalue()


def test_bad_jobs_are_refused_with_the_cause_and_nothing_moves(served, tmp_path):
    path = tmp_path / "target.npy"
    path.write_bytes(npy(EYE))
    program = {"kind": "program", "target": "dft"}
    served.bench.calls.clear()
    for body, cause in [
        ({"kind": "explode"}, "explode"),
        ({"kind": "calibrate"}, "target"),
        ({**program, "target": str(path)}, "unknown target"),
        ({**program, "target": [str(path)]}, "list"),
        ({**program, "target": "haar:x"}, "seed"),
        ({**program, "target": "\ud800"}, "unicode"),
        ({**program, "target": np.eye(3).tolist()}, "4 ports"),
        ({**program, "target": np.ones((4, 4)).tolist()}, "unitary"),
        ({**program, "target": np.full((4, 4), np.nan).tolist()}, "finite"),
        ({**program, "target": [[1, 0], [0]]}, "matrix"),
        ({**program, "target": []}, "matrix"),
        ({**program, "target": {"real": EYE, "imag": ZERO[:1]}}, "one shape"),
        ({**program, "target": 7}, "target"),
        ({**program, "refine": -1}, "refine"),
        ({**program, "refine": True}, "refine"),
        ({**program, "inputs": [0, 0, 1, 2]}, "inputs"),
        ({**program, "metod": "ratio"}, "metod"),
        ({"kind": "calibrate", "target": [row[:2] for row in EYE]}, "columns"),
        ({"kind": "characterize", "resume": True, "update": True}, "only one"),
        ({"kind": "characterize", "max_reads": 500, "update": True}, "limits a new survey"),
        ([], "body"),
    ]:
        headers = {"Content-Type": "application/json"}
        answer = served.http.post("/api/v1/jobs", content=json.dumps(body), headers=headers)
        assert (answer.status_code, cause in answer.json()["detail"]) == (422, True), answer.text
    for text in ("{", "[" * 100_000, b"\xff"):
        assert served.http.post("/api/v1/jobs", content=text, headers=headers).status_code in (400, 422)
    answer = served.http.post("/api/v1/jobs", data={"kind": "measure"})
    assert "Content-Type" in answer.json()["detail"]
    assert served.http.get("/api/v1/jobs").json() == {"jobs": []}
    assert set(served.bench.calls) <= {"check_interlock"}


def test_refusals_have_their_own_statuses(served, monkeypatch):
    monkeypatch.setattr(queue, "MOST_QUEUED", 1)
    http, key = served.http, {"Idempotency-Key": "one"}
    http.post("/api/v1/stop")
    answers = [
        http.post("/api/v1/jobs", json={"kind": "measure"}, headers=key),
        http.post("/api/v1/jobs", json={"kind": "measure"}, headers=key),
        http.post("/api/v1/jobs", json={"kind": "off"}, headers=key),
        http.post("/api/v1/jobs", json={"kind": "off"}),
        http.get("/api/v1/jobs/2"),
        http.get("/api/v1/jobs/2/events"),
        http.get(f"/api/v1/runs/{2**70}"),
        http.post("/api/v1/lease", json={"duration_s": 1}),
        http.post("/api/v1/lease", json={"duration_s": 1e9}),
        http.put("/api/v1/hold", json={"interval_s": 0}),
    ]
    assert [answer.status_code for answer in answers] == [202, 202, 409, 429, 404, 404, 404, 409, 422, 422]
    http.post("/api/v1/jobs/1/cancel").raise_for_status()
    served.service.job_store._store.rows("PRAGMA query_only = ON")
    assert http.post("/api/v1/jobs", json={"kind": "off"}).status_code == 507


def test_an_uploaded_target_goes_to_the_chip_and_shows_in_the_setting(make_lab):
    lab = make_lab(
        effects={"dead_heaters": ["screen1"]}, heaters={"overrides": {"c0w2.phi": {"disabled": True}}}
    )
    http, target = lab.serve().http, load_target("haar:3", 4).matrix
    answer = http.post("/api/v1/targets", params={"name": "mine.npy"}, content=npy(target.round(3)))
    (given,) = answer.json()["targets"]
    job = ended(http, submit(http, "program", target=given, refine=1))
    assert job["target_label"] == "mine.npy"
    assert any("nearest unitary" in note for note in job["result"]["notes"])
    chip, setting = http.get("/api/v1/chip").json(), http.get("/api/v1/setting").json()
    np.testing.assert_allclose(array(setting["target"]), target, atol=2e-3)
    missed = np.linalg.norm(array(setting["measured"]) - array(setting["target"])) / 2
    assert missed == pytest.approx(job["result"]["error"])
    assert [heater["name"] for heater in chip["heaters"]] == list(lab.chip.heater_names)
    np.testing.assert_allclose(setting["drives"], lab.bench.truth.drives)
    assert sum(setting["power_mw"]) == pytest.approx(job["result"]["power_mw"], rel=1e-3)
    assert setting["faults"].items() >= {"screen1": "dead", "c0w2.phi": "disabled"}.items()
    assert http.post("/api/v1/targets", content=b"no matrix").status_code == 422


def test_events_follow_a_job_to_its_end(served):
    with served.bench.stuck("read_outputs") as reached:
        job_id = submit(served.http, "measure", target=EYE)
        assert reached.wait(60)
        answer = served.http.send(
            served.http.build_request("GET", f"/api/v1/jobs/{job_id}/events"), stream=True
        )
        events = (json.loads(line[5:]) for line in answer.iter_lines() if line.startswith("data:"))
        first = next(events)
    assert answer.headers["content-type"].startswith("text/event-stream")
    assert (first["state"], first["progress"]["expected_reads"]) == ("running", 5)
    *_, last = events
    assert (last["state"], last["result"]["reads"]) == ("done", 5)


def test_status_and_stop_answer_while_the_worker_is_stuck(served):
    http = served.http
    ended(http, submit(http, "program", target="dft"))
    with served.bench.stuck("read_outputs") as reached:
        stuck, waiting = submit(http, "measure"), submit(http, "restore")
        assert reached.wait(60)
        assert http.get("/api/v1/status").json()["job_id"] == stuck
        assert http.post("/api/v1/lease", json={"duration_s": 1}).status_code == 409
        assert http.post("/api/v1/stop").json()["state"] == "stopped"
        until(lambda: http.get("/api/v1/status").json()["bench"]["heaters"] == "off")
        assert not served.bench.heated
        assert http.post("/api/v1/resume").status_code == 409
    assert "emergency stop" in ended(http, stuck)["message"]
    assert (served.job(waiting).state, served.bench.heated) == ("queued", False)
    until(lambda: http.post("/api/v1/resume").is_success)
    assert ended(http, waiting)["state"] == "done"


def test_a_stop_that_a_stuck_dac_holds_up_says_that_the_heaters_are_on(served):
    ended(served.http, submit(served.http, "program", target="dft"))
    with served.bench.stuck("make_safe"):
        status = served.http.post("/api/v1/stop").json()
        assert (status["state"], status["bench"]["heaters"]) == ("stopped", "on")
    until(lambda: served.status.bench.heaters == "off")


def test_shutting_down_interrupts_the_job_and_turns_the_heaters_off(served):
    ended(served.http, submit(served.http, "program", target="dft"))
    reading = threading.Event()

    def read_until_cancelled():
        reading.set()
        # The daemon says "stopped" a moment before the run is told, and a short job can end in between.
        until(lambda: served.service.controller.session.bench.halted)

    served.bench.before["read_outputs"] = read_until_cancelled
    running = submit(served.http, "measure")
    waiting = submit(served.http, "measure")
    until(reading.is_set)
    served.close()
    assert not served.bench.heated
    served.open()
    assert [served.job(job_id).state for job_id in (running, waiting)] == ["interrupted", "queued"]


def test_hold_sees_a_simulated_chip_age_in_real_time(make_lab):
    lab = make_lab(hold={"interval_s": 0.1}).serve()
    ended(lab.http, submit(lab.http, "program", target="dft"))
    start_s, probes = lab.clock.now_s(), lab.status.hold.probes
    until(lambda: lab.status.hold.probes >= probes + 4)
    assert lab.clock.now_s() - start_s > 0.1
    assert lab.http.get("/api/v1/history?limit=2").json()["points"][-1]["source"] == "probe"


def test_metrics(served):
    result = ended(served.http, submit(served.http, "program", target="dft"))["result"]
    families = text_string_to_metric_families(served.http.get("/metrics").text)
    found = {(one.name, *one.labels.values()): one.value for family in families for one in family.samples}
    assert found["photonctl_error",] == result["error"]
    assert found["photonctl_jobs_total", "program", "done"] == found["photonctl_instrument_up", "dac"] == 1
    assert found["photonctl_heater_power_milliwatts",] == pytest.approx(result["power_mw"], rel=1e-3)
