"""What a fitted log says of itself, against what its owner would find."""

import numpy as np
import pytest

from photonctl import Controller, simulated_bench
from photonctl.calibration.characterize.survey import Survey
from photonctl.core.errors import PoorFitError
from photonctl.reports import write_report
from tests.support.chips import make_chip
from tests.support.own_data import log_text, random_log, take_reads

CHIP = make_chip("clements", 3)


def fit(controller, folder, drives, inputs, powers):
    (folder / "log").write_text(log_text(controller.chip, drives, inputs, powers), encoding="utf-8")
    return controller.fit_table(folder / "log")


@pytest.mark.parametrize("flicker", [0.0, 0.1])
def test_the_power_miss_is_what_the_owner_finds(tmp_path, flicker):
    drives, inputs = random_log(CHIP, 300)
    powers = take_reads(simulated_bench(CHIP, "packaged", 1, receiver="power"), drives, inputs)
    powers *= 1 + flicker * np.random.default_rng(0).standard_normal((300, 1))
    with Controller(CHIP, store=tmp_path) as controller:
        run = fit(controller, tmp_path, drives, inputs, powers)
        survey = Survey.from_arrays(controller.store.survey(run.id))
        unseen = survey.part(slice(survey.fitted, None))
        matrices = controller.model.predict(unseen.drives)
        page = write_report(controller.store).read_text(encoding="utf-8")
    predicted = np.abs(matrices[np.arange(len(matrices)), :, unseen.inputs[:, 0]]) ** 2
    miss = np.linalg.norm(predicted - unseen.values[:, 0]) / np.linalg.norm(unseen.values)
    assert run.held_out_power_miss == pytest.approx(miss, rel=0.05)
    assert run.error < 0.01
    assert (miss > 0.05) == ("unsteady-totals" in run.note_codes) == bool(flicker)
    assert "measured power, over the mean" in page
    assert "From a table: log" in page


def test_a_wrong_circuit_with_clear_fringes_is_not_laid_to_dead_heaters(tmp_path):
    drives, inputs = random_log(CHIP, 200)
    # Fringes that no mesh makes: all the outputs rise and fall together.
    fringe = 1.05 + np.cos(CHIP.nominal_law().phase_rad(drives)[:, :1])
    powers = fringe * np.array([[3, 2, 1], [1, 3, 2], [2, 1, 3]])[inputs]
    with Controller(CHIP, store=tmp_path) as controller:
        with pytest.raises(PoorFitError) as raised:
            fit(controller, tmp_path, drives, inputs, powers)
        run = controller.store.run(1)
    assert "move no phase" not in str(raised.value)
    assert "but not as this circuit would make them" in str(raised.value)
    assert not run.dead_heaters


def test_heaters_that_a_log_leaves_off_do_not_spoil_its_fit(tmp_path):
    chip = make_chip("clements", 2)
    drives, inputs = random_log(chip, 150)
    drives[:, 1:] = 0
    powers = take_reads(simulated_bench(chip, "packaged", 1, receiver="power"), drives, inputs)
    with Controller(chip, store=tmp_path) as controller:
        assert fit(controller, tmp_path, drives, inputs, powers).error < 0.01


def test_a_dark_level_that_was_left_in_is_predicted_too(tmp_path):
    drives, inputs = random_log(CHIP, 200)
    powers = take_reads(simulated_bench(CHIP, "packaged", 1, receiver="power"), drives, inputs)
    with Controller(CHIP, store=tmp_path) as controller:
        run = fit(controller, tmp_path, drives, inputs, powers + 0.05)
    assert max(run.error, run.held_out_power_miss) < 0.02
