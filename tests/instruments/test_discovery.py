"""A driver is one file, and so is its emulator."""

import subprocess
import sys
from importlib import import_module

import pytest

from photonctl.core.discovery import gather


@pytest.fixture
def package(tmp_path, monkeypatch):
    (tmp_path / "some_drivers").mkdir()
    for name, text in {"__init__": "", "a": "DRIVERS = {'one': 1}", "shared": "STEP = 2"}.items():
        (tmp_path / "some_drivers" / f"{name}.py").write_text(text, encoding="utf-8")
    monkeypatch.syspath_prepend(tmp_path)
    yield tmp_path / "some_drivers"
    for name in [name for name in sys.modules if name.startswith("some_drivers")]:
        del sys.modules[name]


def test_a_new_file_is_listed_nowhere(package):
    (package / "b.py").write_text("DRIVERS = {'two': 2}", encoding="utf-8")
    assert gather(import_module("some_drivers"), "DRIVERS") == {"one": 1, "two": 2}


def test_two_files_cannot_take_one_name(package):
    (package / "b.py").write_text("DRIVERS = {'one': 2}", encoding="utf-8")
    with pytest.raises(ValueError, match=r"some_drivers\.b\.DRIVERS: another file has the name 'one'"):
        gather(import_module("some_drivers"), "DRIVERS")


def test_no_driver_imports_anything_heavy():
    code = "import sys, photonctl.cli.main, photonctl.instruments.rack.built_in; print(*sys.modules)"
    done = subprocess.run(
        [sys.executable, "-c", code], capture_output=True, text=True, check=True, timeout=120
    )
    imported = set(done.stdout.split())
    assert "photonctl.instruments.drivers.ni_daqmx" in imported
    assert not imported & {"pyvisa", "nidaqmx", "numba", "scipy"}
