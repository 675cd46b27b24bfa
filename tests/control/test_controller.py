import os
import signal
import sqlite3

import numpy as np
import pytest

import photonctl
from photonctl import (
    CancelledError,
    Controller,
    HardwareError,
    InputError,
    NoLightError,
    SaturationError,
    StoreError,
    simulated_bench,
)
from photonctl.calibration.measuring.journal import readings
from photonctl.runs.store import Store
from tests.support.chips import EXACT, RATIO_MESHES, make_chip

SIMULATED = {"kind": "simulated", "seed": 1}


def at_read(lab, count, action):
    """Do something once, just before that read of the next run."""
    due = [action]

    def on_progress(progress):
        if progress.reads >= count and due:
            due.pop()()

    lab.controller.session.runner.on_progress = on_progress


def raising(failure):
    def action():
        raise failure

    return action


def test_every_public_name_imports():
    assert all(getattr(photonctl, name).__name__ == name for name in photonctl.__all__)


@pytest.mark.parametrize(
    ("target", "message"),
    [
        (np.eye(3), "4 ports"),
        (np.eye(4)[:, :2], "all 4 columns"),
        (np.diag([1, 1, np.nan, 1]), "NaN"),
        (np.diag([1, 1, 0.5, 1]), "singular values"),
        ("haar", "seed"),
    ],
)
def test_a_bad_target_is_refused_before_anything_moves(simulated_lab, target, message):
    lab = simulated_lab(ports=4)
    with pytest.raises(InputError, match=message):
        lab.controller.calibrate(target)
    assert (lab.bench.clock.now_s(), lab.controller.store.runs()) == (0, [])


@pytest.mark.parametrize("heaters", [{}, EXACT])
def test_no_light_is_diagnosed_before_any_heater_moves(simulated_lab, heaters):
    lab = simulated_lab(ports=4, heaters=heaters, source_amplitude=0)
    with pytest.raises(NoLightError, match="no light"):
        lab.controller.calibrate("dft")
    assert not lab.bench.truth.peak_drives.any()
    assert lab.controller.store.runs()[0].state == "failed"


@pytest.mark.parametrize("mesh", RATIO_MESHES)
@pytest.mark.parametrize("read", [12, 25, 36])
def test_light_lost_during_a_run_is_diagnosed(simulated_lab, mesh, read):
    lab = simulated_lab(mesh, 4)
    lab.controller.characterize()
    at_read(lab, read, lambda: lab.bench.truth.fabrication.input_gain.fill(0))
    with pytest.raises(NoLightError):
        lab.controller.calibrate("haar:1")
    assert not lab.bench.read_drives().any()


def test_a_dark_port_is_named(simulated_lab):
    lab = simulated_lab(ports=4)
    lab.bench.truth.fabrication.output_gain[2] = 0
    with pytest.raises(NoLightError, match="output 2"):
        lab.controller.characterize()


def test_saturation_is_diagnosed(simulated_lab):
    with pytest.raises(SaturationError, match="saturated"):
        simulated_lab(ports=4, receiver_full_scale=0.7).controller.calibrate("dft")


def test_a_run_is_stored_whole(tmp_path):
    chip = make_chip("clements-diagonal", 3, EXACT, {"kind": "simulated", "profile": "paper"})
    with Controller(chip, store=tmp_path) as controller:
        run = controller.calibrate("haar:4")
    with Store(tmp_path) as store:
        stored, raw = store.run(run.id), list(readings(store.reading_chunks(run.id), 9))
        assert photonctl.chip_from_dict(store.description_of(run.id)).file == chip.file
    assert stored.summary() == run.summary()
    assert (stored.version, stored.state, len(raw)) == (photonctl.__version__, "done", run.reads)
    assert all((getattr(stored, name) == getattr(run, name)).all() for name in ("target", "matrix", "drives"))

    bench = simulated_bench(chip, "paper")
    for reading in raw:
        bench.set_drives(reading.drives)
        bench.set_input(reading.field)
        bench.set_drop_ports(reading.dropped)
        again = bench.read_diagonal() if reading.on_diagonal else bench.read_outputs()
        assert again == pytest.approx(reading.values)


def test_the_model_is_reused_for_its_own_chip_only(tmp_path):
    for seed, heaters in ((1, {}), (1, {"max_v": 9.5}), (2, {})):
        with Controller(
            make_chip(heaters=heaters, bench={**SIMULATED, "seed": seed}), store=tmp_path
        ) as controller:
            assert controller.calibrate("dft").error < 0.05
            kinds = [run.kind[:4] for run in reversed(controller.store.runs())]
    assert kinds == ["char", "cali", "cali", "char", "cali"]


def test_the_chip_stays_programmed_until_it_is_turned_off(tmp_path):
    chip = make_chip(bench=SIMULATED)
    with Controller(chip, store=tmp_path) as controller:
        run = controller.program("haar:1")
    with Controller(chip, store=tmp_path) as controller:
        assert controller.verify().error < 0.03
        assert controller.measure() == pytest.approx(run.matrix, abs=0.01)
        controller.characterize()
        assert controller.verify().error < 0.03
        controller.off()
    with Controller(chip, store=tmp_path) as controller:
        assert controller.verify().error is None
        assert controller.verify("haar:1").error > 0.5
        assert controller.restore().error < 0.03
        with pytest.raises(InputError, match="no drives to restore"):
            controller.restore(1)
    other = make_chip(bench={**SIMULATED, "seed": 2})
    with Controller(other, store=tmp_path) as controller, pytest.raises(InputError, match="another chip"):
        controller.restore(run.id)


