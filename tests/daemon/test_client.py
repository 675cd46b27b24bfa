import inspect
import json
import socket
import subprocess
import sys
from base64 import b64encode

import httpx
import numpy as np
import pytest

import photonctl
from photonctl import Client, Controller
from photonctl.control import model_file
from tests.daemon.harness import Lab
from tests.support.daemon_process import READ_TOKEN, TOKEN, chip_document, ended, submit, until, write_chip


@pytest.fixture
def client(served):
    with Client(served.url, TOKEN) as client:
        yield client


@pytest.fixture
def remote(cli, served, monkeypatch):
    monkeypatch.setenv("PHOTONCTL_TOKEN", TOKEN)
    return lambda *arguments: cli(*arguments, "--server", served.url, "--json")


def test_the_verbs_take_the_controllers_arguments():
    for verb in (
        "characterize",
        "refit",
        "update_model",
        "calibrate",
        "program",
        "measure",
        "verify",
        "restore",
    ):
        assert inspect.signature(getattr(Client, verb)) == inspect.signature(getattr(Controller, verb))


def test_the_verbs_give_the_runs_that_the_daemon_stored(client, served, tmp_path):
    target = photonctl.load_target("haar:1", 4).matrix
    np.save(tmp_path / "target.npy", target)
    assert client.refit(client.characterize().id).error < 0.01
    run = client.calibrate(tmp_path / "target.npy")
    stored = served.service.controller.store.run(run.id)
    assert run.summary() == stored.summary()
    for name in ("target", "matrix", "drives"):
        np.testing.assert_array_equal(getattr(run, name), getattr(stored, name))
    assert [one.target_label for one in client.program(["dft", "identity"])] == ["dft", "identity"]
    assert client.program(target[:, :2], np.int64(1), np.array([2, 0])).inputs == [2, 0]
    assert client.restore(run.id).error < 0.03
    assert photonctl.compare(client.measure(), target).error < 0.03
    assert (client.update_model().kind, client.correct().kind) == ("update", "correct")
    assert client.hold(interval_s=500)["hold"]["state"] == "holding"
    assert client.hold(False)["hold"]["settings"]["interval_s"] == 500
    client.off()
    assert not served.bench.heated


def test_failures_are_raised_as_the_controller_raises_them(client, served):
    with pytest.raises(photonctl.InputError, match="method"):
        client.calibrate("dft", method="guess")
    with pytest.raises(photonctl.InputError, match="no run 9"):
        client.restore(9)
    served.bench.fail("read_outputs", photonctl.NoLightError("no light"))
    with pytest.raises(photonctl.NoLightError):
        client.measure()
    with pytest.raises(photonctl.HardwareError, match=r"halted \(hardware fault: no light"):
        client.measure()
    served.bench.before.clear()
    assert client.resume()["queued"] == 0
    assert client.measure().shape == (4, 4)
    with Client(served.url, READ_TOKEN) as reader, pytest.raises(photonctl.InputError, match="read-only"):
        reader.measure()


def test_an_interrupt_cancels_the_job(served):
    def interrupt(progress):
        raise KeyboardInterrupt

    with served.bench.stuck("read_outputs"), Client(served.url, TOKEN, interrupt) as client:  # noqa: SIM117
        with pytest.raises(KeyboardInterrupt):
            client.measure()
    assert ended(served.http, 1)["state"] == "cancelled"


def test_a_lost_answer_makes_no_second_job(client, served, monkeypatch):
    send, lost = client._connection._http.request, []

    def lose_one_answer(method, *arguments, **options):
        answer = send(method, *arguments, **options)
        if method == "POST" and not lost:
            lost.append(answer)
            raise httpx.ReadError("connection reset")
        return answer

    monkeypatch.setattr(client._connection._http, "request", lose_one_answer)
    client.measure()
    assert len(lost) == len(served.service.queue.newest(10)) == 1


