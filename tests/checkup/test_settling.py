"""The settling time that `check` measures, against the simulator's time constant."""

import math

import pytest

from photonctl import Controller
from photonctl.checkup.procedure import check_bench
from photonctl.checkup.settling import LONGEST_WATCH_S
from photonctl.sim_backend.bench import SimulatedBench
from tests.support.chips import MESHES, make_chip

TIME_CONSTANTS = math.log(1 / 0.003)


@pytest.fixture
def check(tmp_path):
    def check(mesh="reck", ports=4, heaters=None, **effects):
        chip = make_chip(mesh, ports, heaters, bench={"kind": "simulated", "seed": 1, **effects})
        with Controller(chip, store=tmp_path) as controller:
            checkup = check_bench(controller.session)
        (finding,) = (finding for finding in checkup.findings if finding.subject == "settling")
        return finding, checkup.summary()["settling"]

    return check


@pytest.mark.parametrize("mesh", MESHES)
@pytest.mark.parametrize("time_constant_s", [0.004, 0.06, 1.0])
def test_a_short_wait_is_named_with_a_value_that_then_passes(check, mesh, time_constant_s):
    finding, figures = check(mesh, thermal_time_constant_s=time_constant_s)
    assert figures["needed_s"] == pytest.approx(TIME_CONSTANTS * time_constant_s, rel=0.2)
    assert finding.level == "warning"
    assert finding.advice == f"set bench.heater_settle_s to {figures['advised_s']:g}"
    mended, _ = check(mesh, thermal_time_constant_s=time_constant_s, heater_settle_s=figures["advised_s"])
    assert mended.level == "ok"


@pytest.mark.parametrize(
    "effects", [{"read_time_s": 0}, {"profile": "paper"}, {"read_time_s": 0, "lo_drift_rad_per_sqrt_s": 30}]
)
def test_a_chip_with_no_lag_needs_no_wait(check, effects):
    finding, figures = check(heater_settle_s=0, **effects)
    assert (finding.level, figures["needed_s"]) == ("ok", 0)


def test_a_lag_that_hides_in_the_noise_of_the_first_read_is_not_called_settled(check):
    """After one read 1.8 % of the step is still to come, which is six times what the manual allows."""
    lag = {"thermal_time_constant_s": 0.0025, "read_time_s": 0.01, "iq_noise": 0.002}
    finding, figures = check(heater_settle_s=0, **lag)
    assert (finding.level, figures["is_bound"]) == ("warning", True)
    assert figures["needed_s"] >= TIME_CONSTANTS * 0.0025 - 0.01
    assert check(heater_settle_s=figures["advised_s"], **lag)[0].level == "ok"


def test_a_decay_that_is_over_in_two_reads_is_still_measured(check):
    _, figures = check(thermal_time_constant_s=0.02, read_time_s=0.05)
    # The simulator samples at the end of a read, so the read is part of the wait.
    assert figures["needed_s"] == pytest.approx(TIME_CONSTANTS * 0.02 - 0.05, rel=0.2)


@pytest.mark.parametrize("heaters", [{"p_pi_mw": 1.2}, {"drive": "current"}, {"max_slew_v_per_s": 100}])
def test_other_heaters(check, heaters):
    _, figures = check(heaters=heaters, thermal_time_constant_s=0.1)
    assert figures["needed_s"] == pytest.approx(TIME_CONSTANTS * 0.1, rel=0.2)


@pytest.mark.parametrize(
    ("effects", "text"),
    [
        ({"iq_noise": 0.02}, "lost in the noise"),
        ({"profile": "paper", "thermal_time_constant_s": 30}, "still move"),
    ],
)
def test_what_cannot_be_measured_gets_no_figure_and_a_bounded_effort(check, mocker, effects, text):
    reads = mocker.spy(SimulatedBench, "read_outputs")
    mocker.patch("photonctl.checkup.optics.check_heating")
    finding, figures = check(source="one-port", read_time_s=0, **effects)
    assert (finding.level, figures["needed_s"], figures["advised_s"]) == ("warning", None, None)
    assert text in finding.text
    assert figures["watched_s"] == pytest.approx(LONGEST_WATCH_S) or figures["watched_s"] < 3
    assert reads.call_count <= 110 + 29  # the light's own check takes 29
