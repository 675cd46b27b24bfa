"""From `photonctl sweep` to the heater's values."""

import json

import pytest

CHIP = """
chip: {name: a, mesh: clements, ports: 3, heaters: {resistance_ohm: 1500, p_pi_mw: 20, %s}}
bench: {kind: simulated, profile: paper, receiver: %s}
"""


@pytest.mark.parametrize(("limits", "receiver"), [("max_v: 9", "iq"), ("drive: current, max_ma: 6", "power")])
def test_the_table_of_a_sweep_gives_the_heater(cli, tmp_path, limits, receiver):
    (tmp_path / "chip.yaml").write_text(CHIP % (limits, receiver), encoding="utf-8")
    status, _, told = cli("sweep", "chip.yaml", "c0w0.theta", "--points", 40, "--output", "s.csv")
    assert status == 0, told
    fit = json.loads(cli("fit-heater", "s.csv", "--resistance-ohm", 1500, "--json")[1])
    assert fit["p_pi_mw"] == pytest.approx(20, rel=0.01)
    assert fit["override"].startswith("c0w0.theta:")
    assert "changes most" in fit["notes"][0]
    status, _, told = cli("fit-heater", "s.csv", "--resistance-ohm", 1500, "--heater", "c0w0.phi")
    assert (status, "a sweep of c0w0.theta" in told) == (2, True)
