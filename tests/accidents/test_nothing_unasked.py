"""Nothing moves that was not asked to."""

import errno
from contextlib import contextmanager

import numpy as np
import pytest

from photonctl import CancelledError, Controller, InputError, load_chip
from photonctl.daemon.service import Service
from tests.support.accident_lab import closed_stream, full_disk


@contextmanager
def leaving_as_found(lab):
    before = lab.rack.drives()
    yield
    assert np.array_equal(lab.rack.drives(), before)


def turn_off_by_hand(lab):
    for pin in lab.pins.values():
        lab.by_hand(f"V{pin.split('/')[1]}=0")


@pytest.mark.parametrize(
    ("command", "status"),
    [("check", 0), ("measure", 0), ("status", 0), ("program --target dft", 2), ("calibrate --target dft", 2)],
)
def test_from_another_folder_the_chip_stays_and_its_store_is_named(programmed, command, status):
    programmed.go_elsewhere()
    for _ in range(2):
        with leaving_as_found(programmed):
            outcome = programmed.run(*command.split())
        assert (outcome.status, str(programmed.store) in outcome.output + outcome.errors) == (status, True)


def test_a_daemon_on_another_store_leaves_the_chip_on(programmed):
    with leaving_as_found(programmed), Service(programmed.chip(), programmed.elsewhere) as service:
        service.worker.step()
        bench = service.status().bench
        assert (bench.heaters, str(programmed.store) in bench.notice) == ("on", True)


def test_a_store_that_is_named_may_begin_afresh_but_says_so(programmed, mocker):
    mocker.patch(
        "photonctl.control.verbs.characterize.survey_and_fit", side_effect=CancelledError("cancelled")
    )
    with leaving_as_found(programmed):
        outcome = programmed.run("program", "--target", "dft", "--store", "new")
    assert (outcome.status, "characterizing_first" in outcome.errors) == (130, True)


def test_the_files_store_holds_from_any_folder_and_a_named_one_wins(cli, lab):
    lab.config["store"] = "runs"
    lab.save()
    lab.go_elsewhere()
    assert lab.run("program", "--target", "dft", "--json").json["id"] == 2
    assert "characterize" not in lab.run("calibrate", "--target", "dft", "--dry-run").output
    assert "dft" in cli("runs", "--chip", lab.path)[1]
    with Controller(load_chip(lab.path)) as controller:
        assert controller.store.folder == lab.store
    assert not list(lab.elsewhere.iterdir())
    assert lab.run("measure", "--store", "runs", "--json").json["id"] == 1
    with Controller(load_chip(lab.path), store="runs") as controller:
        assert controller.store.folder.resolve() == lab.elsewhere / "runs"


@pytest.mark.parametrize("number", [errno.EPIPE, errno.EINVAL], ids=["POSIX", "Windows"])
def test_a_progress_line_into_a_closed_pipe_leaves_the_chip_on(programmed, number):
    def show(progress):
        raise OSError(number, "nobody reads")

    with leaving_as_found(programmed), Controller(programmed.chip(), on_progress=show) as controller:
        assert controller.verify().state == "done"


def test_measure_with_closed_pipes_leaves_the_chip_on(programmed):
    with leaving_as_found(programmed), closed_stream() as output, closed_stream() as errors:
        assert programmed.run("measure", output=output, errors=errors).status == 0


@pytest.mark.parametrize("writes", [0, 1, 2])
def test_measure_with_a_full_disk_leaves_the_chip_on(programmed, writes):
    with leaving_as_found(programmed), full_disk(writes):
        assert programmed.run("measure").status == 2


def test_a_chip_that_was_turned_off_by_hand_is_not_heated_again(programmed):
    turn_off_by_hand(programmed)
    with leaving_as_found(programmed), Controller(programmed.chip()) as controller:
        with pytest.raises(InputError, match="no longer on the chip"):
            controller.correct()
        controller.session.runner.on_progress = lambda progress: (
            progress.reads and controller.session.runner.cancel()
        )
        with pytest.raises(CancelledError):
            controller.program("dft", refine=1)


def test_calibrate_refuses_too_low_a_limit_before_it_surveys(lab):
    lab.config["chip"]["heaters"]["max_v"] = 6
    lab.save()
    outcome = lab.run("calibrate", "--target", "dft", "--store", "new")
    assert (outcome.status, "full turn" in outcome.errors, lab.rack.drive_log.count) == (2, True, 0)
