"""A survey keeps when each setting and each read happened, through the store, a resume and a refit."""

import numpy as np
import pytest

from photonctl.calibration.characterize.survey import Survey
from photonctl.calibration.model.history import LONG_AGO_S
from photonctl.control.controller import Controller
from photonctl.core.errors import CancelledError
from photonctl.runs.store import Store
from photonctl.sim_backend.bench import simulated_bench

PACE = {"heater_settle_s": 2.0, "read_time_s": 1.0}


def stored_survey(controller, run):
    return Survey.from_arrays(controller.session.store.survey(run.id))


def require_consistent(survey):
    """The drives that the history has on at each read are those of the read's setting."""
    times_s, drives = survey.history
    assert times_s[0] == LONG_AGO_S
    assert (np.diff(times_s) >= 0).all()
    on = drives[np.searchsorted(times_s, survey.read_s) - 1]
    np.testing.assert_allclose(on, np.broadcast_to(survey.drives[:, None], on.shape))


def cancel_after(controller, reads):
    def watch(progress):
        if progress.reads == reads:
            raise CancelledError("cancelled")

    controller.session.runner.on_progress = watch
    with pytest.raises(CancelledError):
        controller.characterize(resume=True)
    controller.session.runner.on_progress = lambda progress: None


def test_the_times_are_those_of_the_benchs_clock_and_a_refit_keeps_them(simulated_lab):
    controller = simulated_lab(ports=4, **PACE).controller
    run = controller.characterize()
    survey = stored_survey(controller, run)
    require_consistent(survey)
    # Nine reads check the light and its noise, and then a setting takes 2 s and each of its four reads 1 s.
    assert survey.history.times_s[1] == 9
    np.testing.assert_allclose(survey.read_s[0], [11.5, 12.5, 13.5, 14.5])
    np.testing.assert_allclose(survey.read_s[3] - survey.read_s[2], 6)
    again = stored_survey(controller, controller.refit(run.id))
    np.testing.assert_array_equal(again.read_s, survey.read_s)
    np.testing.assert_array_equal(again.history.drives, survey.history.drives)


@pytest.mark.parametrize("clock_goes_on", [True, False])
def test_a_survey_that_is_resumed_twice_keeps_its_times_and_the_pauses(simulated_lab, clock_goes_on):
    chip, bench, controller = simulated_lab(ports=4, **PACE)
    cancel_after(controller, 30)
    bench.clock.sleep(500)
    cancel_after(controller, 60)
    bench.clock.sleep(700)
    if clock_goes_on:
        survey = stored_survey(controller, controller.characterize(resume=True))
    else:
        with Controller(chip, simulated_bench(chip, **PACE), controller.session.store.folder) as later:
            survey = stored_survey(later, later.characterize(resume=True))
    require_consistent(survey)
    np.testing.assert_allclose(survey.read_s[0], [11.5, 12.5, 13.5, 14.5])
    held_s = np.diff(survey.history.times_s[1:])
    pauses = held_s > 100
    np.testing.assert_allclose(held_s[pauses], [500, 700 if clock_goes_on else 3600], atol=10)
    assert not survey.history.drives[1:-1][pauses].any()


def test_readings_that_were_stored_without_times_resume_without_them(simulated_lab, monkeypatch):
    controller = simulated_lab(ports=4).controller
    cancel_after(controller, 30)
    stored = Store.reading_chunks

    def untimed(store, run_id):
        return [
            {k: v for k, v in one.items() if k not in ("read_s", "settings")} for one in stored(store, run_id)
        ]

    monkeypatch.setattr(Store, "reading_chunks", untimed)
    run = controller.characterize(resume=True)
    survey = stored_survey(controller, run)
    assert "30 readings were taken over" in " ".join(run.notes)
    assert survey.history is None
    assert survey.read_s is None
