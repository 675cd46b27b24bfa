import io
import re

import numpy as np
import pytest

from photonctl import HardwareError, NoLightError, simulated_bench
from photonctl.core.bench.conditions import BenchConditions
from photonctl.sim_backend.emulators.faults import Fault
from photonctl.targets.named import haar_unitary
from tests.daemon.harness import Lab
from tests.reports.circuits import MARKUP_NAME, ODD_CIRCUIT
from tests.support.accident_lab import AccidentLab
from tests.support.chips import make_chip
from tests.support.daemon_process import READ_TOKEN, TOKEN, DaemonProcess, ended, submit, until, write_chip

expect = pytest.importorskip("playwright.sync_api").expect

MARKUP = "<script>alert(1)</script><img src=x onerror=alert(2)>"


@pytest.fixture
def lab(tmp_path):
    with Lab(tmp_path / "store", effects={"dead_heaters": ["c2w0.phi"]}) as opened:
        yield opened.serve()


def open_board(tab, url, token=TOKEN):
    tab.goto(f"{url}/#token={token}")
    expect(tab.locator("#chip-kind")).to_contain_text("-port")


def queue(tab, kind, target=None):
    tab.select_option("#kind", kind)
    if target:
        tab.fill("#target-name", target)
    tab.click("#submit")


def job_row(tab, job_id):
    return tab.locator(f"#jobs [data-job='{job_id}']")


def upload(tab, name, array):
    buffer = io.BytesIO()
    np.save(buffer, array)
    tab.set_input_files("#target-file", {"name": name, "mimeType": "text/plain", "buffer": buffer.getvalue()})


def tooltips(tab, canvas):
    """All that pointing anywhere at the canvas brings up, from left to right."""
    return tab.locator(canvas).evaluate("""canvas => {
        const box = canvas.getBoundingClientRect(), found = new Set();
        for (let x = 0; x < box.width; x += 16) for (let y = 0; y < box.height; y += 16) {
            canvas.dispatchEvent(new MouseEvent("pointermove", {clientX: box.x + x, clientY: box.y + y}));
            found.add(document.getElementById("tooltip").textContent);
        }
        return [...found].filter(Boolean);
    }""")


def test_from_job_to_result_and_through_a_restart_of_a_real_daemon(tab, tmp_path):
    chip, store, asked = write_chip(tmp_path, name=MARKUP), tmp_path / "store", []
    tab.on("request", lambda request: asked.append(request.url))
    with DaemonProcess(chip, store) as daemon:
        tab.goto(daemon.url)
        tab.fill("#token", TOKEN)
        tab.press("#token", "Enter")
        expect(tab.locator("h1")).to_have_text(MARKUP)
        expect(tab.locator("#simulated")).to_be_visible()
        expect(tab.locator("#power")).to_have_text("Off")

        queue(tab, "calibrate", "haar:1")
        expect(job_row(tab, 1).locator(".outcome")).to_have_text("done")
        result, setting = ended(daemon.http, 1)["result"], daemon.http.get("/api/v1/setting").json()
        assert result["error"] < 0.1
        expect(tab.locator("#error")).to_have_text(f"{result['error']:#.3g}")
        expect(tab.locator("#error-title")).to_have_text("Measured error")
        expect(tab.locator("#target")).to_have_text("haar:1")
        expect(tab.locator("#power")).to_have_text(f"{result['power_mw']:,.0f} mW")

        names = [heater["name"] for heater in daemon.http.get("/api/v1/chip").json()["heaters"]]
        shown_mw = dict(re.match(r"(\S+): (\S+) mW", tip).groups() for tip in tooltips(tab, "#mesh"))
        np.testing.assert_allclose([float(shown_mw[name]) for name in names], setting["power_mw"], rtol=0.01)
        entries = tooltips(tab, "#matrices")
        assert entries[1] == f"input 0 → output 1: {abs(haar_unitary(4, 1)[1, 0]):#.3g}"
        errors = [float(tip.rpartition(" ")[2]) for tip in entries[-16:]]
        assert np.linalg.norm(errors) / 2 == pytest.approx(result["error"], rel=0.02)
        assert any("calibrate haar:1" in tip for tip in tooltips(tab, "#history"))
        assert tab.locator("body script, body img").count() == 0
        assert all(url.startswith(daemon.url) and TOKEN not in url for url in asked)
        daemon.kill()

    expect(tab.locator("#banners")).to_contain_text("cannot be reached")
    expect(tab.locator("#board")).to_have_class("stale")
    tab.click("#stop")
    expect(tab.locator("#refusal")).to_contain_text("THE STOP IS NOT CONFIRMED")

    port = daemon.url.rpartition(":")[2]
    with DaemonProcess(write_chip(tmp_path, name="next", mesh="clements", ports=3), store, "--port", port):
        expect(tab.locator("#chip-kind")).to_have_text("3-port Clements mesh")
        expect(tab.locator("#connection")).to_contain_text("Live")
        expect(tab.locator("#banners")).to_be_empty()
        expect(tab.locator("[value=calibrate]")).to_be_disabled()


