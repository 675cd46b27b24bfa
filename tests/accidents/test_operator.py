"""`status`, `light`, `hold`, `resume` and `lease`, and `--server` with another file."""

import sys
import threading
import time

import numpy as np
import pytest

from photonctl import Client, HardwareError, InputError, NoLightError, load_chip
from photonctl.daemon.service import Service
from photonctl.daemon.work.jobs import Program
from tests.daemon.harness import Lab
from tests.support.daemon_process import TOKEN, until, write_chip


@pytest.fixture
def served(tmp_path, monkeypatch):
    monkeypatch.setenv("PHOTONCTL_TOKEN", TOKEN)
    with Lab(tmp_path / "store", ports=2) as lab:
        yield lab.serve()


def test_status_without_a_daemon(programmed):
    writes = programmed.rack.drive_log.count
    status = programmed.run("status", "--json").json
    assert (status["heaters"], status["target_label"], status["predicted"]) == ("on", "haar:1", True)
    assert (20 < status["temperature_c"] < 30, status["on_since"] >= status["model"]["fitted"]) == (
        True,
        True,
    )
    assert "since" in programmed.run("status").output
    assert programmed.rack.drive_log.count == writes
    programmed.run("off")
    assert programmed.run("status", "--json").json["heaters"] == "off"


def test_light_lights_one_input_and_moves_no_heater(programmed):
    drives = programmed.rack.drives()
    assert programmed.run("light", "--input", 1).status == 0
    assert np.flatnonzero(programmed.rack._optics.chip.field).tolist() == [1]
    assert [programmed.run("light", "--input", port).status for port in (3, "x", "none")] == [2, 2, 0]
    assert (programmed.rack.laser_on(), np.array_equal(programmed.rack.drives(), drives)) == (False, True)


def test_the_chosen_input_is_lit_again_after_each_probe_and_no_light_leaves_a_gap(tmp_path):
    with Lab(tmp_path / "store", ports=2, hold={}) as lab:
        lab.open().do("program", target="dft")
        assert lab.do("light", input=0).state == "done"
        lab.pass_time(130)
        assert (lab.status.hold.probes > 1, lab.bench.truth.field.nonzero()[0].tolist()) == (True, [0])
        lab.bench.fail("read_outputs", NoLightError("no light"))
        lab.pass_time(60)
        history = lab.service.job_store.history(100)
        assert [gap.reason for gap in history.gaps] == ["no light"]
        assert history.points[-1].temperature_c == pytest.approx(lab.status.bench.temperature_c, abs=1)


def test_the_verbs_of_a_daemon(served, cli):
    def run(*words):
        return cli(words[0], "--server", served.url, *words[1:])

    assert run("program", "--target", "haar:1")[0] == 0
    assert run("calibrate", "--target", "dft", "--tolerance", 1e-9)[0] == 4
    assert "haar:1" in run("restore")[1]
    assert (run("correct")[0], run("light", "--input", 1)[0], run("hold", "--interval", 30)[0]) == (0, 0, 0)
    said = run("status")[1]
    assert all(words in said for words in ("on,", "since", "°C", "model fitted", "holding", "input 1"))
    assert (run("hold", "off")[0], served.status.hold.state) == (0, "off")
    assert run("lease", "--", sys.executable, "-c", "raise SystemExit(7)")[0] == 7
    stopper = threading.Thread(target=lambda: until(lambda: served.status.lease) and served.service.stop())
    stopper.start()
    assert run("lease", "--duration", 60)[0] == 3
    stopper.join()
    assert (run("resume")[0], served.status.state) == (0, "idle")


def test_a_lease_is_renewed_in_the_background_and_its_loss_is_told_at_once(served):
    lost = []

    def experiment(client):
        with client.lease(1.5, on_lost=lost.append):
            time.sleep(1.8)
            assert served.status.state == "leased"
            served.service.stop()
            until(lambda: lost, 20)

    with Client(served.url) as client, pytest.raises(InputError, match="lease is over"):
        experiment(client)


def test_a_file_that_differs_from_the_daemons_is_refused_but_never_by_off(served, cli, tmp_path):
    path = write_chip(tmp_path, ports=2, heaters={"overrides": {"c0w0.theta": {"disabled": True}}})
    status, _, said = cli("program", path, "--target", "dft", "--server", served.url)
    assert (status, "c0w0.theta.disabled is true in the file" in said, served.bench.heated) == (
        2,
        True,
        False,
    )
    assert cli("off", path, "--server", served.url)[0] == 0
    assert cli("measure", write_chip(tmp_path, ports=2), "--server", served.url)[0] == 0


def test_a_daemon_whose_own_file_is_edited_drives_no_more(programmed):
    with Service(load_chip(programmed.path), programmed.store) as service:
        programmed.config["chip"]["heaters"]["max_v"] = 9.5
        programmed.save()
        job = service.submit(Program(kind="program", target="dft"))
        service.worker.step()
        assert "chip.heaters.max_v is 9.5 in the file" in service.queue.get(job.id).message


def test_health_fails_when_the_interlock_is_not_watched(served):
    assert served.http.get("/healthz").status_code == 200
    served.service.worker.monitor.watched_s -= 100
    assert served.http.get("/healthz").status_code == 503


@pytest.mark.parametrize("verb", ["--help", "calibrate", "serve", "lease", "emulate"])
def test_help_shows_no_python_types(cli, verb):
    status, said, _ = cli(verb, "--help")
    assert (status, [word for word in ("<bool>", "<int", "<str>", "<path>") if word in said]) == (0, [])


def test_status_of_a_daemon_whose_bench_is_at_fault_is_a_failure(tmp_path, monkeypatch, cli):
    # Or on a slow machine the bench would be back before `status` asks.
    monkeypatch.setattr("photonctl.daemon.work.bench_monitor._FIRST_RETRY_S", 600.0)
    monkeypatch.setenv("PHOTONCTL_TOKEN", TOKEN)
    with Lab(tmp_path / "store", ports=2) as lab:
        served = lab.serve()
        assert cli("status", "--server", served.url)[0] == 0
        lab.bench.fail("set_drives", HardwareError("the DAC has gone"))
        assert cli("program", "--server", served.url, "--target", "dft")[0] == 3
        status, said, *_ = cli("status", "--server", served.url)
        assert (status, "the DAC has gone" in said) == (3, True)
