"""Chips whose heat reaches every waveguide."""

import numpy as np
import pytest

from photonctl import InputError, PoorFitError
from photonctl.targets.named import haar_unitary
from tests.support.chips import MESHES
from tests.support.floor import floor_error
from tests.support.labs import lab, truth

TARGET = haar_unitary(8, 3)


@pytest.mark.parametrize("mesh", MESHES)
def test_every_method_comes_near_the_floor(mesh):
    with lab(mesh, 8, "packaged", 3) as one:
        floor = floor_error(one.bench.truth, TARGET)
        assert one.controller.characterize().reads <= 10 * 8**2
        predicted = one.controller.program(TARGET).error
        assert truth(one, TARGET).error <= 1.1 * floor
        assert predicted == pytest.approx(truth(one, TARGET).error, rel=0.25)
        if mesh != "clements":
            one.controller.calibrate(TARGET)
            assert truth(one, TARGET).error <= 1.7 * floor


@pytest.mark.parametrize(
    "options",
    [
        {"cell": {"theta_arm": "lower"}},
        {"cell": {"phi_side": "before", "phi_arm": "upper"}},
        {"cell": {"phi_side": "before"}, "heaters": {"absent": ["screen*"]}},
        {"heaters": {"absent": ["screen*"]}},
        {"ground_ohm": 2},
        {"p_pi_factor": 0.5},
        {"waveguide_pitch_um": 250, "half_column_um": 250, "crosstalk": 0.03},
    ],
    ids=str,
)
def test_both_methods_on_a_reck_mesh_that_is_not_the_papers(options):
    with lab("reck", 8, "packaged", 3, **options) as one:
        floor = floor_error(one.bench.truth, TARGET)
        one.controller.program(TARGET)
        assert truth(one, TARGET).error <= 1.15 * floor
        one.controller.calibrate(TARGET)
        assert truth(one, TARGET).error <= 1.9 * floor


def test_the_ground_is_measured():
    with lab("clements", 6, "packaged", 1, ground_ohm=1.5) as one:
        one.controller.characterize()
        assert 1500 * np.median(one.controller.session.models.model.heaters.ground_share) == pytest.approx(
            1.5, rel=0.05
        )


def test_the_survey_stops_when_it_is_good_and_obeys_a_cap():
    with lab("clements", 8, "paper", 1) as easy:
        assert easy.controller.characterize().reads < 6.5 * 8**2
    with lab("clements", 8, "packaged", 1, crosstalk=0.1, crosstalk_falloff="logarithmic") as hard:
        with pytest.raises(InputError, match="or more, not 50"):
            hard.controller.characterize(max_reads=50)
        assert not hard.bench.truth.peak_drives.any()
        few, many = (hard.controller.characterize(max_reads=cap) for cap in (380, 1500))
        assert few.reads <= 380 < 640 < many.reads <= 1500
        assert many.error < 0.5 * few.error
        assert hard.controller.refit(many.id).error == many.error


def test_a_middling_model_serves_only_the_methods_that_measure():
    with lab("reck", 6, "packaged", 1, facet_reflection=0.15) as one:
        target = haar_unitary(6, 1)
        with pytest.raises(PoorFitError, match="kept only for `calibrate`"):
            one.controller.characterize()
        with pytest.raises(PoorFitError, match="cannot program blind"):
            one.controller.program(target)
        for run in (one.controller.calibrate(target), one.controller.program(target, refine=2)):
            assert not run.predicted
            assert any("measures its own result" in note for note in run.notes)
        assert [run.kind for run in one.controller.store.runs()].count("characterize") == 1