def test_a_custom_circuit_keeps_its_heaters_names(tab, tmp_path):
    with Lab(tmp_path / "store") as lab:
        disabled = {"overrides": {"a1_TOP": {"disabled": True}}}
        lab.chip = make_chip("custom", 5, disabled, circuit=ODD_CIRCUIT)
        lab.bench.inner = simulated_bench(lab.chip)
        open_board(tab, lab.serve().url)
        expect(tab.locator("#chip-kind")).to_have_text("5-port custom circuit")
        expect(tab.locator("#power")).to_have_text("Off")
        expect(tab.locator("[value=calibrate]")).to_be_disabled()
        assert set(tooltips(tab, "#mesh")) == {
            f"{name}: 0 mW" + (", disabled" if name == "A1_top" else "") for name in lab.chip.heater_names
        }
        assert MARKUP_NAME in lab.chip.heater_names
        assert tab.locator("body img").count() == 0


def test_a_power_bench_shows_its_powers_and_no_phase(tab, tmp_path):
    with Lab(tmp_path / "store", effects={"receiver": "power"}, mesh="clements") as lab:
        job = submit(lab.serve().http, "program", target="haar:1", refine=1)
        result = ended(lab.http, job)["result"]
        open_board(tab, lab.url)
        expect(tab.locator("#error-title")).to_have_text("Predicted error")
        expect(tab.locator("#fidelity")).to_have_text(f"{result['amplitude_fidelity']:.6f}")
        distance = result["total_variation_distance"]
        expect(tab.locator("#fidelity-detail")).to_have_text(f"measured; total variation {distance:#.3g}")
        expect(tab.locator("#quantity")).to_be_hidden()
        expect(tab.locator("#model-detail")).to_contain_text(re.compile(r"confirmed \d+ s ago"))
        entries = tooltips(tab, "#matrices")
        assert entries[1] == f"input 0 → output 1: {abs(haar_unitary(4, 1)[1, 0]) ** 2:#.3g}"
        differences = [float(tip.rpartition(" ")[2]) for tip in entries[-16:]]
        assert sum(differences) / 8 == pytest.approx(distance, rel=0.02)


def test_the_temperature_a_lit_input_and_a_time_without_light(tab, tmp_path):
    with Lab(tmp_path / "store", effects={"ambient_c": 31.5}) as lab:
        ended(lab.serve().http, submit(lab.http, "program", target="dft", refine=1))
        open_board(tab, lab.url)
        expect(tab.locator("#temperature")).to_have_text("31.5 °C")
        tab.select_option("#lit-input", "2")
        expect(tab.locator("#instruments")).to_contain_text("input 2 lit")
        expect(tab.locator("#reading")).to_contain_text("from input 2")

        lab.bench.fail("read_outputs", NoLightError("the laser is off"))
        lab.http.put("/api/v1/hold", json={"enabled": True, "interval_s": 0.1})
        expect(tab.locator("#error-detail")).to_contain_text("no reading since")
        tips = until(
            lambda: (tips := " ".join(tooltips(tab, "#history"))) and "the laser is off" in tips and tips
        )
        assert "31.5 °C" in tips


def test_each_change_from_the_models_conditions_is_named(tab, lab):
    told = {"wavelength_nm": 1550.0, "laser_power_mw": 1.0}
    lab.bench.read_conditions = lambda: BenchConditions(**told)
    # A bench's members are found once, as the daemon starts.
    lab.close()
    ended(lab.serve().http, submit(lab.http, "program", target="dft"))
    open_board(tab, lab.url)
    expect(tab.locator("#banners")).to_be_empty()
    told.update(wavelength_nm=1560.0, laser_power_mw=2.0)
    lab.service.worker.monitor.due_s = 0.0
    expect(tab.locator("#banners p")).to_have_text(
        [
            "The model is in doubt the laser is at 1560 nm, and the model was fitted at 1550 nm.",
            "Changed since the fit the laser gives 2 mW, and the model was fitted with 1 mW.",
        ]
    )
    expect(tab.locator("#error-detail")).to_have_text("by the model, which is in doubt")


