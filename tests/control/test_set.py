"""`set` and `read`, against the simulator's truth."""

import json

import numpy as np
import pytest

import photonctl
from photonctl import InputError, LimitError
from photonctl.core.mesh.metrics import compare
from tests.support.labs import NOMINAL_HEATERS, lab
from tests.support.splits import true_split

BOTH_ARMS = [
    {"coupler": [0, 1], "split": 0.45},
    {"heater": "top", "waveguide": 0},
    {"heater": "bottom", "waveguide": 1},
    {"coupler": [0, 1]},
    {"heater": "out", "waveguide": 0},
]


@pytest.fixture(scope="module", params=["iq", "power"])
def fitted(request):
    with lab("clements", 4, "packaged", 1, receiver=request.param) as simulated:
        simulated.controller.characterize()
        yield simulated


@pytest.fixture
def four(fitted):
    fitted.controller.off()
    return fitted


def test_the_phases_of_decompose_give_the_target_but_for_the_couplers(four):
    target = photonctl.load_target("haar:3", 4).matrix
    found = photonctl.decompose(target, "clements")
    run = four.controller.set(phases_rad=dict(zip(found.names, found.phases_rad, strict=True)))
    unseen = four.controller.session.models.model.unseen_ports
    assert 0.01 < compare(four.bench.true_matrix(), target, unseen).error < 0.08
    four.controller.off()
    np.testing.assert_allclose(four.controller.set(phases_rad=found.phases_rad).drives, run.drives)


@pytest.mark.parametrize("split", [0.1, 0.5, 0.9])
def test_a_split_is_corrected_for_the_couplers(four, split):
    four.controller.set(splits={"*": 0, "c1w1.theta": split})
    assert true_split(four.bench.truth, "c1w1.theta") == pytest.approx(split, abs=0.01)


def test_a_split_that_the_couplers_forbid_is_named(four):
    assert four.controller.set(splits={"c1w1.theta": 1}).limited == ["c1w1"]
    assert four.controller.set(splits={"c1w1.theta": 0.5}).limited == []


def test_after_a_drive_the_others_keep_their_drives(four):
    before = four.controller.program("haar:1").drives
    after = four.controller.set(drives={"C0W0.Theta": 3.2}).drives
    np.testing.assert_array_equal(after, [3.2, *before[1:]])
    np.testing.assert_allclose(four.bench.read_drives(), after, atol=1e-3)


def test_after_a_phase_those_that_are_on_keep_their_phases_and_the_rest_stay_off(four):
    names = four.chip.heater_names
    phases = four.controller.session.models.require_phases()
    before = four.controller.set(phases_rad={"c0w*": 2.0, "c1w1.*": 4.0}).drives
    after = four.controller.set(phases_rad={"c1w1.theta": 1.0}, drives={"c2w0.theta": 8.0}).drives
    kept = (before > 0) & (np.array(names) != "c1w1.theta")
    np.testing.assert_allclose(phases.of(after)[kept], phases.of(before)[kept], atol=1e-5)
    assert phases.of(after)[names.index("c1w1.theta")] == pytest.approx(1.0, abs=1e-5)
    assert np.abs(after - before)[kept].max() > 1e-3
    assert {name for name, on in zip(names, (after > 0) ^ (before > 0), strict=True) if on} == {"c2w0.theta"}


def test_turning_one_phase_makes_no_other_heater_jump(four):
    four.controller.set(phases_rad={"*": 1.0})
    heat_rad = four.controller.session.models.model.heaters.heat_rad
    turns = np.linspace(0, 4 * np.pi, 41)
    heats = np.array([heat_rad(four.controller.set(phases_rad={"c1w1.theta": one}).drives) for one in turns])
    others = np.array(four.chip.heater_names) != "c1w1.theta"
    assert np.abs(np.diff(heats[:, others], axis=0)).max() < 0.3


@pytest.mark.parametrize(
    ("wish", "error", "told"),
    [
        ({}, InputError, "nothing to set"),
        ({"drives": {"c0w0.teta": 1}}, InputError, "did you mean 'c0w0.theta'"),
        ({"drives": {"c0w0.phi": 1, "c0w0.theta": 10.5}}, LimitError, "c0w0.theta at 10.5 V"),
        ({"drives": {"c0*": -1}}, LimitError, "at -1 V"),
        ({"drives": {"c0w0.theta": float("nan")}}, InputError, "finite real number"),
        ({"drives": {"c0w0.theta": 10**400}}, InputError, "finite real number"),
        ({"drives": {"c0w0.theta": "3"}}, InputError, "finite real number"),
        ({"drives": {3: 1}}, InputError, "no text"),
        ({"drives": [1, 2]}, InputError, "16 numbers"),
        ({"drives": 3}, InputError, "16 numbers"),
        ({"phases_rad": {"c0w0.theta": 1j}}, InputError, "finite real number"),
        ({"splits": {"c0w0.phi": 0.5}}, InputError, "inside an MZI"),
        ({"splits": {"c0w0.theta": 50}}, InputError, "from 0 to 1"),
    ],
)
def test_a_bad_name_or_value_moves_nothing(four, wish, error, told):
    before = four.controller.set(drives={"*": 2.0})
    writes = four.controller.session.bench.writes
    with pytest.raises(error, match=told):
        four.controller.set(**wish)
    assert four.controller.session.bench.writes == writes
    assert four.controller.status()["run_id"] == before.id


