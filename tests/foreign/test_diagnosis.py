"""What `characterize` says of a foreign bench with a fault."""

from dataclasses import replace

import pytest

import photonctl
from tests.foreign.bench import ForeignBench, ForeignPowerBench
from tests.foreign.lab import foreign_lab
from tests.foreign.physics import REALISTIC

BENCHES = pytest.mark.parametrize("bench_type", [ForeignBench, ForeignPowerBench])
WORDS = {
    "unsettled": "settled",
    "soft_saturation": "saturates",
    "stray_light": "stray",
    "drift_rad": "drifted",
}


def lab(folder, bench_type=ForeignBench, stated_cell=None, **faults):
    physics = replace(REALISTIC, **faults)
    return foreign_lab(folder, "clements", 4, physics, bench_type=bench_type, stated_cell=stated_cell)


def named(text):
    return {fault for fault, word in WORDS.items() if word in text}


@BENCHES
@pytest.mark.parametrize(
    ("fault", "size"),
    [("unsettled", 0.5), ("soft_saturation", 0.4), ("stray_light", 0.07), ("drift_rad", 0.01)],
)
def test_a_poor_fit_names_its_cause_and_no_other(tmp_path, bench_type, fault, size):
    class Unchecked(bench_type):
        reports_overload = True
        """Or the check of linearity would refuse some of these before the fit."""

    if fault == "soft_saturation" and bench_type is ForeignPowerBench:
        size = 0.1  # The model's own term for compression fits a power meter at the other size.
    with (
        lab(tmp_path, Unchecked, **{fault: size}) as (ctl, _),
        pytest.raises(photonctl.PoorFitError, match="Likely cause") as raised,
    ):
        ctl.characterize()
    assert named(str(raised.value)) == {fault}


@BENCHES
def test_a_fit_that_passes_gets_a_note_of_what_spoils_it(tmp_path, bench_type):
    with lab(tmp_path, bench_type, stray_light=0.01) as (ctl, _):
        assert named(" ".join(ctl.characterize().notes)) == {"stray_light"}


def test_exchanged_i_and_q_are_refused_and_nothing_is_kept(tmp_path):
    with lab(tmp_path, iq_exchanged=True) as (ctl, _):
        with pytest.raises(photonctl.PoorFitError, match=r"(?s)I and Q are exchanged.*conjugate: true"):
            ctl.characterize()
        assert ctl.model is None


@pytest.mark.parametrize("faults", [{"port_walk_rad": 0.05}, {"switch_phase_rad": 6.0}])
def test_fibres_that_wander_are_no_wiring_mistake(tmp_path, faults):
    with lab(tmp_path, **faults) as (ctl, _):
        run = ctl.characterize()
    assert "input" in run.unseen_phases
    assert not named(" ".join(run.notes))


@BENCHES
def test_another_cell_is_named(tmp_path, bench_type):
    with (
        lab(tmp_path, bench_type, stated_cell={}, phi_side="after", phi_arm="lower") as (ctl, _),
        pytest.raises(photonctl.PoorFitError, match=r"phi_side: after\s+phi_arm: lower"),
    ):
        ctl.characterize()