def test_a_dac_that_was_reset_is_shown_in_red(tab):
    with AccidentLab() as racked, Lab(racked.store) as lab:
        lab.chip, lab.bench = racked.chip(), None
        ended(lab.serve().http, submit(lab.http, "program", target="dft"))
        open_board(tab, lab.url)
        expect(tab.locator("#power")).to_contain_text("mW")
        racked.rack.inject(Fault("reset", racked.dac_name))
        lab.service.worker.monitor.due_s = 0.0
        expect(tab.locator("#banners .fault")).to_contain_text("The DAC has changed")
        expect(tab.locator("#power-tile")).to_have_class("card fault")
        expect(tab.locator("#power")).to_have_text("Off")
        expect(tab.locator("#target")).to_have_text("None")
        expect(tab.locator("#instruments .fault")).to_be_visible()
        assert "photonctl_dac_upset 1.0" in lab.http.get("/metrics").text
        queue(tab, "restore")
        expect(tab.locator("#target")).to_have_text("dft")
        expect(tab.locator("#banners")).to_be_empty()


def test_tokens(tab, lab):
    tab.goto(lab.url)
    for wrong in ("not-the-token", "tökén→"):
        tab.fill("#token", wrong)
        tab.press("#token", "Enter")
        expect(tab.locator("#sign-in-problem")).to_contain_text("does not accept")

    open_board(tab, lab.url, READ_TOKEN)
    assert READ_TOKEN not in tab.url
    tab.reload()
    expect(tab.locator("#read-only")).to_be_visible()
    assert tab.locator("button:visible").all_inner_texts() == ["Sign out"]
    other = tab.context.new_page()
    other.goto(lab.url)
    expect(other.locator("#sign-in")).to_be_visible()

    other.fill("#token", TOKEN)
    other.check("#remember")
    other.press("#token", "Enter")
    other.close()
    other = tab.context.new_page()
    other.goto(lab.url)
    expect(other.locator("#stop")).to_be_visible()
    other.click("#sign-out")
    expect(other.locator("#board")).to_be_hidden()
    other.reload()
    expect(other.locator("#sign-in")).to_be_visible()


def test_upload_of_targets(tab, lab):
    open_board(tab, lab.url)
    note = tab.locator("#job-note")
    queue(tab, "program", "hadamart")
    expect(note).to_contain_text("Not queued: unknown target")

    upload(tab, "rough.npy", haar_unitary(4, 1) + 0.05 * haar_unitary(4, 2))
    expect(note).to_contain_text("Not read")
    tab.click("#submit")
    expect(note).to_contain_text("Not queued")
    tab.check("#nearest")
    expect(note).to_contain_text("rough.npy holds 1 target")

    stack = np.array([haar_unitary(4, 5), haar_unitary(4, 6)])
    upload(tab, "<b>two&.npy", stack)
    tab.fill("#refine", "0")
    tab.get_by_text("Queue 2 jobs").click()
    expect(job_row(tab, 2)).to_contain_text("predicted error")
    expect(job_row(tab, 2)).to_contain_text("<b>two&.npy")
    expect(tab.locator("#error-title")).to_have_text("Predicted error")
    expect(tab.locator("#dead")).to_contain_text("c2w0.phi")
    np.testing.assert_allclose(lab.http.get("/api/v1/setting").json()["target"]["imag"], stack[1].imag)


def test_progress_cancel_stop_and_resume(tab, lab):
    ended(lab.http, submit(lab.http, "program", target="dft"))
    open_board(tab, lab.url)
    with lab.bench.stuck("read_outputs"):
        running, waiting = (submit(lab.http, "characterize") for _ in range(2))
        expect(job_row(tab, running).locator("progress")).to_be_visible()
        expect(job_row(tab, running)).to_contain_text(re.compile(r"0 of \d+ reads"))
        expect(tab.locator("#error-detail")).to_have_text(f"before job #{running}")
        job_row(tab, waiting).get_by_text("Cancel").click()
        expect(job_row(tab, waiting).locator(".outcome")).to_have_text("cancelled")
        with tab.expect_response("**/cancel"):
            job_row(tab, running).get_by_text("Cancel").click()
    expect(job_row(tab, running).locator(".outcome")).to_have_text("cancelled")
    tab.click("#toggle-hold")
    expect(tab.locator("#hold")).to_have_text("Holding")
    assert lab.bench.heated

    tab.click("#stop")
    expect(tab.locator("#banners")).to_contain_text("Stopped")
    expect(tab.locator("#power")).to_have_text("Off")
    assert not lab.bench.heated
    tab.click("#resume")
    expect(tab.locator("#state")).to_have_text("Idle")


