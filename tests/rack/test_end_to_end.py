"""The Ratio method through pyserial and pyvisa, against the same chip in process."""

from typing import get_args

import pytest

from photonctl.config.chip_file import chip_from_dict
from photonctl.instruments.rack.built_in import AnyInstrumentSpec
from tests.support.rack_comparison import commands_to_set_one_heater, compare_with_in_process
from tests.support.rack_setups import ALL_SETUPS, SETUPS


@pytest.mark.parametrize("name", SETUPS)
def test_the_rack_does_as_well_as_the_chip_in_process(name):
    result = compare_with_in_process(SETUPS[name], ports=4)
    assert result.rack_error <= 1.2 * result.in_process_error < 0.03
    assert result.reported_error == pytest.approx(result.rack_error, abs=0.002)
    assert result.drives_past_limit == 0


def test_those_runs_cover_both_meshes_with_both_sources_and_with_the_power_benches_every_driver():
    pairs = {(setup.mesh, setup.source) for setup in SETUPS.values()}
    assert pairs == {
        (mesh, source) for mesh in ("reck", "clements-diagonal") for source in ("vector", "one-port")
    }
    used = set()
    for setup in ALL_SETUPS.values():
        with setup.rack(ports=4) as rack:
            used |= {entry["driver"] for entry in rack.config()["bench"]["instruments"].values()}
    specs = get_args(get_args(AnyInstrumentSpec)[0])
    assert used == {name for spec in specs for name in get_args(spec.model_fields["driver"].annotation)} - {
        "plugin"
    }


@pytest.mark.parametrize(("dac", "commands"), [("qontrol", 1), ("qdac2", 2)])
def test_setting_one_heater_is_one_exchange(dac, commands):
    # An SCPI set has no reply of its own: the query for errors that follows it is its acknowledgement.
    assert commands_to_set_one_heater(dac, ports=3) == (1, commands)


@pytest.mark.parametrize("name", SETUPS)
def test_a_large_rack_spans_several_units_and_its_file_loads(name):
    with SETUPS[name].rack(ports=24) as rack:
        wiring = chip_from_dict(rack.config()).file.bench
    assert len({pin.split("/")[0] for pin in wiring.heaters.by_heater.values()}) >= 18
