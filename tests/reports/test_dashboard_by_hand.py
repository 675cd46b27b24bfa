"""The dashboard sets single heaters and MZIs."""

import re

import numpy as np
import pytest

from photonctl import simulated_bench
from tests.daemon.harness import Lab
from tests.reports.circuits import MARKUP_NAME, ODD_CIRCUIT
from tests.reports.test_dashboard import expect, open_board, tooltips
from tests.support.chips import make_chip
from tests.support.daemon_process import READ_TOKEN, ended, submit


@pytest.fixture
def lab(tmp_path):
    with Lab(tmp_path / "store", mesh="clements") as opened:
        yield opened.serve()


def place_of(tab, heater):
    """The middle of all the places whose tooltip names it."""
    places = tab.locator("#mesh").evaluate(
        """(canvas, name) => {
        const box = canvas.getBoundingClientRect(), found = [];
        for (let x = 0; x < box.width; x += 16) for (let y = 0; y < box.height; y += 16) {
            canvas.dispatchEvent(new MouseEvent("pointermove", {clientX: box.x + x, clientY: box.y + y}));
            if (document.getElementById("tooltip").textContent.startsWith(name + ":")) found.push([x, y]);
        }
        return found;
    }""",
        heater,
    )
    return np.mean(places, axis=0)


def click_at(tab, place):
    tab.click("#mesh", position={"x": float(place[0]), "y": float(place[1])})


def press(tab, button):
    with tab.expect_response(lambda answer: answer.request.method == "POST"):
        tab.get_by_role("button", name=button, exact=True).click()
    expect(tab.locator("#lit-input")).to_be_enabled()


def true_split(lab):
    """Of the one MZI of a two-port chip."""
    powers = np.abs(lab.bench.inner.truth.matrix()) ** 2
    crossed, straight = np.sqrt([powers[0, 1] * powers[1, 0], powers[0, 0] * powers[1, 1]])
    return crossed / (crossed + straight)


def test_an_mzi_is_clicked_set_and_its_outputs_are_seen(tab, tmp_path):
    with Lab(tmp_path / "store", mesh="clements", ports=2) as lab:
        ended(lab.serve().http, submit(lab.http, "characterize"))
        open_board(tab, lab.url)
        inner, below = place_of(tab, "c0w0.theta"), place_of(tab, "screen1")
        # On the arm that has no heater.
        click_at(tab, (inner[0], below[1]))
        expect(tab.locator("#heater")).to_have_value("c0w0.theta")

        reads = lab.bench.calls.count("read_outputs")
        press(tab, "Cross")
        assert (lab.bench.calls.count("read_outputs"), lab.status.bench.lit_input) == (reads, None)
        assert true_split(lab) > 0.98
        expect(tab.locator("#target")).to_have_text("Set by hand")

        tab.select_option("#lit-input", "0")
        expect(tab.locator("#reading")).to_contain_text("from input 0")
        press(tab, "50:50")
        assert true_split(lab) == pytest.approx(0.5, abs=0.02)
        powers = np.abs(lab.bench.inner.read_outputs()) ** 2
        expect(tab.locator("#jobs li").first).to_contain_text(re.compile(r"#6 read\s*done"))
        shown = [re.match(r"output \d: (\S+) %", tip) for tip in tooltips(tab, "#mesh")]
        shares = [float(found[1]) / 100 for found in shown if found]
        np.testing.assert_allclose(shares, powers / powers.sum(), atol=0.01)

        press(tab, "Bar")
        assert true_split(lab) < 0.02
        tab.fill("#value", "0.25")
        tab.select_option("#unit", "π")
        press(tab, "Set")
        expect(tab.locator("#heater-now")).to_contain_text("0.79 rad by the model")
        assert true_split(lab) == pytest.approx(np.cos(np.pi / 8) ** 2, abs=0.03)

        submit(lab.http, "set", drives={"screen0": 1})
        expect(tab.locator("#reading")).to_be_hidden()
        click_at(tab, below)
        expect(tab.get_by_text("50:50")).to_be_disabled()


def test_a_drive_needs_no_model_and_an_unsafe_one_moves_nothing(tab, tmp_path):
    with Lab(tmp_path / "store") as lab:
        lab.chip = make_chip("custom", 5, circuit=ODD_CIRCUIT)
        lab.bench.inner = simulated_bench(lab.chip)
        open_board(tab, lab.serve().url)
        click_at(tab, place_of(tab, MARKUP_NAME))
        expect(tab.locator("#heater-now")).to_contain_text("needs a model")
        expect(tab.locator("#set")).to_be_disabled()

        tab.select_option("#unit", "V")
        tab.fill("#value", "11")
        press(tab, "Set")
        expect(tab.locator("#hand-note")).to_contain_text(f"Not set: refused to drive {MARKUP_NAME} at 11 V")
        assert not lab.bench.heated

        tab.fill("#value", "3")
        press(tab, "Set")
        expect(tab.locator("#heater-now")).to_contain_text("Now 3.00 V")
        wanted = [3 * (name == MARKUP_NAME) for name in lab.chip.heater_names]
        np.testing.assert_allclose(lab.bench.inner.truth.drives, wanted, atol=1e-3)
        assert tab.locator("body img").count() == 0
        press(tab, "Off")
        assert not lab.bench.heated


def test_it_needs_the_full_token_and_a_daemon_that_would_act_at_once(tab, lab):
    open_board(tab, lab.url, READ_TOKEN)
    click_at(tab, place_of(tab, "c0w0.theta"))
    expect(tab.locator("#by-hand")).to_be_hidden()

    open_board(tab, lab.url)
    tab.fill("#heater", "C0W0.theta")
    tab.select_option("#unit", "V")
    tab.fill("#value", "2")
    with lab.bench.stuck("read_outputs") as reached:
        submit(lab.http, "measure")
        assert reached.wait(60)
        tab.click("#set")
        expect(tab.locator("#queued")).to_have_text("1 job waiting")
        tab.click("#stop")
        expect(tab.locator("#hand-note")).to_have_text("Not set: cancelled")
    expect(tab.locator("#heater-now")).to_have_text("Resume the daemon first.")
    expect(tab.locator("#set")).to_be_disabled()
    tab.click("#resume")
    expect(tab.locator("#set")).to_be_enabled()
    assert not lab.bench.heated