@pytest.mark.parametrize(
    ("action", "failure", "state"),
    [
        (raising(HardwareError("smoke")), HardwareError, "failed"),
        (raising(ZeroDivisionError()), ZeroDivisionError, "failed"),
        (lambda: signal.raise_signal(signal.SIGINT), KeyboardInterrupt, "interrupted"),
        (lambda: signal.raise_signal(signal.SIGTERM), KeyboardInterrupt, "interrupted"),
    ],
)
def test_a_fault_or_an_interrupt_makes_the_chip_safe_and_keeps_the_readings(
    simulated_lab, action, failure, state
):
    lab = simulated_lab(ports=4, profile="paper", heaters=EXACT)
    at_read(lab, 20, action)
    previous = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        with pytest.raises(failure):
            lab.controller.calibrate("dft")
    finally:
        signal.signal(signal.SIGINT, previous)
    run = lab.controller.store.runs()[0]
    assert (run.state, run.reads) == (state, lab.controller.store.reading_count(run.id))
    assert 20 <= run.reads < 25
    assert not lab.bench.read_drives().any()
    assert not lab.bench.truth.field.any()


def test_an_exception_in_the_users_block_makes_the_chip_safe_but_bad_input_does_not(tmp_path):
    chip = make_chip(heaters=EXACT)
    bench = simulated_bench(chip, "paper")

    def leave_by(action):
        with Controller(chip, bench, tmp_path) as controller:
            controller.calibrate("dft")
            action(controller)

    with pytest.raises(InputError):
        leave_by(lambda controller: controller.calibrate("nonsense"))
    assert bench.read_drives().any()
    with pytest.raises(KeyboardInterrupt):
        leave_by(lambda controller: raising(KeyboardInterrupt())())
    assert not bench.read_drives().any()


@pytest.mark.parametrize("mesh", RATIO_MESHES)
@pytest.mark.parametrize("source", ["vector", "one-port"])
def test_resume_reads_only_what_is_missing(simulated_lab, mesh, source):
    lab = simulated_lab(mesh, 4, source=source)
    for verb, arguments in (("characterize", ()), ("calibrate", ("haar:3",))):
        at_read(lab, 30, raising(HardwareError("cable")))
        with pytest.raises(HardwareError):
            getattr(lab.controller, verb)(*arguments)
        resumed = getattr(lab.controller, verb)(*arguments, resume=True)
        assert resumed.error < 0.03
        assert resumed.reads <= getattr(lab.controller, verb)(*arguments).reads - 25


def test_resume_takes_nothing_from_a_run_for_another_target(simulated_lab):
    lab = simulated_lab(ports=4, profile="paper", heaters=EXACT)
    at_read(lab, 20, raising(HardwareError("cable")))
    with pytest.raises(HardwareError):
        lab.controller.calibrate("dft")
    run = lab.controller.calibrate("haar:1", resume=True)
    assert (run.reads, run.error < 1e-9, "afresh" in run.notes[0]) == (37, True, True)


def test_cancel_goes_back_to_the_last_good_setting_and_a_stop_turns_off(simulated_lab):
    lab = simulated_lab(ports=4, profile="paper", heaters=EXACT)
    good, session = lab.controller.calibrate("dft"), lab.controller.session
    at_read(lab, 20, session.runner.cancel)
    with pytest.raises(CancelledError):
        lab.controller.calibrate("haar:1")
    assert (lab.bench.read_drives() == good.drives).all()
    at_read(lab, 20, session.runner.emergency_stop)
    for _ in range(2):
        with pytest.raises(CancelledError, match="emergency"):
            lab.controller.calibrate("haar:1")
        assert not lab.bench.read_drives().any()
    session.runner.release()
    assert lab.controller.restore().error == pytest.approx(good.error, abs=1e-9)


def test_pruning_keeps_the_newest_and_the_good_run(simulated_lab):
    lab = simulated_lab(ports=2, profile="paper", heaters=EXACT)
    lab.controller.calibrate("dft")
    for _ in range(4):
        lab.controller.verify()
    store = lab.controller.store
    store.prune_runs(lab.controller.session.records.key, "measure", 2)
    store.prune_runs(lab.controller.session.records.key, "calibrate", 0)
    assert [run.id for run in store.runs()] == [5, 4, 1]
    assert store.reading_count(2) == 0


def test_a_store_that_cannot_be_used_is_refused_and_left_alone(tmp_path):
    Store(tmp_path).close()
    db = sqlite3.connect(path := tmp_path / "photonctl.sqlite3")
    db.execute("PRAGMA user_version = 99")
    db.close()
    with pytest.raises(StoreError, match="format 99"):
        Store(tmp_path)
    path.write_bytes(noise := os.linesep.encode() * 999)
    with pytest.raises(StoreError, match="not a database"):
        Store(tmp_path)
    assert path.read_bytes() == noise


def test_heaters_that_were_turned_off_by_hand_are_not_turned_on_again(simulated_lab):
    lab = simulated_lab(ports=4)
    for verb in ("characterize", "update_model"):
        run = lab.controller.program("dft")
        lab.bench.make_safe()
        with Controller(lab.chip, lab.bench, lab.controller.store.folder) as later:
            assert later.verify().notes == [
                f"the heaters are no longer at the drives of run {run.id}: they are off"
            ]
            getattr(later, verb)()
        assert not lab.bench.read_drives().any()


@pytest.mark.parametrize("lowered", [{"power_budget_mw": 10}, {"heaters": {"max_v": 3}}])
def test_a_simulated_chip_can_be_turned_off_after_its_limits_were_lowered(tmp_path, lowered):
    with Controller(make_chip(bench=SIMULATED), store=tmp_path) as controller:
        controller.program("dft")
    with Controller(make_chip(bench=SIMULATED, **lowered), store=tmp_path) as controller:
        assert controller.session.records.programmed_run() is not None
        controller.off()
        assert controller.session.records.programmed_run() is None
