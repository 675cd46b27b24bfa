import numpy as np
import pytest

from photonctl import InputError, LimitError, decompose
from photonctl.calibration.model.drive_solver import DriveSolver
from photonctl.targets.named import haar_unitary
from tests.support.chips import MESHES, true_metrics
from tests.support.floor import floor_error

each_mesh = pytest.mark.parametrize("mesh", MESHES)
TARGET = haar_unitary(8, 5)


@each_mesh
def test_program_comes_close_to_the_floor(simulated_lab, mesh):
    lab, target = simulated_lab(mesh, 16, seed=2, source="one-port"), haar_unitary(16, 2)
    floor = floor_error(lab.bench.truth, target)
    blind = lab.controller.program(target)
    assert (blind.reads, blind.settings, blind.predicted) == (0, 1, True)
    assert floor <= true_metrics(lab, target).error <= 1.15 * floor
    assert blind.error == pytest.approx(true_metrics(lab, target).error, rel=0.25)
    refined = lab.controller.program(target, refine=1)
    assert (refined.reads, refined.predicted) == (32, False)
    assert true_metrics(lab, target).error <= 1.05 * floor
    assert lab.bench.read_drives() == pytest.approx(refined.drives, abs=1e-4)


def test_refining_mends_what_the_model_misses(simulated_lab):
    lab = simulated_lab("clements", 8)
    good = lab.controller.program(TARGET).error
    lab.bench.truth.fabrication.offset_rad[:] += np.random.default_rng(0).normal(0, 0.03, 64)
    assert lab.controller.program(TARGET).error < 0.3 * true_metrics(lab, TARGET).error
    lab.controller.program(TARGET, refine=2)
    assert true_metrics(lab, TARGET).error < 1.3 * good


def test_refining_keeps_the_best_round(simulated_lab, mocker):
    lab = simulated_lab("clements", 8)
    first = lab.controller.program(TARGET)
    worse = mocker.Mock(drives=first.drives * 0.9)
    mocker.patch("photonctl.calibration.program.planner.Planner.adjust", return_value=worse)
    assert lab.controller.program(TARGET, refine=2).error < 1.1 * first.error
    assert lab.bench.read_drives() == pytest.approx(first.drives, abs=1e-4)


@each_mesh
def test_the_cooler_of_equal_solutions_is_chosen(simulated_lab, mesh):
    lab = simulated_lab(mesh, 8)
    run, model, limits = (
        lab.controller.program(TARGET),
        lab.controller.session.models.model,
        lab.chip.limits(),
    )
    plain = decompose(TARGET, mesh, model.coupler_error_rad[0::2], model.coupler_error_rad[1::2])
    assert (
        run.power_mw
        < 0.9
        * limits.power_mw(
            DriveSolver(model.heaters, limits, lab.chip.free_phases()).solve(plain.segment_phases_rad)[0]
        ).sum()
    )


def test_the_power_budget_is_kept_or_the_target_refused(simulated_lab):
    lab = simulated_lab("clements", 8, power_budget_mw=1050)
    assert lab.controller.program(TARGET).power_mw <= 1050
    assert true_metrics(lab, TARGET).error < 0.025
    tight = simulated_lab("clements", 8, power_budget_mw=500)
    tight.controller.characterize()
    with pytest.raises(LimitError, match="power_budget_mw is 500"):
        tight.controller.program(TARGET)
    assert not tight.bench.read_drives().any()


def test_a_stack_gives_a_list_and_ends_on_the_last(simulated_lab):
    lab = simulated_lab("reck", 8)
    runs = lab.controller.program(np.array([haar_unitary(8, 0), TARGET]))
    assert [run.state for run in runs] == ["done", "done"]
    assert true_metrics(lab, TARGET).error < 0.03
    assert len(lab.controller.program(TARGET[None])) == 1


