"""An older store is migrated when it is first written to, and never just to be read."""

import os
import shutil
import sqlite3
from contextlib import closing, contextmanager
from pathlib import Path
from unittest import mock

import pytest

from photonctl import Controller, load_chip
from photonctl.runs.store import FILE_NAME, FORMAT_VERSION, Store


@pytest.fixture
def folder(tmp_path):
    return shutil.copytree(Path(__file__).parent / "format-1", tmp_path / "store")


def format_of(folder):
    with closing(sqlite3.connect(folder / FILE_NAME)) as db:
        return db.execute("PRAGMA user_version").fetchone()[0]


@contextmanager
def read_only(folder):
    """No permission binds the administrator, so this fails as SQLite does in a folder it cannot write."""
    connect = sqlite3.connect

    def refusing(location, *arguments, **keywords):
        if location == str(folder / FILE_NAME):
            raise sqlite3.OperationalError("unable to open database file")
        return connect(location, *arguments, **keywords)

    access = os.access
    with (
        mock.patch("sqlite3.connect", refusing),
        mock.patch("os.access", lambda path, mode: access(path, mode) and (path, mode) != (folder, os.W_OK)),
    ):
        yield


def test_format_1_is_migrated_with_its_model_and_its_age(folder):
    with Controller(load_chip(folder / "chip.yaml"), store=folder) as controller:
        trust = controller.program("dft").model_trust
        assert trust == {
            "fitted": controller.store.run(1).started,
            "confirmed": None,
            "doubt": None,
            "conditions": None,
            "changes": [],
        }
    assert format_of(folder) == FORMAT_VERSION == 3


@pytest.mark.parametrize("version", [1, FORMAT_VERSION])
def test_a_read_only_store_is_listed_and_reported_as_it_is(folder, cli, tmp_path, version):
    if version == FORMAT_VERSION:
        Store(folder).close()
    before = {path: path.read_bytes() for path in folder.iterdir()}
    with read_only(folder):
        assert "calibrate" in cli("runs", "--store", folder)[1]
        assert cli("report", "--store", folder)[0] == 0
    assert (tmp_path / "run-4.html").is_file()
    assert {path: path.read_bytes() for path in folder.iterdir()} == before
    assert (cli("runs", "--store", folder)[0], format_of(folder)) == (0, version)


def test_a_read_only_store_shows_the_runs_that_are_still_in_its_log(folder):
    with Controller(load_chip(folder / "chip.yaml"), store=folder) as controller:
        controller.program("dft")
        with read_only(folder), Store(folder, create=False) as store:
            assert store.runs(limit=1)[0].target_label == "dft"