def test_a_lease_keeps_jobs_waiting_until_its_block_ends(client, served):
    with client.lease(600, "me") as renew, Client(served.url, TOKEN, timeout_s=0.05) as other:
        job_id = submit(served.http, "measure")
        renew()
        with pytest.raises(photonctl.InputError, match="holds one"):
            client.measure()
        with pytest.raises(photonctl.InputError, match="leased to 'me'"), other.lease(1, wait_s=0):
            pass
        with pytest.raises(photonctl.HardwareError, match="still queued"):
            other.measure()
        assert served.job(job_id).state == "queued"
    assert ended(served.http, job_id)["state"] == "done"
    with pytest.raises(photonctl.InputError, match="this lease is over"), client.lease(600):
        client.stop()


def test_proxy_variables_are_ignored_on_loopback(served, monkeypatch):
    with socket.socket() as deaf:
        deaf.bind(("127.0.0.1", 0))
        address = f"http://127.0.0.1:{deaf.getsockname()[1]}"
        for name in ("no_proxy", "NO_PROXY"):
            monkeypatch.delenv(name, raising=False)
        monkeypatch.setenv("http_proxy", address)
        with Client(served.url, TOKEN) as client:
            assert client.status()["state"] == "idle"
        with (
            Client(address, TOKEN) as client,
            pytest.raises(photonctl.HardwareError, match="does not answer"),
        ):
            client.resume()


@pytest.mark.parametrize("url", ["localhost:8642", "", "ftp://localhost", "http://localhost:port"])
def test_a_bad_url_is_refused(url):
    with pytest.raises(photonctl.InputError, match="not a daemon's URL"):
        Client(url, TOKEN)


def test_the_client_needs_no_server_library():
    heavy = {"fastapi", "uvicorn", "numba", "scipy"}
    code = f"import sys, photonctl.client; sys.exit(bool({heavy} & set(sys.modules)))"
    assert subprocess.run([sys.executable, "-c", code], timeout=120, check=False).returncode == 0


def test_off_through_a_daemon_imports_nothing_heavy(served, monkeypatch):
    monkeypatch.setenv("PHOTONCTL_TOKEN", TOKEN)
    command = [sys.executable, "-X", "importtime", "-m", "photonctl", "off", "--server", served.url]
    done = subprocess.run(command, capture_output=True, encoding="utf-8", timeout=60, check=True)
    imported = {line.rpartition("|")[2].strip() for line in done.stderr.splitlines()}
    assert "httpx" in imported
    assert not imported & {"numba", "scipy"}


def test_the_command_line_sends_every_verb_to_the_daemon(remote, served, tmp_path):
    chip = write_chip(tmp_path)
    for arguments, kind in [
        (["characterize"], "characterize"),
        (["calibrate", chip, "--target", "haar:1"], "calibrate"),
        (["program", "--target", "dft", "--refine", 1], "program"),
        (["measure", "--output", "measured.npy"], "measure"),
        (["restore", 2], "restore"),
    ]:
        status, printed, _ = remote(*arguments)
        answer = json.loads(printed)
        assert (status, answer["kind"], answer["error"] < 0.03) == (0, kind, True)
    assert (answer["target_label"], np.load("measured.npy").shape) == ("haar:1", (4, 4))
    assert remote("measure", "--tolerance", 1e-9)[0] == 4
    assert (remote("off")[0], served.bench.heated, (tmp_path / "runs").exists()) == (0, False, False)


def test_the_command_line_refuses_what_would_surprise(remote, cli, served, tmp_path):
    other = write_chip(tmp_path, name="another")
    for (status, _, said), cause in [
        (remote("program", other, "--target", "dft"), "the daemon serves 'example'"),
        (remote("calibrate", "--target", "dft", "--dry-run"), "leave out --server"),
        (remote("program", "--target", "dft", "--export", "drives.csv"), "leave out --server"),
        (cli("measure"), "give the chip's YAML file"),
        (cli("program", other, "--target", "dft", "--store", served.store), "a daemon is serving the store"),
    ]:
        assert (status, cause in said) == (2, True), said
    assert not served.service.controller.store.runs()


