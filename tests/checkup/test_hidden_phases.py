"""`check` on power benches, on unsteady fibres, and with inputs that have no fibre."""

import json
from pathlib import Path
from xml.etree import ElementTree

import pytest

from tests.support.chips import HEATERS


def write_chip(mesh="reck", connected_inputs=None, **effects):
    chip = {
        "name": "test",
        "mesh": mesh,
        "ports": 4,
        "heaters": HEATERS,
        "connected_inputs": connected_inputs,
    }
    bench = {"kind": "simulated", "profile": "packaged", "seed": 1, **effects}
    Path("chip.yaml").write_text(json.dumps({"chip": chip, "bench": bench}), encoding="utf-8")


def check(cli, *flags):
    status, printed, told = cli("check", "chip.yaml", "--json", *flags)
    assert status == 0, printed + told
    result = json.loads(printed)
    warned = [one for one in result["findings"] if one["level"] == "warning" and one["subject"] == "phase"]
    return result, " ".join(one["text"] for one in warned)


@pytest.mark.parametrize("mesh", ["reck", "clements-diagonal"])
@pytest.mark.parametrize(("receiver", "inputs"), [("power", None), ("power", [1]), ("iq", [1, 3])])
def test_a_sound_bench_passes_and_is_not_offered_calibrate(cli, mesh, receiver, inputs):
    write_chip(mesh, inputs, receiver=receiver)
    result, warned = check(cli)
    assert (list(result["estimates"]), warned) == (["characterize"], "")
    assert len(list(Path("runs").glob("timings-*.json"))) == 1
    status, _, told = cli("calibrate", "chip.yaml", "--target", "dft", "--dry-run")
    assert (status, "`program`" in told) == (2, True)


@pytest.mark.parametrize(
    ("effects", "words"),
    [({"port_phase_walk_rad": 0.01}, "wander apart"), ({"switch_scrambles_phase": True}, "comes back")],
)
def test_phases_that_do_not_hold_are_a_warning(cli, effects, words):
    write_chip(source="one-port", **effects)
    assert words in check(cli)[1]


def test_the_circuit_is_drawn_on_request(cli):
    write_chip()
    check(cli, "--draw", "circuit.svg")
    picture = ElementTree.parse("circuit.svg").getroot()
    assert "c0w2.theta" in "".join(picture.itertext())
    assert cli("check", "chip.yaml", "--draw", "chip.yaml")[0] == 2
