"""No figure is better than what is known."""

import numpy as np
import pytest

from photonctl import Controller, PoorFitError
from photonctl.runs.store import Store
from tests.support.accident_lab import full_disk

PROGRAM = ("program", "--target", "haar:2", "--tolerance", 0.1)


def offsets(lab):
    with Controller(lab.chip()) as controller:
        return controller.session.models.model.heaters.offset_rad


@pytest.mark.parametrize("command", ["characterize --update", "correct"])
@pytest.mark.parametrize("accident", ["fibres", "heater"])
def test_an_update_that_is_no_drift_is_refused(programmed, command, accident):
    lab = programmed
    drives, before = lab.rack.drives(), offsets(lab)
    if accident == "fibres":
        lab.swap_fibres()
    else:
        lab.break_heater(np.abs(drives - 5).argmin())
    outcome = lab.run(*command.split())
    assert (outcome.status, "was not updated" in outcome.errors) == (4, True)
    assert np.array_equal(offsets(lab), before)
    assert np.array_equal(lab.rack.drives(), drives)
    assert lab.run(*PROGRAM).status == 4
    lab.mend_chip()
    assert (lab.run("measure").status, lab.run(*PROGRAM).status) == (0, 0)


@pytest.mark.parametrize("witness", ["measure", "check"])
def test_predictions_are_in_doubt_from_a_contradiction_until_a_measurement_agrees(programmed, witness):
    lab = programmed
    assert "not since it was fitted" in lab.run(*PROGRAM).output
    lab.swap_fibres()
    assert "missed the model" in lab.run(witness).output
    outcome = lab.run(*PROGRAM, "--json")
    assert (outcome.status, outcome.json["error"] > 0.5) == (4, True)
    assert "missed the model" in outcome.json["model_trust"]["doubt"]
    lab.mend_chip()
    assert lab.run(*PROGRAM).status == 4
    lab.run("measure")
    trust = lab.run(*PROGRAM, "--json").json["model_trust"]
    assert (trust["doubt"], trust["confirmed"] >= trust["fitted"]) == (None, True)


def test_fitting_old_readings_again_answers_no_doubt_and_tells_of_dropped_drift(programmed):
    assert programmed.run("correct").status == 0
    programmed.swap_fibres()
    programmed.run("measure")
    assert "drift that had been followed is dropped" in programmed.run("characterize", "--refit", 1).output
    assert programmed.run(*PROGRAM).status == 4


def test_changed_wiring_puts_predictions_in_doubt(lab):
    first, second = list(lab.pins)[:2]
    lab.pins[first], lab.pins[second] = lab.pins[second], lab.pins[first]
    lab.save()
    # With the heaters cold a measurement agrees, and proves nothing.
    lab.run("measure")
    outcome = lab.run(*PROGRAM)
    assert (outcome.status, f"bench.heaters.pins.{first}" in outcome.errors) == (4, True)
    lab.reset_file()
    assert lab.run(*PROGRAM).status == 0


def test_swapped_pins_are_not_taken_for_drift(programmed):
    # Their drives are so near that the swap looks like a small change of two offsets.
    phases = programmed.chip().nominal_law().phase_rad(programmed.rack.drives())
    pair = np.unravel_index(np.abs(np.subtract.outer(phases, phases) - 0.25).argmin(), (len(phases),) * 2)
    first, second = (programmed.chip().heater_names[index] for index in pair)
    programmed.pins[first], programmed.pins[second] = programmed.pins[second], programmed.pins[first]
    programmed.save()
    programmed.run("restore")
    outcome = programmed.run("correct")
    assert (outcome.status, "wiring has changed" in outcome.errors) == (4, True)


@pytest.mark.parametrize("receiver", ["iq", "power"])
def test_a_swap_is_told_from_drift_on_either_kind_of_bench(simulated_lab, receiver):
    _, bench, controller = simulated_lab("clements", 4, seed=1, receiver=receiver, drift_rad_per_sqrt_h=0.015)
    controller.program("haar:1")
    bench.clock.sleep(4 * 3600)
    controller.correct()
    assert controller.update_model().state == "done"
    assert controller.status()["model"]["doubt"] is None
    fields = bench.truth.output_fields
    bench.truth.output_fields = lambda: fields()[[1, 0, 2, 3]]
    with pytest.raises(PoorFitError, match="not updated"):
        controller.correct()
    assert controller.program("dft").model_trust["doubt"]


def test_restore_passes_over_a_run_that_missed_its_tolerance(programmed):
    assert programmed.run("calibrate", "--target", "dft", "--tolerance", 1e-9).status == 4
    assert programmed.run("program", "--target", "dft", "--tolerance", 1e-9).status == 4
    assert programmed.run("restore", "--json").json["target_label"] == "haar:1"
    assert programmed.run("restore", 3, "--json").json["target_label"] == "dft"


def test_a_run_that_ends_far_off_gives_advice(programmed):
    programmed.swap_fibres()
    outcome = programmed.run("restore")
    assert ("photonctl check" in outcome.output, "far_from_target" in outcome.errors) == (True, True)


def test_a_full_store_does_not_claim_the_readings(programmed):
    with full_disk(after_writes=1):
        outcome = programmed.run("measure")
    assert "Only 0 of the 4 readings" in outcome.errors
    assert "is stored as run" not in outcome.errors


def test_a_run_is_running_only_while_its_store_is_open(lab):
    with Controller(lab.chip()) as controller:
        controller.store.add_run(
            controller.session.records.new_run("measure"), controller.session.records.key, "{}"
        )
        assert lab.newest_run().state == "running"
    with Store(lab.store, create=False) as store:
        assert store.runs(limit=1)[0].state == "interrupted"
