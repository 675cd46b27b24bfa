"""Stores as each format wrote them. They are never rewritten: a new format adds a folder."""

import shutil
from contextlib import closing
from pathlib import Path

import pytest

from photonctl import Controller, chip_from_dict, load_chip
from photonctl.calibration.measuring.journal import readings
from photonctl.daemon.work.job_store import JobStore
from photonctl.reports import write_report


@pytest.mark.parametrize("stored", sorted(Path(__file__).parent.glob("format-*")), ids=lambda path: path.name)
def test_a_store_of_every_format_opens_whole(stored, tmp_path):
    folder = shutil.copytree(stored, tmp_path / "store")
    chip = load_chip(folder / "chip.yaml")
    with Controller(chip, store=folder) as controller:
        store = controller.store
        runs = store.runs(controller.session.records.key)
        assert [run.kind for run in runs] == ["program", "update", "calibrate", "characterize"]
        for run in runs:
            assert len(list(readings(store.reading_chunks(run.id), 4))) == run.reads
            assert chip_from_dict(store.description_of(run.id)).heater_names == chip.heater_names
            assert "stored" in write_report(store, run.id).read_text(encoding="utf-8")
        assert controller.restore(2).error < 0.01
        assert controller.program("haar:5").error < 0.01
        assert controller.refit(1).error < 0.01
        assert len(store.runs()) == 7
        with closing(JobStore(folder, controller.session.records.key)) as book:
            assert (book.job(4).state, book.job(4).result["reads"]) == ("done", 4)
