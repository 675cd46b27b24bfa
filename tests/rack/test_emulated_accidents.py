"""What can befall an emulated rack behind its program's back."""

import numpy as np
import pytest

from photonctl import InputError
from photonctl.sim_backend.emulators.faults import Fault
from tests.instruments.racks import emulated, opened

FAST = {"heaters.max_slew_v_per_s": 1e6}


@pytest.mark.parametrize("dac", ["qontrol", "qdac2", "nidaqmx"])
def test_a_knob_lowers_one_output_and_a_reset_zeroes_all(dac):
    with emulated(ports=2, source="one-port", equipment={"dac": dac}) as rack, opened(rack, FAST) as guard:
        guard.set_drives(np.array([1.0, 4.0, 2.0, 3.0]))
        rack.inject(Fault.parse("knob=0.5:dac"))
        np.testing.assert_allclose(rack.drives(), [1, 2, 2, 3], atol=1e-3)
        rack.inject(Fault("reset", "dac"))
        assert rack.live_outputs() == []
        assert rack.faults_struck() == {("knob", "dac"): 1, ("reset", "dac"): 1}


@pytest.mark.parametrize(("kind", "handshakes"), [("reset", 0), ("power-cut", 1)])
def test_only_a_power_cut_breaks_the_link_and_both_lose_the_limits(kind, handshakes):
    with emulated(ports=2, source="one-port") as rack, opened(rack, FAST) as guard:
        guard.check_interlock()
        dac = guard.inner.drivers["dac"]
        dac.after_reconnect = lambda: reconnected.append(True)
        reconnected = []
        rack.inject(Fault(kind, "dac", after=2))
        limits = [dac.talk(lambda: dac.link.ask("VMAX0?")) for _ in range(3)]
        assert (limits[0], limits[2], len(reconnected)) == ("+9.9999 V", "+12.0000 V", handshakes)


def test_knobs_fibres_and_the_set_point_change_what_is_read():
    with emulated(ports=2, source="one-port") as rack, opened(rack) as guard:
        name = rack.config()["chip"]["name"]
        guard.set_input(np.eye(2)[0])
        guard.read_outputs()
        before = np.abs(rack.true_matrix())
        for text in ("knob:laser", "power-knob=-10:laser", "lost-fibre:output1", "lost-fibre=20:input0"):
            rack.inject(Fault.parse(text))
        rack.inject(Fault("set-point", "tec"))
        found = guard.offers.read_conditions()
        assert (found.wavelength_nm, found.laser_power_mw) == pytest.approx((1560, 0.1))
        assert guard.read_celsius() == 45
        lost_db = 20 * np.log10(before / np.abs(rack.true_matrix()))
        np.testing.assert_allclose(lost_db, [[20, 0], [50, 30]], atol=1e-6)
        assert abs(guard.read_outputs()[0]) == pytest.approx(before[0, 0] * 0.1 * 0.1**0.5, abs=2e-3)
        assert rack.config()["chip"]["name"] == name


@pytest.mark.parametrize(
    ("text", "reason"),
    [
        ("reset=1:dac", "takes no value"),
        ("reset:dac:0:always", "happens once"),
        ("lost-fibre=-3:output0", "from 0 to 300"),
        ("lost-fibre:output2", "output0 to output1"),
        ("reset:laser", "cannot have the fault reset"),
        ("knob=1.2.3:laser", "is not a fault"),
    ],
)
def test_an_accident_that_cannot_be_is_refused(text, reason):
    with pytest.raises(InputError, match=reason):
        emulated(ports=2).inject(Fault.parse(text))


def test_off_reaches_a_dac_whose_power_has_only_just_come_back():
    with emulated(ports=2, source="one-port") as rack, opened(rack, FAST) as guard:
        rack.inject(Fault("power-cut", "dac"))
        guard.make_safe()
        assert guard.inner.drivers["dac"].identity is not None
