from pathlib import Path

import numpy as np
import pytest
from pydantic import ValidationError

from photonctl import InputError, load_chip
from tests.support.chips import make_chip

CONFIGS = sorted((Path(__file__).parents[2] / "configs").glob("*.yaml"))


@pytest.mark.parametrize("path", CONFIGS, ids=lambda path: path.name)
def test_every_example_loads(path):
    chip = load_chip(path)
    assert 0 < len(chip.heater_names) <= chip.ports**2


def test_a_chip_is_frozen():
    with pytest.raises(ValidationError, match="frozen"):
        make_chip().ports = 5


def test_an_error_gives_file_line_key_and_spelling(tmp_path):
    path = tmp_path / "chip.yaml"
    text = "chip:\n  name: a\n  mesh: reck\n  ports: 4\n  heaters:\n    resistance_ohm: 1500\n"
    path.write_text(text + "    p_pi_mW_: 20\n    max_v: 10\n", encoding="utf-8")
    with pytest.raises(InputError, match=r"chip.yaml:7: chip.heaters.p_pi_mW_: .*did you mean 'p_pi_mw'"):
        load_chip(path)


def test_the_lowest_limit_holds_and_overrides_apply():
    overrides = {"c0w0.theta": {"max_v": 3}, "screen0": {"max_ma": 1}, "screen1": {"disabled": True}}
    limits = make_chip(ports=2, heaters={"max_power_mw": 24, "overrides": overrides}).limits()
    assert limits.highest == pytest.approx([3, 6, 1.5, 0])


def test_under_current_drive_the_limits_allow_for_the_warm_resistance():
    heaters = {"drive": "current", "gamma_per_mw": 0.005}
    limits = make_chip(heaters=heaters).limits()
    assert limits.power_mw(limits.highest) / limits.highest == pytest.approx(10e3)
    limits = make_chip(heaters=heaters | {"max_power_mw": 30}).limits()
    assert limits.power_mw(limits.highest) == pytest.approx(30)


@pytest.mark.parametrize(
    ("mesh", "absent", "sides", "count"),
    [
        ("reck", [], [], 16),
        ("reck", ["screen*"], ["input"], 12),
        ("clements", ["screen*"], ["output"], 12),
        ("clements", ["c0w*.phi", "c1w*.phi"], ["input"], 13),
        ("clements-diagonal", ["screen*"], ["input", "output"], 12),
    ],
)
def test_absent_heaters_free_the_port_phases_that_they_would_set(mesh, absent, sides, count):
    chip = make_chip(mesh, heaters={"absent": absent})
    assert (chip.free_phases().sides, len(chip.heater_names)) == (sides, count)
    assert np.array(chip.geometry.slot_names)[chip.heater_slots].tolist() == list(chip.heater_names)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"ports": 1}, "ports"),
        ({"ports": 257}, "ports"),
        ({"heaters": {"max_v": None}}, "a heater limit is required"),
        ({"heaters": {"max_v": float("inf")}}, "max_v"),
        ({"heaters": {"max_slew_ma_per_s": 1}}, "does not apply to voltage drive"),
        ({"heaters": {"absent": ["c0w2.theta"]}}, "cannot be absent"),
        ({"heaters": {"absent": ["scren1"]}}, "did you mean 'screen1'"),
        ({"heaters": {"overrides": {"c0w2.thta": {}}}}, "did you mean 'c0w2.theta'"),
        ({"bench": {"kind": "simulated", "dead_heaters": ["c9w9.phi"]}}, "no heater 'c9w9.phi'"),
    ],
)
def test_bad_descriptions_are_refused(keys, message):
    with pytest.raises(InputError, match=message):
        make_chip(**keys)