def test_restore_puts_back_what_was_set_by_hand(four):
    run = four.controller.set(splits={"*": 0.5})
    four.controller.off()
    np.testing.assert_array_equal(four.controller.restore().drives, run.drives)
    with pytest.raises(InputError, match="not set to a target"):
        four.controller.correct()


def test_read_gives_one_column_and_leaves_its_input_lit(four):
    four.controller.program("haar:2")
    column = np.abs(four.bench.true_matrix()[:, 2]) ** 2
    for values in (four.controller.read(input=2), four.controller.read()):
        powers = np.abs(values) ** 2 if np.iscomplexobj(values) else values
        np.testing.assert_allclose(powers, column, atol=0.02)
    with pytest.raises(InputError, match="no input 4"):
        four.controller.read(input=4)


def test_a_drive_needs_no_model_and_a_phase_starts_no_survey():
    with lab("reck", 3, "lab", 0) as simulated:
        assert simulated.controller.set(drives={"screen*": 1.5}).matrix is None
        with pytest.raises(InputError, match="characterize it first"):
            simulated.controller.set(phases_rad={"screen0": 1.0})
        assert len(simulated.controller.store.runs()) == 1


def test_a_pattern_passes_over_a_disabled_heater_and_a_name_does_not():
    with lab("reck", 3, "lab", 0, {"overrides": {"screen1": {"disabled": True}}}) as simulated:
        run = simulated.controller.set(drives={"screen*": 1.5})
        assert run.drives[-3:].tolist() == [1.5, 0, 1.5]
        assert run.dead_heaters == ["screen1"]
        with pytest.raises(LimitError, match="screen1"):
            simulated.controller.set(drives={"screen1": 1.5})
        simulated.controller.set(drives=run.drives)


def test_a_phase_past_a_short_range_is_refused_and_not_clipped():
    with lab("clements", 2, "lab", 0, {"overrides": {"c0w0.theta": {"max_v": 6.5}}}) as simulated:
        simulated.controller.characterize()
        phases = simulated.controller.session.models.require_phases()
        cold_rad = phases.of(np.zeros(4))[0]
        simulated.controller.set(phases_rad={"c0w0.theta": cold_rad + 3})
        with pytest.raises(LimitError, match=r"c0w0\.theta cannot reach"):
            simulated.controller.set(phases_rad={"c0w0.theta": cold_rad + 5.3})


def test_the_power_budget_counts_the_heaters_that_are_on_already(tmp_path):
    section = {"name": "x", "mesh": "reck", "ports": 2, "heaters": NOMINAL_HEATERS, "power_budget_mw": 100}
    chip = photonctl.chip_from_dict({"chip": section})
    bench = photonctl.simulated_bench(chip)
    with photonctl.Controller(chip, bench, tmp_path) as controller:
        controller.set(drives={"screen0": 9})
        with pytest.raises(LimitError, match="power_budget_mw"):
            controller.set(drives={"screen1": 9})
        np.testing.assert_allclose(bench.read_drives(), [0, 0, 9, 0], atol=1e-3)


def test_on_a_custom_circuit_either_arm_sets_the_split(tmp_path):
    section = {"name": "x", "mesh": "custom", "ports": 2, "circuit": BOTH_ARMS, "heaters": NOMINAL_HEATERS}
    chip = photonctl.chip_from_dict({"chip": section})
    bench = photonctl.simulated_bench(chip, "packaged", 2)
    with photonctl.Controller(chip, bench, tmp_path) as controller:
        controller.characterize()
        for wish, split in (({"bottom": 0.2}, 0.2), ({"top": 0.7}, 0.7), ({"*": 0.4}, 0.4)):
            controller.set(splits=wish)
            assert true_split(bench.truth, "top") == pytest.approx(split, abs=0.01)
        # Only the difference of the two phases counts: π/2 is half and half, and π the bar state.
        for top, bottom, split in ((np.pi / 2, 0, 0.5), (np.pi + 1, 1, 0)):
            controller.set(phases_rad={"top": top, "bottom": bottom})
            assert true_split(bench.truth, "top") == pytest.approx(split, abs=0.03)


def test_the_command_line_sets_reads_and_remembers(cli):
    cli("init", "chip.yaml", "--mesh", "clements", "--ports", "3")
    cli("characterize", "chip.yaml")
    status, shown, _ = cli("set", "chip.yaml", "*.theta=2V", "c0w0.theta=90deg", "c*.theta=bar", "--json")
    assert (status, json.loads(shown)["options"]) == (0, {"splits": {"c*.theta": 0.0}})
    assert cli("set", "chip.yaml", "c1w1.phi=3000mV", "screen0=0.5pi")[0] == 0
    assert "by hand, run 3" in cli("status", "chip.yaml")[1]
    for arguments in (["--input", "1"], []):
        powers = json.loads(cli("read", "chip.yaml", *arguments, "--json")[1])["powers"]
        assert powers[1] > 0.97 * sum(powers)
    assert "phase (rad)" in cli("read", "chip.yaml")[1]
    assert cli("report")[0] == 0


@pytest.mark.parametrize(
    ("word", "told"),
    [("c0w0.theta=3", "give a drive"), ("c0w0.theta=3mA", "voltage-driven"), ("c0w0.theta", "HEATER=VALUE")],
)
def test_the_command_line_asks_for_a_unit(cli, word, told):
    cli("init", "chip.yaml", "--mesh", "clements", "--ports", "3")
    status, _, message = cli("set", "chip.yaml", word)
    assert status == 2
    assert told in message