@each_mesh
@pytest.mark.parametrize(
    ("heaters", "effects", "bound"),
    [
        ({"absent": ["screen1"]}, {}, 0.03),
        ({"max_v": 8.6}, {}, 0.03),
        ({"max_v": 7.4}, {}, 0.2),
        ({"drive": "current", "max_v": None, "max_ma": 1.37, "p_pi_mw": 1.23}, {"gamma_per_mw": 0.006}, 0.03),
        ({}, {"coupler_mu_rad": 0.07}, 0.06),
    ],
    ids=["short screen", "2.3 pi", "1.8 pi", "current", "57:43"],
)
def test_chips_as_they_are_made(simulated_lab, mesh, heaters, effects, bound):
    lab = simulated_lab(mesh, 8, heaters=heaters, **effects)
    run = lab.controller.program(TARGET)
    assert true_metrics(lab, TARGET).error < bound
    assert run.error == pytest.approx(true_metrics(lab, TARGET).error, rel=0.25)
    assert (lab.bench.truth.peak_drives <= lab.chip.limits().highest).all()


@pytest.mark.parametrize(
    ("mesh", "absent", "sides"),
    [
        ("reck", ["screen*"], "input"),
        ("clements", ["screen*"], "output"),
        ("clements", ["c0w*.phi", "c1w*.phi"], "input"),
        ("clements", ["c0w*.phi", "c1w*.phi", "screen*"], "input and output"),
        ("clements-diagonal", ["screen*"], "input and output"),
    ],
)
def test_missing_heaters_cost_only_the_port_phases(simulated_lab, mesh, absent, sides):
    lab = simulated_lab(mesh, 8, heaters={"absent": absent})
    run = lab.controller.program(TARGET, refine=1)
    # A screen inside the mesh does more than set port phases, so there some targets are out of reach.
    assert true_metrics(lab, TARGET).error < (0.15 if mesh == "clements-diagonal" else 0.025)
    assert sum(f"leaves out {sides} phases" in note for note in run.notes) == 1


@each_mesh
@pytest.mark.parametrize("dead", ["c4w2.theta", "c4w4.phi", "screen3"])
def test_a_dead_heater_is_named_and_worked_around(simulated_lab, mesh, dead):
    lab = simulated_lab(mesh, 8, dead_heaters=[dead])
    run = lab.controller.program(TARGET)
    worked_around, heater = true_metrics(lab, TARGET).error, lab.chip.heater_index[dead]
    assert (run.dead_heaters, run.drives[heater]) == ([dead], 0)
    whole = simulated_lab(mesh, 8).controller.program(TARGET)
    lab.bench.set_drives(whole.drives)
    assert worked_around < max(0.7 * true_metrics(lab, TARGET).error, 1.2 * whole.error)


@each_mesh
def test_a_target_may_give_only_some_columns(simulated_lab, mesh):
    lab = simulated_lab(mesh, 8)
    run = lab.controller.program(TARGET[:, :3])
    assert (run.inputs, true_metrics(lab, TARGET[:, :3]).error < 0.02) == ([0, 1, 2], True)
    w_state = np.full((8, 1), 8**-0.5)
    lab.controller.program(w_state, inputs=[3], refine=1)
    assert true_metrics(lab, w_state, np.array([3])).error < 0.01
    with pytest.raises(InputError, match="different ports"):
        lab.controller.program(TARGET[:, :2], inputs=[1, 1])


@each_mesh
def test_drift_is_followed_in_2n_reads(simulated_lab, mesh):
    lab = simulated_lab(mesh, 8, drift_rad_per_sqrt_h=0.03)
    first = lab.controller.program(TARGET)
    lab.bench.clock.sleep(6 * 3600)
    assert true_metrics(lab, TARGET).error > 0.15
    assert lab.controller.update_model().reads == 16
    assert lab.bench.read_drives() == pytest.approx(first.drives, abs=1e-4)
    other = haar_unitary(8, 77)
    lab.controller.program(other)
    assert true_metrics(lab, other).error < 0.035

    lab.bench.clock.sleep(3600)
    before, drifted = lab.bench.read_drives(), true_metrics(lab, other).error
    assert lab.controller.correct().reads == 16
    assert true_metrics(lab, other).error < 0.4 * drifted
    assert np.median(np.abs(lab.bench.read_drives() - before)) < 0.1


def test_the_identity_is_set_well_although_most_mzis_are_at_their_limit(simulated_lab):
    lab = simulated_lab("clements", 8, "packaged")
    run = lab.controller.program("identity")
    powers = np.abs(lab.bench.true_matrix()) ** 2
    assert len(run.limited) > 14
    assert 1 - np.trace(powers) / powers.sum() < 5e-5
