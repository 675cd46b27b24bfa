import numpy as np
import pytest

from photonctl import InputError, load_target
from photonctl.calibration.self_configure.procedure import expected_reads
from photonctl.control.verbs.uncorrected import set_uncorrected
from photonctl.targets.named import haar_unitary
from tests.support.chips import EXACT, RATIO_MESHES, true_metrics
from tests.support.structured_targets import structured_targets

each_mesh = pytest.mark.parametrize("mesh", RATIO_MESHES)
each_source = pytest.mark.parametrize("source", ["vector", "one-port"])


@each_mesh
@each_source
@pytest.mark.parametrize("method", ["ratio", "direct"])
@pytest.mark.parametrize("ports", [8, 13])
def test_small_coupler_errors_are_corrected_exactly(simulated_lab, mesh, source, method, ports):
    lab = simulated_lab(mesh, ports, "paper", 1, EXACT, coupler_sigma_rad=0.001, source=source)
    run = lab.controller.calibrate(target := haar_unitary(ports, 1), method)
    assert true_metrics(lab, target).error_raw < 1e-9
    assert run.reads == expected_reads(lab.chip.mzi_mesh, method, source == "vector")
    assert [stored.kind for stored in lab.controller.store.runs()] == ["calibrate"]


@each_mesh
def test_ratio_meets_the_papers_law_where_direct_is_worse_than_nothing(simulated_lab, mesh):
    lab, target = simulated_lab(mesh, 64, "paper", 0, EXACT), haar_unitary(64, 0)
    uncorrected = set_uncorrected(lab.controller.session, load_target(target))
    direct = lab.controller.calibrate(target, "direct")
    assert direct.metrics.error_raw > uncorrected.metrics.error_raw > 0.2
    assert "unstable" in direct.notes[0]
    ratio = lab.controller.calibrate(target)
    assert true_metrics(lab, target).error_raw <= np.sqrt(2 / 3) * 64 * 0.02**2
    assert 10 < len(ratio.limited) < 60


@each_mesh
@each_source
@pytest.mark.parametrize("ports", [2, 3, 5, 8])
def test_targets_with_zeros(simulated_lab, mesh, source, ports):
    perfect = simulated_lab(mesh, ports, "paper", 0, EXACT, coupler_sigma_rad=0, source=source)
    real = simulated_lab(mesh, ports, "lab", ports, crosstalk=0, source=source)
    for name, target in structured_targets(ports).items():
        for lab, bound in ((perfect, 1e-9), (real, 0.12)):
            run = lab.controller.calibrate(target)
            assert true_metrics(lab, target).error < bound, name
        if source == "vector":
            assert run.reads <= (3 if mesh == "reck" else 7) * ports**2 + ports


@pytest.mark.parametrize(("mesh", "bound"), [("reck", 0.05), ("clements-diagonal", 0.04)])
def test_a_realistic_chip_from_a_cold_start(simulated_lab, mesh, bound):
    lab = simulated_lab(mesh, 16, "lab", 1)
    run = lab.controller.calibrate(target := haar_unitary(16, 1))
    assert true_metrics(lab, target).error <= bound
    assert run.error == pytest.approx(true_metrics(lab, target).error, rel=0.03)
    assert not run.predicted
    assert lab.bench.truth.peak_drives.max() <= 10


@each_mesh
def test_ratio_does_not_use_the_fitted_couplers(simulated_lab, mesh):
    lab, target = simulated_lab(mesh, 6), haar_unitary(6, 2)
    honest = lab.controller.calibrate(target).error
    lab.controller.session.models.model.coupler_error_rad[:] = 0.3
    vars(lab.controller.session.models.model).pop("couplers", None)
    assert lab.controller.calibrate(target).error == pytest.approx(honest, rel=0.2)


@each_mesh
def test_noisy_reads_are_averaged(simulated_lab, mesh):
    lab = simulated_lab(mesh, 6, "paper", 0, EXACT, iq_noise=0.015, detector_noise=0.015)
    run = lab.controller.calibrate(target := haar_unitary(6, 0))
    assert "averaged" in run.notes[0]
    assert true_metrics(lab, target).error < 0.035


def test_a_reck_mesh_needs_no_screen(simulated_lab):
    lab = simulated_lab("reck", 6, heaters={"absent": ["screen*"]})
    run = lab.controller.calibrate(target := haar_unitary(6, 0))
    assert true_metrics(lab, target).error < 0.035
    assert "leaves out input phases" in run.notes[0]


@each_mesh
@each_source
@pytest.mark.parametrize("dead", ["c2w2.theta", "c3w3.phi", "c4w4.theta", "screen2"])
def test_a_dead_heater_is_named_and_the_error_is_honest(simulated_lab, mesh, source, dead):
    lab = simulated_lab(mesh, 6, dead_heaters=[dead], source=source)
    run = lab.controller.calibrate(target := haar_unitary(6, 0))
    assert run.dead_heaters == [dead]
    assert run.error == pytest.approx(true_metrics(lab, target).error, abs=0.005)
    # Each is a quarter above the worst of the two meshes.
    assert run.error < {"c2w2.theta": 0.23, "c3w3.phi": 0.08, "c4w4.theta": 0.13, "screen2": 0.03}[dead]


@pytest.mark.parametrize(
    ("mesh", "heaters", "method", "message"),
    [
        ("clements", {}, "ratio", "needs the diagonal"),
        ("reck", {}, "ration", "did you mean 'ratio'"),
        ("reck", {"absent": ["c0w2.phi"]}, "ratio", "c0w2.phi"),
        ("reck", {"max_v": 6, "exact": True}, "ratio", "needs a full turn"),
    ],
)
def test_a_chip_that_the_method_cannot_set_is_refused_untouched(
    simulated_lab, mesh, heaters, method, message
):
    lab = simulated_lab(mesh, 4, heaters=heaters)
    with pytest.raises(InputError, match=message):
        lab.controller.calibrate("dft", method)
    assert not lab.bench.truth.peak_drives.any()


def test_a_lag_too_short_to_see_leaves_the_global_phase_right(simulated_lab):
    """Next to this dead heater the fit takes up slow heat with a lag of a millisecond."""
    lab = simulated_lab("clements-diagonal", 6, dead_heaters=["c2w2.theta"])
    lab.controller.characterize()
    for drives in np.random.default_rng(0).uniform(0, 8, (3, len(lab.chip.heater_names))):
        lab.bench.set_drives(drives)
        overlap = np.vdot(lab.controller.model.predict(drives), lab.bench.true_matrix())
        assert abs(np.angle(overlap)) < 0.02
