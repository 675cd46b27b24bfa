from dataclasses import replace

import numpy as np
import pytest

import photonctl
from photonctl.reproduce import laws
from photonctl.reproduce.experiments import run_trial
from photonctl.reproduce.law_checks import check_laws
from photonctl.reproduce.plan import FULL, QUICK
from photonctl.reproduce.reference import compare_with_meshes, verdict
from photonctl.reproduce.samples import MESHES, Sample, Samples, Trial


def many(count, *place):
    return Samples(run_trial(Trial(*place, seed), None) for seed in range(count))


def test_the_laws_give_the_numbers_that_the_paper_quotes():
    assert laws.corrected_error(64, 0.02) == pytest.approx(0.0209, rel=0.01)
    assert laws.uncorrected_error(64, 0.02) == pytest.approx(0.2245, rel=0.001)
    assert laws.coverage(laws.limited_mzis(32, 0.02)) == pytest.approx(0.0127, rel=0.01)
    assert 64**3 * laws.sigma_rad_for(64, 1) ** 2 == pytest.approx(3)
    assert laws.squared_error(np.sqrt(128) * 0.02) == pytest.approx(laws.corrected_error(64, 0.02))
    common = laws.common_uncorrected_error(128, 0.01)
    assert laws.common_corrected_error(128, 0.01) == pytest.approx(common**2 / np.sqrt(18))


@pytest.mark.parametrize("mesh", MESHES)
@pytest.mark.parametrize("method", ["ratio", "direct"])
def test_a_trial_is_what_calibrate_does_with_its_seed(tmp_path, mesh, method):
    heaters = {"resistance_ohm": 1500, "p_pi_mw": 20, "max_v": 10, "exact": True}
    chip = photonctl.chip_from_dict({"chip": {"name": "a", "mesh": mesh, "ports": 8, "heaters": heaters}})
    bench = photonctl.simulated_bench(chip, "paper", 7, coupler_sigma_rad=0.15)
    with photonctl.Controller(chip, bench, tmp_path) as controller:
        run = controller.calibrate("haar:7", method)
    sample = run_trial(Trial("sweep", method, mesh, 8, 0.15, 0.0, 7), tmp_path)
    true_error = photonctl.compare(bench.true_matrix(), run.target).error_raw
    assert sample.error == pytest.approx(true_error)
    assert true_error > 0.01
    assert (sample.reads, sample.limited_mzis) == (run.reads, len(run.limited))


@pytest.mark.parametrize("mesh", MESHES)
def test_the_uncorrected_error_follows_its_law(mesh):
    found = many(5, "sweep", "uncorrected", mesh, 32, 0.01, 0.0).rms_error()
    assert found == pytest.approx(np.sqrt(62) * 0.01, rel=0.05)


def test_local_correction_follows_its_laws():
    samples = many(20, "local", "local", "reck", 64, 0.02, 0.0)
    assert samples.rms_error() == pytest.approx(0.0209, rel=0.15)
    assert samples.mean("limited_mzis") == pytest.approx(35, rel=0.15)


def test_the_law_for_a_common_error_needs_theta_of_either_sign():
    law = 2 * np.sqrt(64) * 0.002
    plain, signed = (many(3, "common", m, "reck", 64, 0.0, 0.002) for m in ("uncorrected", "random-signs"))
    assert plain.rms_error() / law == pytest.approx(0.79, abs=0.03)
    assert signed.rms_error() / law == pytest.approx(0.95, abs=0.04)
    assert many(1, "common", "random-signs", "reck", 8, 0.0, 0.0).median() < 1e-12


def test_the_maps_add_up_to_the_error_and_show_where_direct_puts_it():
    sample = run_trial(Trial("maps", "direct", "reck", 24, 0.03, 0.0, 1), None)
    errors = sample.element_errors["U"]
    assert np.linalg.norm(errors) / np.sqrt(24) == pytest.approx(sample.error)
    above = np.add.outer(range(24), range(24)) < 23
    assert errors[~above].mean() > 3 * errors[above].mean()


@pytest.mark.parametrize("sigma_rad", [0.001, 0.1])
def test_the_triangles_account_for_the_error_of_the_whole(sigma_rad):
    sample = run_trial(Trial("maps", "ratio", "clements-diagonal", 12, sigma_rad, 0.0, 1), None)
    whole, left, right = (np.linalg.norm(sample.element_errors[part]) for part in ("U", "U1", "U2"))
    assert np.hypot(left, right) == pytest.approx(whole, rel=0.2, abs=1e-9)
    assert (whole < 1e-9) == (sigma_rad == 0.001)


@pytest.mark.parametrize(
    ("ours", "theirs", "expected"),
    [
        (1.24, 1, "agrees"),
        (0.76, 1, "agrees"),
        (1.26, 1, "worse"),
        (0.74, 1, "better"),
        (1e-13, 9e-16, "agrees"),
        (1e-3, 9e-16, "worse"),
        (0, 0.1, "better"),
    ],
)
def test_verdicts(ours, theirs, expected):
    assert verdict(ours, theirs) == expected


def test_the_comparison_takes_the_median_of_the_matching_samples():
    trial = Trial("sweep", "ratio", "reck", 64, 0.02, 0.0, 0)
    matching = [Sample(trial, error) for error in (0.03, 0.04, 0.5)]
    others = [Sample(replace(trial, study="maps"), 0.0), Sample(replace(trial, sigma_rad=0.03), 0.0)]
    (row,) = compare_with_meshes(Samples(matching + others))
    assert (row.chips, row.ours, row.theirs) == (3, 0.04, 0.0175)
    assert (row.verdict, row.within_scatter) == ("worse", False)


@pytest.mark.parametrize(
    ("factor", "chips", "expected"), [(1.1, 20, "holds"), (0.8, 20, "departs"), (0.8, 3, "too few chips")]
)
def test_a_law_departs_only_on_evidence(factor, chips, expected):
    trial = Trial("sweep", "uncorrected", "reck", 51, 0.01, 0.0, 0)
    too_large = Sample(replace(trial, sigma_rad=0.2), 1.3)
    (check,) = check_laws(Samples([too_large, *[Sample(trial, 0.1 * factor)] * chips]))
    assert (check.chips, check.verdict) == (chips, expected)
    assert check.measured_over_law == pytest.approx(factor)


@pytest.mark.parametrize("plan", [FULL, QUICK], ids=lambda plan: plan.name)
def test_each_plan_covers_the_authors_table_and_programs_chips_of_the_sweep(plan):
    trials = plan.trials()
    assert len(set(trials)) == len(trials)
    samples = Samples(Sample(trial, 1.0) for trial in trials)
    assert len(compare_with_meshes(samples)) == 18
    programmed = samples.where(study="program").by("seed")
    assert set(programmed) <= set(samples.where(study="sweep").by("seed"))