def test_a_lease_and_a_fault_are_announced(tab, lab):
    ended(lab.http, submit(lab.http, "program", target="dft"))
    lease = lab.http.post("/api/v1/lease", json={"duration_s": 600, "holder": MARKUP}).json()
    open_board(tab, lab.url)
    expect(tab.locator("#banners")).to_contain_text(f"Leased to {MARKUP}")
    lab.http.delete(f"/api/v1/lease/{lease['id']}")

    lab.bench.problems["dac"] = MARKUP
    for method in ("set_drives", "ramp_drives", "read_drives", "make_safe"):
        lab.bench.fail(method, HardwareError("the cable is out"))
    job_id = submit(lab.http, "program", target="identity")
    expect(job_row(tab, job_id)).to_contain_text("the cable is out")
    expect(tab.locator("#banners")).to_contain_text("Bench fault")
    expect(tab.locator("#banners")).to_contain_text("Heaters may be on")
    expect(tab.locator("#power")).to_have_text("Unknown")

    lab.bench.before.clear()
    expect(tab.locator("#instruments")).to_contain_text(f"dac: {MARKUP}")
    expect(tab.locator("#power")).to_have_text("Off")


def test_a_resting_pointers_tooltip_follows_the_chip(tab, lab):
    ended(lab.http, submit(lab.http, "program", target="dft"))
    open_board(tab, lab.url)
    tab.hover("#matrices")
    expect(tab.locator("#tooltip")).to_contain_text("→ output")
    submit(lab.http, "off")
    expect(tab.locator("#tooltip")).to_be_hidden()


def test_a_job_whose_answer_was_lost_is_not_queued_twice(tab, lab):
    open_board(tab, lab.url)
    tab.route("**/jobs", lambda route: (route.fetch(), route.abort()), times=1)
    queue(tab, "measure")
    expect(tab.locator("#job-note")).to_contain_text("safe to try again")
    for job_id in (1, 2):
        tab.click("#submit")
        expect(tab.locator("#job-note")).to_have_text(f"Queued as #{job_id}.")


def test_answers_that_fail_or_hang_make_the_page_stale(tab, lab):
    tab.clock.install()
    open_board(tab, lab.url)
    tab.route("**/history*", lambda route: route.fulfill(status=507, json={"detail": "the disk is full"}))
    submit(lab.http, "measure")
    expect(tab.locator("#banners")).to_contain_text(re.compile("Stale data.*the disk is full"))
    tab.unroute("**/history*")
    expect(tab.locator("#banners")).to_be_empty()

    hanging = []
    with tab.expect_request("**/status"):
        tab.route("**/status", lambda route: hanging.append(route))
    tab.clock.run_for(10_000)
    expect(tab.locator("#banners")).to_contain_text("cannot be reached")
    assert "cannot be reached" in tab.title()
    tab.clock.set_system_time("2020-01-01")
    tab.clock.run_for(1000)
    expect(tab.locator("#banners")).to_contain_text("an unknown time ago")
    tab.unroute_all(behavior="ignoreErrors")


def test_a_page_left_open_does_not_grow(tab, lab):
    tab.clock.install()
    open_board(tab, lab.url)
    inspector = tab.context.new_cdp_session(tab)

    def size_after(jobs):
        for _ in range(jobs):
            job_id = ended(lab.http, submit(lab.http, "program", target="dft"))["id"]
            tab.clock.fast_forward(1000)
        expect(job_row(tab, job_id).locator(".outcome")).to_have_text("done")
        inspector.send("HeapProfiler.collectGarbage")
        return inspector.send("Memory.getDOMCounters")

    before, after = size_after(21), size_after(10)
    assert tab.locator("#jobs li").count() == 20
    # A row that was never let go would add ten nodes for each job.
    assert after["nodes"] < before["nodes"] + 30
    assert after["jsEventListeners"] <= before["jsEventListeners"]