def test_off_does_not_wait_behind_a_job(remote, served):
    ended(served.http, submit(served.http, "program", target="dft"))
    with served.bench.stuck("read_outputs") as reached:
        submit(served.http, "measure")
        assert reached.wait(60)
        assert "emergency stop" in remote("off")[2]
        until(lambda: not served.bench.heated)


def test_set_and_read_go_through_the_daemon(client, served, remote):
    run = client.set(drives={"c0*": np.float32(2), "c0w2.theta": 3})
    assert client.set(drives=run.drives).drives.tolist() == run.drives.tolist()
    np.testing.assert_allclose(client.read(1), client.measure()[:, 1], atol=0.01)
    with pytest.raises(photonctl.InputError, match="no heater matches"):
        client.set(drives={"nothing": 1})
    with pytest.raises(photonctl.LimitError):
        client.set(drives={"screen0": 11})
    assert json.loads(remote("set", "screen0=1V")[1])["options"] == {"drives": {"screen0": 1.0}}
    assert len(json.loads(remote("read", "--input", "0")[1])["powers"]) == 4


def test_routes_and_as_detected_reach_the_daemon(client):
    (route,) = client.program("route:0=2").routes
    assert (route.input, route.output, route.astray < 0.01) == (0, 2, True)
    run = client.program("dft", outputs=[1, 2], as_detected=True)
    assert (run.aim, run.detected_error < 0.02) == ("as_detected", True)
    with pytest.raises(photonctl.InputError, match="`program` takes routes"):
        client.calibrate("route:0=2")


def test_a_model_goes_from_one_daemon_to_another(make_lab, cli, tmp_path, monkeypatch):
    monkeypatch.setenv("PHOTONCTL_TOKEN", TOKEN)
    first = make_lab(ports=3).serve()
    with Client(first.url, TOKEN) as client, Client(first.url, READ_TOKEN) as reader:
        assert client.model is None
        assert "has no model at" in cli("model", "export", "model.npz", "--server", first.url)[2]
        run = client.program("dft")
        np.testing.assert_allclose(reader.model.predict(run.drives), run.matrix, atol=1e-3)
    assert cli("model", "export", "model.npz", "--server", first.url)[0] == 0

    with Lab(tmp_path / "second", ports=3) as second, Client(second.serve().url, TOKEN) as client:
        assert cli("model", "import", "model.npz", "--server", second.url)[0] == 0
        assert client.status()["model"]["fitted"] == first.status.model.fitted
        assert second.bench.calls.count("set_drives") == 0
        np.testing.assert_allclose(client.program("dft").drives, run.drives, atol=1e-3)
        with pytest.raises(photonctl.InputError, match="takes a Model"):
            client.use_model("model.npz")
        for file in ("not base 64", "AAAA"):
            assert second.http.post("/api/v1/jobs", json={"kind": "import", "file": file}).status_code == 422

    with Lab(tmp_path / "third", ports=2) as third:
        status, _, said = cli("model", "import", "model.npz", "--server", third.serve().url)
        assert (status, "of another chip" in said, third.service.queue.newest(1)) == (2, True, [])


def test_a_models_file_cannot_have_the_daemon_read_another(served, tmp_path):
    table = tmp_path / "private.csv"
    table.write_text("unseen,words\n1,2\n", encoding="utf-8")
    chip = chip_document(mesh="custom")["chip"] | {"circuit": str(table)}
    content = model_file.packed({"description": {"version": 1, "chip": chip}}, {})
    answer = served.http.post("/api/v1/jobs", json={"kind": "import", "file": b64encode(content).decode()})
    assert (answer.status_code, "unseen" in answer.text) == (422, False)
    assert "validation error for Chip" in answer.text
