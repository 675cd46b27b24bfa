"""The diagnosis of simulated chips, against the mistake or the fault that each was given."""

import numpy as np
import pytest

from photonctl.calibration.diagnosis.mistakes import Mistake
from photonctl.calibration.diagnosis.procedure import diagnose
from photonctl.sim_backend.bench import simulated_bench
from tests.support.chips import make_chip
from tests.support.miswiring import bench_keys, same_to_the_bench
from tests.support.surveys import fit_of

CHIP = make_chip("clements", 5)
RUN = tuple(range(4, 14))


def diagnosed(*mistakes, **effects):
    fit = fit_of(CHIP, simulated_bench(CHIP, "packaged", 1, **bench_keys(CHIP, *mistakes), **effects))
    return diagnose(CHIP, fit, [np.arange(25)])


@pytest.mark.parametrize(
    ("receiver", "mistakes"),
    [
        ("iq", [Mistake("reversed", "heaters", RUN, RUN[::-1])]),
        ("power", [Mistake("shifted", "heaters", RUN, RUN[1:] + RUN[:1])]),
        ("iq", [Mistake.swap("heaters", 1, 3)]),
        ("power", [Mistake.swap("heaters", 6, 12), Mistake.swap("outputs", 0, 3)]),
    ],
)
def test_mistakes_are_named(receiver, mistakes):
    findings, causes = diagnosed(*mistakes, receiver=receiver)
    assert [same_to_the_bench(CHIP, tuple(mistakes), one.explanation, receiver) for one in findings] == [True]
    assert not causes


def test_a_swap_is_found_through_fibres_that_wander():
    swap = Mistake.swap("heaters", 6, 12)
    assert [one.explanation for one in diagnosed(swap, port_phase_walk_rad=0.3).findings] == [(swap,)]


@pytest.mark.parametrize("harmless", [Mistake.swap("heaters", 21, 23), Mistake.swap("inputs", 0, 1)])
def test_what_powers_cannot_show_is_not_named(harmless):
    assert diagnosed(harmless, receiver="power") == ([], [])


def test_a_dead_heater_is_no_wiring_mistake():
    assert diagnosed(dead_heaters=["c2w0.theta", "screen1"]) == ([], [])


@pytest.mark.parametrize(
    ("effects", "kind"),
    [
        ({"thermal_time_constant_s": 0.003}, "unsettled"),
        ({"thermal_time_constant_s": 0.02, "receiver": "power"}, "unsettled"),
        ({"drift_rad_per_sqrt_h": 60}, "drift"),
        ({"stray_light_db": 25}, "stray light"),
    ],
)
def test_a_fault_of_the_bench_is_named(effects, kind):
    findings, causes = diagnosed(**effects)
    assert (findings, [cause.kind for cause in causes]) == ([], [kind])


def test_nothing_is_named_if_nothing_explains_the_fit():
    reck = make_chip("reck", 4)
    fit = fit_of(make_chip("clements", 4), simulated_bench(reck, "packaged", 1, receiver="power"))
    assert fit.model.held_out_error > 0.08
    assert diagnose(make_chip("clements", 4), fit, [np.arange(16)]) == ([], [])
