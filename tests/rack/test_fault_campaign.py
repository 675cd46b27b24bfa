"""A sample of `python -m benchmarks faults`, and proof that its judge can find against a run."""

import pytest

from photonctl.instruments.rack.dac_unit import DacUnit
from photonctl.instruments.rack.power_meters import ScannedPowerMeter
from photonctl.instruments.rack.receiver import RackReceiver
from photonctl.sim_backend.emulators.faults import FAULT_KINDS, Fault
from tests.support.fault_campaign import run_with, run_with_random_faults
from tests.support.rack_setups import POWER_SETUPS, SETUPS

# Long enough for a loaded machine: only the faults should make a reply late.
TIMEOUT_S = 0.3
TYPICAL, SANTEC, NI, *_ = POWER_SETUPS
PLAIN_RACK = next(iter(SETUPS))


@pytest.mark.parametrize("seed", range(len(FAULT_KINDS)), ids=FAULT_KINDS)
def test_a_fault_ends_in_the_right_result_or_in_safety(seed):
    outcome = run_with_random_faults(seed, TIMEOUT_S, SETUPS)
    assert outcome.struck
    assert outcome.problems == [], outcome


@pytest.mark.parametrize(
    ("rack", "faults", "status"),
    [
        (
            TYPICAL,
            [
                Fault("garbled", "switch", 9),
                Fault("partial", "output_switch", 99),
                Fault("late", "meter", 99),
            ],
            0,
        ),
        (TYPICAL, [Fault("disconnect", "output_switch", 200, None)], 3),
        (SANTEC, [Fault("garbled", "switch", 5), Fault("overload", "meter", 150)], 3),
        (NI, [Fault("disconnect", "dac", 200), Fault("overload", "daq", 80)], 3),
    ],
)
def test_faults_of_a_power_bench(rack, faults, status):
    outcome = run_with(rack, faults, TIMEOUT_S)
    assert (outcome.status, len(outcome.struck), outcome.problems) == (status, len(faults), []), outcome


def test_the_judge_notices_an_output_switch_that_misses_a_position(monkeypatch):
    move = ScannedPowerMeter._move
    monkeypatch.setattr(ScannedPowerMeter, "_move", lambda meter, position: move(meter, max(position, 2)))
    outcome = run_with(TYPICAL, [Fault("overload", "meter", 200)], TIMEOUT_S)
    assert outcome.problems == ["a wrong reading of the powers was stored"]


def test_the_judge_notices_heaters_left_on_and_readings_that_are_wrong(monkeypatch):
    read_fields = RackReceiver.read_fields
    monkeypatch.setattr(DacUnit, "make_safe", lambda unit: None)
    monkeypatch.setattr(RackReceiver, "read_fields", lambda receiver: 1.05 * read_fields(receiver))
    problems = run_with(PLAIN_RACK, [Fault("over-current", "dac", after=150)], TIMEOUT_S).problems
    assert "left on, though reachable: bias, dac" in problems
    assert "a wrong reading of the outputs was stored" in problems
