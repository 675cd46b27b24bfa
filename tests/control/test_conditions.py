"""What changes behind the program's back is named, and puts predictions in doubt where it matters."""

import shutil
from pathlib import Path

import numpy as np
import pytest

from photonctl import Controller, PoorFitError, chip_from_dict, load_chip
from photonctl.calibration.model.port_changes import port_changes
from photonctl.control.conditions import Conditions, changes
from photonctl.sim_backend.emulators.faults import Fault
from tests.instruments.racks import edited, emulated
from tests.support.labs import lab


def notes_of(run, *codes):
    return " | ".join(note for note, code in zip(run.notes, run.note_codes, strict=True) if code in codes)


@pytest.fixture(scope="module")
def fitted_store(tmp_path_factory):
    folder = tmp_path_factory.mktemp("fitted")
    with emulated(ports=3, source="one-port") as rack, Controller(chip_of(rack), store=folder) as controller:
        controller.characterize()
    return folder


def chip_of(rack):
    return chip_from_dict(edited(rack.config(), {"heaters.max_slew_v_per_s": 1e6}))


@pytest.fixture
def racked(fitted_store, tmp_path):
    store = shutil.copytree(fitted_store, tmp_path / "runs")
    with emulated(ports=3, source="one-port") as rack, Controller(chip_of(rack), store=store) as controller:
        assert controller.program("haar:1").model_trust["doubt"] is None
        controller.read(input=0)
        assert notes_of(controller.program("haar:1"), "conditions", "in-doubt", "no-conditions") == ""
        yield rack, controller
        controller.off()


def test_a_lost_output_fibre_is_named_and_confirms_nothing(racked):
    rack, controller = racked
    rack.inject(Fault("lost-fibre", "output1", value=30))
    assert notes_of(controller.verify(), "conditions") == "output 1 has fallen 30 dB since the fit"
    model = controller.status()["model"]
    assert (model["confirmed"], model["doubt"]) == (None, "output 1 has fallen 30 dB since the fit")
    assert "output 1 has fallen" in notes_of(controller.program("haar:2"), "in-doubt")


def test_another_temperature_is_in_doubt_until_a_measurement_agrees(racked):
    rack, controller = racked
    rack.inject(Fault("set-point", "tec", value=45))
    told = "the chip is at 45.0 °C, and the model was fitted at 25.0 °C"
    assert controller.status()["model"]["doubt"] == told
    assert told in notes_of(controller.program("haar:1"), "in-doubt")
    assert notes_of(controller.verify(), "conditions") == told
    after = controller.program("haar:2")
    assert (after.model_trust["doubt"], notes_of(after, "conditions")) == (None, told)


def test_a_laser_tuned_by_hand_is_named_by_program_and_by_a_later_plan(racked):
    rack, controller = racked
    rack.inject(Fault("knob", "laser", value=1560))
    told = "the laser is at 1560 nm, and the model was fitted at 1550 nm"
    assert controller.program("haar:1").model_trust["doubt"] == told
    with Controller(controller.chip, store=controller.store.folder) as another:
        assert another.plan("haar:1")[0].model_trust["doubt"] == told
    rack.inject(Fault("knob", "laser", value=1550))
    assert notes_of(controller.program("haar:1"), "conditions", "in-doubt") == ""


@pytest.mark.parametrize("receiver", ["iq", "power"])
@pytest.mark.parametrize(("side", "port"), [("output", 2), ("input", 1)])
def test_a_fibre_bumped_during_the_survey_is_named(receiver, side, port):
    with lab("clements", 4, "packaged", 2, receiver=receiver) as simulated:
        gains = getattr(simulated.bench.truth.fabrication, f"{side}_gain")
        due = [True]

        def bump(progress):
            if progress.reads >= 50 and due:
                gains[port] *= 10 ** (-3 / 20) * due.pop()

        simulated.controller.session.runner.on_progress = bump
        try:
            told = " ".join(simulated.controller.characterize().notes)
        except PoorFitError as error:
            told = str(error)
    assert f"{side} {port} fell " in told
    assert float(told.split(f"{side} {port} fell ")[1].split()[0]) == pytest.approx(3, abs=0.7)
    assert "--max-reads" not in told


