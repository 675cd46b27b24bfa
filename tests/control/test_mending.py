"""From a miswired bench to a mended file, a refit with no new reading, and a programmed chip."""

import numpy as np
import pytest

from photonctl import Controller, InputError, LimitError, PoorFitError, chip_from_dict, compare
from photonctl.sim_backend.bench import simulated_bench
from photonctl.targets.named import haar_unitary
from tests.support.chips import HEATERS, make_chip
from tests.support.mends import merged, printed_mends
from tests.support.rack_setups import Setup, config_without_ramps, scratch_folder

SWAP = {"c1w1.theta": "c2w0.phi", "c2w0.phi": "c1w1.theta"}
RING = {"c0w0.theta": "c0w0.phi", "c0w0.phi": "c0w2.theta", "c0w2.theta": "c0w0.theta"}


def document(**effects):
    chip = {"name": "test", "mesh": "clements", "ports": 4, "heaters": HEATERS}
    return {"chip": chip, "bench": {"kind": "simulated", "profile": "packaged", "seed": 1, **effects}}


def refused(file, store):
    with Controller(chip_from_dict(file), store=store) as controller:
        with pytest.raises(PoorFitError, match="characterize --refit 1") as raised:
            controller.characterize()
        assert controller.model is None
    return str(raised.value)


@pytest.mark.parametrize(
    ("effects", "words"),
    [
        ({"miswired": {"heaters": SWAP}}, "the pins of c1w1.theta and c2w0.phi are swapped"),
        ({"miswired": {"inputs": [0, 2, 1, 3]}, "receiver": "power"}, "inputs 1 and 2 are swapped"),
        ({"miswired": {"outputs": [3, 2, 1, 0]}}, "outputs are in reverse order"),
        ({"true_cell": {"phi_side": "after"}}, "phi is after each MZI, on its upper waveguide"),
        ({"iq_exchanged": True}, "I and Q are exchanged"),
    ],
)
def test_the_printed_lines_mend_the_stored_readings_and_the_bench(tmp_path, effects, words):
    message = refused(document(**effects), tmp_path)
    assert words in message
    mended = chip_from_dict(merged(document(**effects), printed_mends(message)[0]))
    with Controller(mended, store=tmp_path) as controller:
        run = controller.refit(1)
        assert (run.reads, run.dead_heaters) == (0, [])
        assert run.error < 0.01
        assert controller.refit(run.id).error == run.error
        drives = controller.program("haar:1").drives
        bench = controller.session.bench.open()
        bench.set_input(np.eye(4)[1])
        powers = bench.read_powers() if bench.offers.power_bench else abs(bench.read_outputs()) ** 2
        assert powers == pytest.approx(abs(controller.model.predict(drives)[:, 1]) ** 2, abs=0.02)


def test_bridged_heaters_are_disabled_and_never_driven_again(tmp_path):
    pair = ["c1w1.theta", "c1w1.phi"]
    file = document(miswired={"bridged": [pair]})
    message = refused(file, tmp_path)
    assert "c1w1.theta and c1w1.phi are bridged" in message
    mended = chip_from_dict(merged(file, printed_mends(message)[0]))
    with Controller(mended, store=tmp_path) as controller:
        assert controller.refit(1).error < 0.01
        drives = controller.program("haar:1").drives
    assert [drives[mended.heater_index[name]] for name in pair] == [0, 0]


def test_two_explanations_that_fit_alike_are_both_given(tmp_path):
    message = refused(document(miswired={"outputs": [0, 2, 1, 3]}), tmp_path)
    assert "outputs 1 and 2 are swapped" in message
    assert "screen1 and screen2 are swapped" in message
    assert len(printed_mends(message)) == 2


def test_a_heater_that_a_swap_drove_past_its_limit_is_named(tmp_path):
    file = merged(document(miswired={"heaters": SWAP}), {"chip": {"heaters": {"overrides": {}}}})
    file["chip"]["heaters"]["overrides"]["c2w0.phi"] = {"max_v": 7.5}
    assert "DROVE c2w0.phi PAST THE LIMIT" in refused(file, tmp_path)


