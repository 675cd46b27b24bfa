"""`photonctl check` on the emulated rack."""

import json

import pytest

from photonctl.sim_backend.emulators.faults import Fault
from tests.rack.racks import PATIENCE_S, rack_for, simulated_chip, write_config
from tests.support.rack_setups import SETUPS


def check(cli, rack):
    write_config(rack)
    status, printed, _ = cli("check", "rack.yaml", "--json")
    result = json.loads(printed)
    faults = {finding["subject"] for finding in result["findings"] if finding["level"] == "fault"}
    assert rack.live_outputs() == []
    return status, faults, result


@pytest.mark.parametrize("name", SETUPS)
def test_a_sound_rack_passes_at_low_drive(cli, name):
    with SETUPS[name].rack(ports=3, timeout_s=PATIENCE_S) as rack:
        status, faults, result = check(cli, rack)
    assert (status, faults) == (0, set()), result["findings"]
    assert set(rack.instruments) <= {finding["subject"] for finding in result["findings"]}
    assert list(result["heaters"]["resistance_ohm"].values()) == pytest.approx([1500] * 9, rel=0.05)
    hottest = max(drive.value for drive in rack.drive_log.drives if drive.load in rack.chip.heater_index)
    assert 0 < hottest <= 0.1001 * rack.chip.limits().highest.max()


@pytest.mark.parametrize(
    ("dac", "drive"), [("qontrol", "voltage"), ("qontrol", "current"), ("qdac2", "voltage")]
)
def test_open_and_shorted_heaters_are_named(cli, dac, drive):
    chip = simulated_chip(heaters={"drive": drive}, dead_heaters=["c1w1.phi"], shorted_heaters=["screen2"])
    with rack_for(chip, dac=dac) as rack:
        status, faults, result = check(cli, rack)
    assert (status, faults) == (3, {"heaters"})
    assert (result["heaters"]["open"], result["heaters"]["shorted"]) == (["c1w1.phi"], ["screen2"])


def test_a_laser_that_gives_no_light_is_a_fault(cli):
    with rack_for(simulated_chip(source_amplitude=0)) as rack:
        status, _, result = check(cli, rack)
    assert status == 3
    assert any("no light" in finding["text"] for finding in result["findings"])


def test_every_instrument_that_is_gone_is_named_and_no_heater_is_driven(cli):
    with rack_for(simulated_chip(source="one-port"), timeout_s=1) as rack:
        for name in ("daq", "switch"):
            rack.inject(Fault("disconnect", name, times=None))
        assert check(cli, rack)[:2] == (3, {"daq", "switch"})
    assert not any(drive.value for drive in rack.drive_log.drives)


def test_slow_heaters_get_a_warning_with_the_racks_own_key(cli):
    with rack_for(simulated_chip(thermal_time_constant_s=0.05)) as rack:
        status, _, result = check(cli, rack)
    (finding,) = (finding for finding in result["findings"] if finding["subject"] == "settling")
    assert (status, finding["level"]) == (0, "warning")
    assert finding["advice"] == f"set bench.heaters.settle_s to {result['settling']['advised_s']:g}"
    # 5.8 time constants are 0.29 s. This rack runs on the real clock, which a busy machine blurs.
    assert 0.1 < result["settling"]["needed_s"] < 1
