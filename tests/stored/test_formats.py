"""Stores as each format wrote them. They are never rewritten: a new format adds a folder."""

import shutil
from contextlib import closing
from pathlib import Path

import numpy as np
import pytest

from photonctl import Controller, chip_from_dict, load_chip, load_model
from photonctl.calibration.measuring.journal import readings
from photonctl.daemon.work.job_store import JobStore
from photonctl.reports import write_report
from photonctl.runs.store import FORMAT_VERSION


@pytest.mark.parametrize("stored", sorted(Path(__file__).parent.glob("format-*")), ids=lambda path: path.name)
def test_a_store_of_every_format_opens_whole(stored, tmp_path):
    folder = shutil.copytree(stored, tmp_path / "store")
    chip = load_chip(folder / "chip.yaml")
    with Controller(chip, store=folder) as controller:
        store = controller.store
        runs = store.runs(controller.session.records.key)
        assert [run.kind for run in runs[-4:]] == ["program", "update", "calibrate", "characterize"]
        for run in runs:
            assert len(list(readings(store.reading_chunks(run.id), 4))) == run.reads
            assert chip_from_dict(store.description_of(run.id)).heater_names == chip.heater_names
            assert "stored" in write_report(store, run.id).read_text(encoding="utf-8")
        assert controller.restore(2).error < 0.01
        assert controller.program("haar:5").error < 0.01
        assert controller.refit(1).error < 0.01
        assert len(store.runs()) == len(runs) + 3
        with closing(JobStore(folder, controller.session.records.key)) as book:
            assert (book.job(4).state, book.job(4).result["reads"]) == ("done", 4)


def test_the_present_format_has_a_store():
    assert (Path(__file__).parent / f"format-{FORMAT_VERSION}" / "photonctl.sqlite3").is_file()


def test_what_format_3_added_opens_too(tmp_path):
    folder = shutil.copytree(Path(__file__).parent / "format-3", tmp_path / "store")
    with Controller(load_chip(folder / "chip.yaml"), store=folder) as controller:
        store = controller.store
        assert [store.run(number).kind for number in range(5, 9)] == ["set", "sweep", "sequence", "import"]
        assert store.run(6).sweep_readings.shape == (3, 2)
        np.testing.assert_array_equal(store.steps(7), np.arange(12).reshape(3, 4) / 2)
        assert controller.model.conditions["wavelength_nm"] == 1550
        measured = store.run(4)
        predicted = load_model(folder / "model.npz").predict(measured.drives)
        np.testing.assert_allclose(np.abs(predicted), np.abs(measured.measured), atol=0.01)