def test_a_refit_takes_another_cell_but_no_other_chip(tmp_path):
    with Controller(chip_from_dict(document()), store=tmp_path) as controller:
        controller.characterize()
    other = merged(document(seed=2), {"chip": {"cell": {"phi_arm": "lower"}}})
    with (
        Controller(chip_from_dict(other), store=tmp_path) as controller,
        pytest.raises(InputError, match="another"),
    ):
        controller.refit(1)


def test_a_rack_is_mended_by_its_pins():
    with scratch_folder() as store, Setup("reck", "one-port", {"receiver": "sr860"}).rack(ports=4) as rack:
        right = config_without_ramps(rack)
        pins, outputs = right["bench"]["heaters"]["pins"], right["bench"]["receiver"]["outputs"]
        swapped = {"c1w1.theta": pins["c2w2.theta"], "c2w2.theta": pins["c1w1.theta"]}
        mistakes = {
            "heaters": {"pins": swapped},
            "receiver": {"outputs": [outputs[1], outputs[0], *outputs[2:]]},
        }
        wrong = merged(right, {"bench": mistakes})
        mends = printed_mends(refused(wrong, store))
        mended = chip_from_dict(merged(wrong, mends[0]))
        assert mended.file == chip_from_dict(right).file
        with Controller(mended, store=store) as controller:
            run = controller.refit(1)
    assert run.error < 0.01
    assert "relabelled by today's wiring (heaters, outputs)" in run.notes[0]


def test_each_heater_keeps_its_own_limit_on_a_rewired_bench(tmp_path):
    wiring = {"heaters": RING, "inputs": [1, 2, 0, 3], "outputs": [0, 3, 1, 2]}
    chip = make_chip("clements", heaters={"overrides": {"c0w0.phi": {"max_v": 9}}}, rewired=wiring)
    bench = simulated_bench(chip, "lab", 1, miswired=wiring)
    with Controller(chip, bench, tmp_path) as controller:
        guard, drives = controller.session.bench.open(), np.zeros(16)
        drives[chip.heater_index["c0w0.phi"]] = 9.5
        with pytest.raises(LimitError, match=r"c0w0\.phi"):
            guard.set_drives(drives)
        guard.set_drives(drives / 2)
        assert np.flatnonzero(bench.truth.drives).tolist() == [chip.heater_index["c0w2.theta"]]
        assert guard.inner.read_drives() == pytest.approx(drives / 2, abs=1e-3)
        assert np.flatnonzero(guard.inner.dac.read_back()[0]).tolist() == [chip.heater_index["c0w0.phi"]]
        controller.program(target := haar_unitary(4, 1))
        assert compare(bench.true_matrix()[np.ix_(wiring["outputs"], wiring["inputs"])], target).error < 0.03


@pytest.mark.parametrize(
    ("rewired", "problem"),
    [
        ({"heaters": {"c0w0.phi": "screen0"}}, "would drive two heaters"),
        ({"heaters": {"c0w0.phi": "screen9"}}, "no heater 'screen9'"),
        ({"heaters": {"screen0": "screen1", "screen1": "SCREEN1"}}, "given twice"),
        ({"inputs": [0, 1, 1, 3]}, "each port from 0 to 3 once"),
        ({"bridged": [["screen0", "screen1"]]}, "disabled: true"),
    ],
)
def test_a_rewiring_that_cannot_be_is_refused(rewired, problem):
    with pytest.raises(InputError, match=problem):
        make_chip("clements", rewired=rewired)


def test_a_rack_refuses_a_rewiring_that_belongs_in_its_pins():
    with Setup("reck", "one-port").rack(ports=3) as rack:
        file = merged(rack.config(), {"chip": {"rewired": {"inputs": [1, 0, 2]}}})
    with pytest.raises(InputError, match="where the pins are"):
        chip_from_dict(file)