@pytest.fixture(scope="module", params=["iq", "power"])
def fitted(request):
    with lab("clements", 4, "packaged", 1, receiver=request.param) as simulated:
        assert "bench-fault" not in simulated.controller.characterize().note_codes
        yield simulated


def test_a_healthy_bench_gets_no_note(fitted):
    for target in ("identity", "dft", "haar:1", "permutation:1,0,3,2"):
        for run in (fitted.controller.program(target), fitted.controller.verify()):
            assert notes_of(run, "conditions", "in-doubt", "no-conditions") == ""


def changed_ports(fitted, target, outputs_db=(0, 0, 0, 0), inputs_db=(0, 0, 0, 0), drives=None):
    planned = fitted.controller.program(target).drives
    if drives is not None:
        fitted.controller.set(drives)
    measured = fitted.controller.measure()
    decibels = np.add.outer(outputs_db, inputs_db)
    measured = measured * 10 ** (decibels / (20 if np.iscomplexobj(measured) else 10))
    found = port_changes(fitted.controller.session.models.model, planned, measured, range(4), range(4))
    return {change.ports: round(change.change_db) for change in found}


def test_each_changed_port_is_told_from_a_change_of_all(fitted):
    found = changed_ports(fitted, "dft", outputs_db=(-5, -25, -5, -5), inputs_db=(0, 0, 0, 2))
    assert found == {(("output", 1),): -20, (("input", 3),): 2, (): -5}


def test_two_ports_on_one_path_are_both_named(fitted):
    found = changed_ports(fitted, "permutation:1,0,3,2", inputs_db=(-6, 0, 0, 0))
    assert found == {(("output", 1), ("input", 0)): -6}


def test_wrong_drives_are_not_blamed_on_the_fibres(fitted):
    assert changed_ports(fitted, "haar:1", drives={"*": 0}) == {}


@pytest.mark.parametrize(
    ("now", "expected"),
    [
        ({"wavelength_nm": 1550.01, "laser_power_mw": 1.05, "temperature_c": (24.2, 27.9)}, []),
        ({"wavelength_nm": 1565, "laser_power_mw": 0.1, "laser_on": False}, [("wavelength", False)]),
        ({"laser_power_mw": 0.5}, [("laser power", False)]),
        ({"temperature_c": (23.5, 25)}, [("temperature", False)]),
        ({"identities": {"dac": "B", "laser": "B", "new": "B"}}, [("dac", True), ("laser", False)]),
    ],
)
def test_which_changes_matter(now, expected):
    identities = {"dac": "A", "laser": "A"}
    fitted = Conditions(wavelength_nm=1550, laser_power_mw=1, temperature_c=(25, 27), identities=identities)
    assert [(one.quantity, one.matters) for one in changes(Conditions(**now), fitted)] == expected


def test_an_older_model_says_that_it_has_no_conditions(cli, tmp_path):
    stored = shutil.copytree(Path(__file__).parents[1] / "stored" / "format-2", tmp_path / "old")
    assert "unknown conditions" in cli("status", str(stored / "chip.yaml"), "--store", str(stored))[1]
    with Controller(load_chip(stored / "chip.yaml"), store=stored) as controller:
        assert "no-conditions" in controller.program("haar:1").note_codes


@pytest.mark.parametrize("loss_db", [4, 15])
def test_a_dimmer_fibre_is_not_taken_for_drift(loss_db):
    with lab("clements", 3, "packaged", 1) as simulated:
        controller = simulated.controller
        controller.program("haar:1")
        before = controller.model
        simulated.bench.truth.fabrication.output_gain[1] *= 10 ** (-loss_db / 20)
        run = controller.correct()
        drives = np.linspace(1, 8, 9)
        assert np.abs(controller.model.predict(drives) - before.predict(drives)).max() < 0.01
    assert f"output 1 has fallen {loss_db} dB" in notes_of(run, "conditions")
