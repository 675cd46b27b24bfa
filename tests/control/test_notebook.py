"""Cells that are run twice, and progress in a notebook."""

import sys
import threading
from contextlib import ExitStack, suppress
from types import SimpleNamespace

import numpy as np
import pytest

from photonctl import Controller, HardwareError, InputError, chip_from_dict
from photonctl.control import notebook
from photonctl.daemon.service import Service
from tests.instruments.racks import edited, emulated
from tests.support.labs import lab


@pytest.fixture
def rack():
    with emulated(ports=2, source="one-port") as emulated_rack:
        yield emulated_rack


@pytest.fixture
def chip(rack):
    return chip_from_dict(edited(rack.config(), {"heaters.max_slew_v_per_s": 1e6}))


@pytest.fixture
def new_controller(chip, tmp_path):
    with ExitStack() as opened:

        def make():
            controller = Controller(chip, store=tmp_path)
            opened.callback(controller.close)
            return controller

        yield make


def test_a_new_controller_takes_the_rack_with_the_heaters_as_they_are(rack, new_controller):
    first = new_controller()
    first.set({"*": 2.0})
    second = new_controller()
    assert second.status()["run_id"] == 1
    np.testing.assert_allclose(rack.drives(), 2, atol=1e-3)
    second.set({"*": 3.0})
    first.off()
    assert rack.live_outputs() == []


def test_a_block_whose_rack_was_taken_still_makes_it_safe(rack, new_controller):
    with suppress(ZeroDivisionError), new_controller() as first:
        first.set({"*": 2.0})
        new_controller().status()
        raise ZeroDivisionError
    assert rack.live_outputs() == []


def test_a_sequence_that_was_left_hanging_does_not_lock_the_user_out(rack, new_controller):
    steps = iter(new_controller().sequence(np.full((3, 4), 2.0)))
    next(steps)
    new_controller().off()
    with pytest.raises(InputError, match="took the rack over"):
        next(steps)
    assert rack.live_outputs() == []


def test_a_controller_that_is_at_work_in_another_thread_keeps_the_rack(rack, new_controller):
    refusals = []

    def intrude():
        try:
            new_controller().set({"*": 5.0})
        except HardwareError as error:
            refusals.append(str(error))

    for _ in new_controller().sequence(np.full((1, 4), 2.0)):
        thread = threading.Thread(target=intrude)
        thread.start()
        thread.join(60)
    assert ["is at work" in refusal for refusal in refusals] == [True]
    np.testing.assert_allclose(rack.drives(), 2, atol=1e-3)


def test_a_daemon_keeps_its_rack(chip, new_controller, tmp_path):
    with Service(chip, tmp_path / "served"), pytest.raises(HardwareError, match="is in use by process"):
        new_controller().set({"*": 5.0})


@pytest.mark.parametrize("in_notebook", [True, False])
def test_progress_shows_only_in_a_notebook_and_is_cleared(monkeypatch, in_notebook):
    shown = []

    def display(content, **options):
        shown.append(content["text/plain"])
        return SimpleNamespace(update=display)

    shell = SimpleNamespace(kernel=None) if in_notebook else SimpleNamespace()
    monkeypatch.setitem(sys.modules, "IPython", SimpleNamespace(get_ipython=lambda: shell))
    monkeypatch.setitem(sys.modules, "IPython.display", SimpleNamespace(display=display))
    monkeypatch.setattr(notebook, "FIRST_SHOWN_S", 0.0)
    monkeypatch.setattr(notebook, "_REDRAW_S", 0.0)
    with lab("clements", 2, "lab", 1) as simulated:
        simulated.controller.sweep("c0w0.theta", [1, 2, 3])
    assert any("sweeping: 2 of 3 reads" in text for text in shown) == in_notebook
    assert shown[-1:] == [""] * in_notebook
