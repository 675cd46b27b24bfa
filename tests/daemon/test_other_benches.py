"""Power benches, parts of a chip and custom circuits, through the daemon."""

import numpy as np
import pytest

import photonctl
from photonctl import Client, Controller
from photonctl.core.mesh.known_circuits import named_circuit
from tests.support.daemon_process import TOKEN, chip_document, until


@pytest.mark.parametrize("receiver", ["iq", "power"])
def test_a_client_measures_what_a_controller_does(make_lab, receiver, tmp_path):
    lab = make_lab(ports=3, effects={"receiver": receiver}).serve()
    with Client(lab.url, TOKEN) as client:
        assert client.characterize(max_reads=150).reads <= 150
        run = client.program("dft", refine=1)
        assert run.error < 0.03
        remote = client.measure()
        client.hold(interval_s=0.1)
        until(lambda: client.status()["hold"]["probes"])
        assert client.status()["hold"]["state"] == "holding"
    twin = photonctl.simulated_bench(lab.chip, seed=1, receiver=receiver)
    twin.set_drives(run.drives)
    with Controller(lab.chip, twin, tmp_path / "twin") as controller:
        local = controller.measure()
    assert remote.dtype == local.dtype == (np.float64 if receiver == "power" else np.complex128)
    assert remote == pytest.approx(local, abs=0.05 * np.abs(local).max())


@pytest.mark.parametrize(
    ("request_body", "cause"),
    [
        ({"kind": "calibrate", "target": "dft", "method": "ratoi"}, "ratoi"),
        ({"kind": "characterize", "max_reads": 2}, "or more, not 2"),
    ],
)
def test_what_cannot_work_is_refused_before_it_is_queued(served, request_body, cause):
    answer = served.http.post("/api/v1/jobs", json=request_body)
    assert answer.is_client_error
    assert cause in answer.json()["detail"]
    assert served.http.get("/api/v1/jobs").json()["jobs"] == []


@pytest.mark.parametrize("receiver", ["iq", "power"])
@pytest.mark.parametrize(
    "placed",
    [
        {"target": "hadamard", "inputs": [3, 1], "outputs": [0, 2]},
        {"target": [[1.0, 0.5], [0.2, -0.7]], "inputs": [0, 1], "outputs": [2, 1], "embed": True},
    ],
)
def test_hold_keeps_a_target_on_a_part_of_the_chip(make_lab, receiver, placed):
    hold = {"interval_s": 300}
    lab = make_lab(mesh="clements", effects={"receiver": receiver, "profile": "packaged"}, hold=hold).open()
    job = lab.do("program", **placed)
    assert job.state == "done", job.message
    lab.pass_time(1800)
    assert lab.status.hold.state == "holding"
    corrected = lab.do("correct").result
    assert ("total_variation_distance" in corrected) == (receiver == "power")
    assert corrected["error"] < 0.03
    assert (corrected["outputs"], corrected["scale"]) == (placed["outputs"], job.result["scale"])


def test_a_client_sets_a_part_of_a_custom_circuit(make_lab):
    lab = make_lab()
    document = chip_document(mesh="custom", ports=3)
    parts = named_circuit("three-coupler", 3)
    document["chip"]["circuit"] = [part.model_dump(mode="json", exclude_none=True) for part in parts]
    lab.chip = photonctl.chip_from_dict(document)
    lab.bench.inner = photonctl.simulated_bench(lab.chip, seed=1)
    lab.serve()
    with Client(lab.url, TOKEN) as client:
        assert client.program("dft", refine=1).error < 0.03
        run = client.program(np.array([[0.5, 0.2]]), inputs=[0, 1], outputs=[2], embed=True)
        assert run.scale == pytest.approx(1 / np.hypot(0.5, 0.2), rel=0.1)
        assert client.verify().error < 0.03
        with pytest.raises(photonctl.InputError, match="custom"):
            client.calibrate("dft")
