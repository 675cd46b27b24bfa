"""Real daemon processes."""

import json
import os
import shlex
from configparser import ConfigParser
from pathlib import Path

import pytest

import photonctl
from photonctl.sim_backend.emulators.faults import Fault
from photonctl.sim_backend.emulators.rack import EmulatedRack
from tests.support.daemon_kills import Ledger
from tests.support.daemon_process import TOKEN, DaemonProcess, chip_document, ended, submit, until, write_chip


@pytest.fixture
def rack(tmp_path):
    file = photonctl.chip_from_dict(chip_document(ports=3, bench={"heater_settle_s": 0})).file
    with EmulatedRack(file.chip, file.bench) as rack:
        config = rack.config()
        config["bench"]["heaters"]["max_slew_v_per_s"] = 1e6
        (tmp_path / "rack.yaml").write_text(json.dumps(config), encoding="utf-8")
        yield rack


@pytest.mark.skipif(os.name != "posix", reason="the emulated rack needs pseudo-terminals")
def test_from_job_to_result_on_the_emulated_rack_and_through_a_fault_a_kill_and_a_shutdown(rack, tmp_path):
    with DaemonProcess(tmp_path / "rack.yaml", tmp_path / "store") as daemon:
        http = daemon.http

        def bench():
            return http.get("/api/v1/status").json()["bench"]

        job = ended(http, submit(http, "calibrate", target="haar:1"))
        assert job["state"] == "done", job["message"]
        assert (job["result"]["error"] < 0.03, job["result"]["reads"] > 9) == (True, True)
        drives = http.get(f"/api/v1/runs/{job['result']['id']}").json()["drives"]
        assert rack.drives() == pytest.approx(drives, abs=0.01)
        assert {one["ok"] for one in bench()["instruments"]} == {True}

        rack.inject(Fault("disconnect", "laser", times=None))
        assert ended(http, submit(http, "off"))["failure"] == "HardwareError"
        until(lambda: [one["name"] for one in bench()["instruments"] if not one["ok"]] == ["laser"])
        assert (bench()["state"], rack.drives().any()) == ("fault", False)
        rack.mend()
        until(lambda: http.post("/api/v1/resume").is_success)
        assert ended(http, submit(http, "restore"))["result"]["error"] < 0.03
        daemon.kill()
    assert rack.drives().any()

    with DaemonProcess(tmp_path / "rack.yaml", tmp_path / "store") as daemon:
        until(lambda: not rack.live_outputs())
        with photonctl.Client(daemon.url, TOKEN) as client:
            assert client.restore().error < 0.03
        daemon.process.terminate()
        assert daemon.process.wait(60) == 0
    until(lambda: not rack.live_outputs())
    log = daemon.log.read_text(encoding="utf-8")
    assert {"serving", "job_ended", "bench_fault"} <= {json.loads(line)["event"] for line in log.splitlines()}
    assert TOKEN not in log


def test_a_kill_loses_no_accepted_job_and_no_finished_run(tmp_path):
    ledger = Ledger(tmp_path)
    ledger.work_and_kill(0.1, warm=True)
    audit = ledger.audit()
    assert ledger.finished
    assert (audit.lost_jobs, audit.lost_runs, audit.faults) == ([], [], [])


@pytest.mark.skipif(not Path("/dev/full").exists(), reason="there is no /dev/full")
def test_a_log_on_a_full_disk_stops_nothing(tmp_path):
    with DaemonProcess(write_chip(tmp_path), tmp_path / "store", log=Path("/dev/full")) as daemon:
        assert ended(daemon.http, submit(daemon.http, "measure"))["state"] == "done"
        assert daemon.http.post("/api/v1/stop").json()["state"] == "stopped"


def test_a_chip_with_no_bench_is_refused(cli, tmp_path):
    (tmp_path / "chip.yaml").write_text(json.dumps({"chip": chip_document()["chip"]}), encoding="utf-8")
    status, _, said = cli("serve", "chip.yaml")
    assert (status, "no `bench:` section" in said) == (2, True)


def test_the_systemd_unit_gives_options_that_exist(cli, tmp_path, mocker):
    unit = ConfigParser(strict=False)
    unit.read(Path(__file__).parents[2] / "configs" / "photonctl.service", encoding="utf-8")
    _, verb, _, *options = shlex.split(unit["Service"]["ExecStart"])
    serve = mocker.patch("photonctl.daemon.process.serve_until_signal")
    assert cli(verb, write_chip(tmp_path), *options)[0] == 0
    assert serve.call_args.args[2].host == "127.0.0.1"
