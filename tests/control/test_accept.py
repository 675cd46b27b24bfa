"""`accept`: a middling model is trusted at its owner's word, and the model remembers that."""

import json
import re

import pytest

from photonctl import InputError, PoorFitError
from photonctl.client import Client
from tests.daemon.harness import TOKEN, Lab
from tests.support.labs import NOMINAL_HEATERS
from tests.support.own_data import fill_in

MIDDLING = {"facet_reflection": 0.15}
"""No model has it, so the held-out error stays between 0.08 and 0.35."""


def test_the_refusal_gives_the_command_that_accepts_and_the_store_remembers(cli, tmp_path):
    chip = {"name": "middling", "mesh": "clements", "ports": 4, "heaters": NOMINAL_HEATERS}
    (tmp_path / "c.yaml").write_text(json.dumps({"chip": chip, "bench": {"kind": "simulated", **MIDDLING}}))
    export = ("program", "c.yaml", "--target", "dft", "--export", "drives.csv", "--json")
    status, _, said = cli("characterize", "c.yaml")
    assert status == 4
    flags = re.search(r"`characterize (--refit 1 --accept 0\.\d+)`", " ".join(said.split()))[1].split()
    status, _, said = cli(*export)
    assert status == 4
    assert "--accept" in said

    assert cli("characterize", "c.yaml", *flags)[0] == 0
    status, out, _ = cli(*export)
    assert status == 0
    assert "accepted" in json.loads(out)["note_codes"]
    assert json.loads(out)["error"] > 0.08

    assert cli("characterize", "c.yaml", "--refit", 1)[0] == 4
    assert cli(*export)[0] == 0


def test_a_table_is_held_to_the_limit_that_is_given(simulated_lab, tmp_path):
    chip, bench, controller = simulated_lab("clements", 4, "packaged", receiver="power")
    controller.write_survey_plan(tmp_path / "reads.csv")
    fill_in(tmp_path / "reads.csv", chip, bench)
    with pytest.raises(PoorFitError, match="--accept has set the limit to 1e-05"):
        controller.fit_table(tmp_path / "reads.csv", accept=1e-5)
    with pytest.raises(PoorFitError, match="cannot program blind"):
        controller.plan("dft")


def test_the_daemon_takes_the_limit(tmp_path):
    with Lab(tmp_path / "store") as lab, Client(lab.serve().url, TOKEN) as client:
        with pytest.raises(PoorFitError, match="--accept has set the limit to 1e-09"):
            client.characterize(accept=1e-9)
        assert client.refit(1, accept=0.2).state == "done"


@pytest.mark.parametrize("accept", [0, -0.1, 12, float("nan"), True, "0.1"])
def test_a_limit_that_is_no_error_is_refused_before_anything_moves(simulated_lab, accept):
    lab = simulated_lab(ports=3)
    with pytest.raises(InputError, match="accept is a held-out error"):
        lab.controller.characterize(accept=accept)
    assert not lab.bench.truth.peak_drives.any()
