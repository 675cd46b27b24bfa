"""The roles of a rack, on the wire against emulators."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from photonctl.core.errors import CancelledError, HardwareError, InstrumentError, NoLightError
from photonctl.instruments.rack.iq_imbalance import fit_imbalance, remove_imbalance
from photonctl.instruments.rack.output_bank import OutputBank
from photonctl.sim_backend.emulators.faults import Fault
from tests.instruments.racks import emulated, opened

FLAWS = {"iq_gain_imbalance": 0.15, "iq_quadrature_error_rad": -0.2, "iq_dark_offset": 0.05}


def matrix_of(guard):
    columns = []
    for field in np.eye(len(guard.inner.spec.receiver.outputs), dtype=complex):
        guard.set_input(field)
        columns.append(guard.read_outputs())
    return np.column_stack(columns)


def distance(found, truth):
    return np.abs(found * np.exp(1j * np.angle(np.vdot(found, truth))) - truth).max()


@given(st.floats(-0.4, 0.4), st.floats(-0.4, 0.4), st.floats(0.7, 1.3), st.floats(1e-6, 10), st.floats(0, 7))
def test_imbalance_is_found_without_knowing_the_phases(gain, angle_rad, v_pi_error, size, start_rad):
    fields = size * np.exp(1j * (start_rad + v_pi_error * np.arange(12) * np.pi / 6))
    readings = fields.real + 1j * (1 + gain) * (fields * np.exp(1j * angle_rad)).imag
    found = fit_imbalance(readings)
    assert found == pytest.approx((gain, angle_rad), abs=1e-9)
    np.testing.assert_allclose(remove_imbalance(readings, *found), fields, atol=1e-8 * size)


@pytest.mark.parametrize(
    "readings",
    [
        np.zeros(12, dtype=complex),
        np.exp(0.01j * np.arange(12)),
        np.cos(np.arange(12)) + 0j,
        np.random.default_rng(0).normal(size=24).view(complex),
    ],
    ids=["dark", "phase does not turn", "Q unplugged", "noise"],
)
def test_no_imbalance_is_made_up(readings):
    assert fit_imbalance(readings) is None


@pytest.mark.parametrize(
    ("source", "changes"),
    [("one-port", {}), ("vector", {}), ("vector", {"receiver.oscillator_phase": None})],
)
def test_dark_offsets_and_imbalance_are_removed_and_no_heater_moves(source, changes):
    with emulated(source=source, **FLAWS) as rack, opened(rack, changes) as guard:
        assert distance(matrix_of(guard), rack.true_matrix()) < 0.005
        assert not any(drive.load in rack.chip.heater_names for drive in rack.drive_log.drives)


def test_without_those_measurements_the_flaws_show_and_given_values_serve():
    blind = {"receiver.oscillator_phase": None, "instruments.bias": None}
    known = {
        f"receiver.outputs.{port}.{key}": value
        for port in range(3)
        for key, value in (("gain_imbalance", 0.15), ("quadrature_error_rad", -0.2))
    }
    with emulated(source="one-port", **FLAWS) as rack:
        distances = []
        for changes in (blind, blind | known | {"receiver.dark_reads": 0}, blind | known):
            with opened(rack, changes) as guard:
                distances.append(distance(matrix_of(guard), rack.true_matrix()))
    assert min(distances[:2]) > 0.03
    assert distances[2] < 0.005


def test_imbalance_is_measured_with_no_port_dropped_and_the_switches_are_put_back():
    with emulated("clements-diagonal", **FLAWS) as rack, opened(rack) as guard:
        guard.set_drop_ports(np.ones(3, dtype=bool))
        guard.set_input(np.eye(3, dtype=complex)[0])
        assert np.abs(guard.read_outputs()).max() < 0.05
        assert guard.inner.receiver.gain == pytest.approx([0.15] * 3, abs=0.005)


@pytest.mark.parametrize(("changes", "turned_rad"), [({}, 0), ({"receiver.reference": None}, np.pi / 2)])
def test_a_reference_channel_takes_out_the_common_phase(changes, turned_rad):
    with emulated(lo_drift_rad_per_sqrt_s=1e-9, **FLAWS) as rack, opened(rack, changes) as guard:
        stepper = guard.inner.spec.receiver.oscillator_phase
        guard.set_input(np.eye(3, dtype=complex)[0])
        before = guard.read_outputs()
        OutputBank(stepper.pins, guard.inner.units).write(np.array(stepper.v_pi_v) / 2)
        assert abs(np.angle(np.vdot(before, guard.read_outputs()))) == pytest.approx(turned_rad, abs=0.01)


def test_a_dark_reference_is_an_error_and_a_read_never_turns_the_laser_on():
    with emulated(lo_drift_rad_per_sqrt_s=1) as rack, opened(rack) as guard:
        with pytest.raises(NoLightError, match="reference channel"):
            guard.read_outputs()
        assert not rack.laser_on()


def test_modulators_launch_the_field_that_is_asked_for():
    field = np.array([0.2 - 0.5j, -0.6, 0.1 + 0.4j])
    with emulated() as rack, opened(rack) as guard:
        guard.set_input(field)
        assert np.abs(guard.read_outputs() - rack.true_matrix() @ field).max() < 0.005


@pytest.mark.parametrize("laser", ["santec-tsl570", "keysight-816x"])
def test_the_source_comes_back_after_it_was_made_safe_but_not_within_a_series(laser):
    with emulated(equipment={"laser": laser, "bias_dac": "qontrol"}) as rack, opened(rack) as guard:
        matrix_of(guard)
        launch = guard.inner.source.launcher()
        guard.make_safe()
        with pytest.raises(CancelledError):
            launch(np.eye(3, dtype=complex)[0])
        assert rack.live_outputs() == []
        assert distance(matrix_of(guard), rack.true_matrix()) < 0.005


@pytest.mark.parametrize(
    ("dac", "drive"), [("qontrol", "voltage"), ("qontrol", "current"), ("qdac2", "voltage")]
)
def test_opening_and_closing_move_nothing_and_a_ramp_starts_from_what_is_on(dac, drive):
    with emulated(heaters={"drive": drive}, equipment={"dac": dac}) as rack:
        highest = rack.chip.limits().highest
        with opened(rack) as guard:
            guard.set_drives(0.6 * highest)
        before, count = rack.drives(), rack.drive_log.count
        # Limits lower than what is on must not be put into the hardware yet.
        with opened(rack, {"chip.heaters.max_v": 4}) as guard:
            assert set(guard.inner.snapshot()["instruments"]) == set(rack.instruments)
            assert not any(guard.inner.health().values())
        assert rack.drive_log.count == count
        np.testing.assert_array_equal(rack.drives(), before)
        with opened(rack) as guard:
            guard.set_drives(0.2 * highest)
        steps = [one.value for one in list(rack.drive_log.drives)[count:] if one.load == "screen0"]
        assert np.abs(np.diff([before[-3], *steps])).max() <= 0.102 * highest[0]
        np.testing.assert_allclose(rack.drives(), 0.2 * highest, rtol=1e-3)


def test_no_heater_moves_until_every_identity_is_right():
    with emulated() as rack:
        with (
            opened(rack, {"instruments.tec.identity": "s/n 7"}) as guard,
            pytest.raises(InstrumentError, match=r"^tec: .*but its `identity` is 's/n 7'"),
        ):
            guard.set_drives(np.ones(9))
        assert rack.drive_log.count == 0


def test_a_switch_with_too_few_positions_is_found_before_anything_moves():
    with emulated(source="one-port") as rack, opened(rack, {"source.switch.positions": [1, 2, 40]}) as guard:
        with pytest.raises(HardwareError, match="there is no switch/40 for input 2"):
            guard.inner.connect_light()
        assert rack.drive_log.count == 0


def test_health_names_the_instrument_that_has_gone():
    with emulated() as rack, opened(rack, {"instruments.laser.timeout_s": 0.5}) as guard:
        guard.inner.check_interlock()
        rack.inject(Fault("disconnect", "laser", times=None))
        assert [name for name, problem in guard.inner.health().items() if problem] == ["laser"]


@pytest.mark.parametrize(("key", "problem"), [("max_c", "over-temperature"), ("min_c", "below min_c")])
def test_the_interlock_stops_heating_but_not_the_ramp_down(key, problem):
    with emulated() as rack:
        with opened(rack) as guard:
            guard.set_drives(np.full(9, 2.0))
        with opened(rack, {f"temperature.{key}": 20 if key == "max_c" else 30}) as guard:
            with pytest.raises(InstrumentError, match=f"^tec: command 'TEC:T.': .*{problem}"):
                guard.set_drives(np.full(9, 3.0))
            assert rack.drives().max() <= 2.0
            guard.make_safe()
        assert rack.live_outputs() == []
