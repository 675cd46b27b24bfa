"""A rack whose optics are unplugged, or taken out of its file, is still set."""

import numpy as np
import pytest

from photonctl import Controller, HardwareError
from photonctl.daemon.service import Service
from photonctl.sim_backend.emulators.faults import Fault
from tests.support.accident_lab import AccidentLab

NEED_LIGHT = [
    "measure",
    "read --input 0",
    "light --input 0",
    "correct",
    "characterize",
    "characterize --update",
    "calibrate --target dft",
    "program --target dft --refine 1",
]


@pytest.fixture
def lab():
    with AccidentLab(timeout_s=0.2) as lab:
        yield lab


def take_out(lab, *sections):
    for section in sections:
        del lab.config["bench"][section]
    lab.save()


def unplug(lab, name):
    lab.rack.inject(Fault("disconnect", name, times=None))


def switch_of(lab):
    return lab.config["bench"]["source"]["switch"]["instrument"]


def test_with_no_optics_in_the_file_the_chip_is_set_and_only_its_dac_and_tec_are_spoken_to(lab):
    take_out(lab, "source", "receiver")
    first = lab.run("program", "--target", "haar:1", "--tolerance", 0.1, "--json")
    drives = lab.rack.drives()
    assert (first.status, drives.any()) == (0, True)
    assert lab.run("set", "c0w1.theta=1rad", "c1w0.phi=2V").status == 0
    restored = lab.run("restore", first.json["id"], "--json")
    assert (restored.json["predicted"], restored.json["error"] < 0.1) == (True, True)
    assert np.array_equal(lab.rack.drives(), drives)
    assert lab.run("status", "--json").json["heaters"] == "on"
    checked = lab.run("check")
    assert (checked.status, "no `source`" in checked.output) == (0, True)
    assert (lab.run("off").status, lab.rack.live_outputs()) == (0, [])
    assert {one.instrument for one in lab.rack.exchanges()} == {lab.dac_name, "tec"}


@pytest.mark.parametrize("command", NEED_LIGHT)
@pytest.mark.parametrize("unplugged", [False, True])
def test_a_verb_that_needs_light_says_what_is_missing_and_moves_nothing(programmed, command, unplugged):
    run_id = programmed.newest_run().id
    missing = switch_of(programmed) if unplugged else "no `source`"
    unplug(programmed, missing) if unplugged else take_out(programmed, "source")
    sent = programmed.rack.drive_log.count
    outcome = programmed.run(*command.split())
    assert (outcome.status, missing in outcome.errors) == (3 if unplugged else 2, True)
    assert (programmed.rack.drive_log.count, programmed.rack.laser_on()) == (sent, False)
    assert programmed.run("status", "--json").json["run_id"] == run_id


def test_an_input_can_be_lit_for_a_detector_of_ones_own(programmed):
    take_out(programmed, "receiver")
    assert (programmed.run("light", "--input", 1).status, programmed.rack.laser_on()) == (0, True)
    assert "no `receiver`" in programmed.run("read").errors


@pytest.mark.parametrize("role", ["laser", "source", "receiver"])
def test_unplugged_optics_stop_no_verb_that_reads_nothing(programmed, role):
    pin = programmed.config["bench"]["receiver"]["outputs"][0]["i"]
    unplug(programmed, {"laser": "laser", "source": switch_of(programmed)}.get(role, pin.split("/")[0]))
    for command in ("program --target dft", "set c0w1.theta=2V", "restore", "status"):
        assert programmed.run(*command.split()).status == 0
    assert programmed.rack.drives() == pytest.approx(programmed.newest_run().drives, abs=1e-3)


def test_a_switch_that_is_unplugged_between_two_calls_leaves_the_chip_on(lab):
    with Controller(lab.chip()) as controller:
        run = controller.program("dft", refine=1)
        assert all(one["identity"] for one in run.bench["instruments"].values())
        unplug(lab, switch_of(lab))
        with pytest.raises(HardwareError, match=switch_of(lab)):
            controller.measure()
        assert lab.rack.drives() == pytest.approx(run.drives, abs=1e-3)
        lab.rack.mend()
        assert controller.verify().error < 0.1


def test_a_dark_rack_with_no_model_says_how_to_get_one(lab):
    take_out(lab, "source", "receiver")
    outcome = lab.run("program", "--target", "dft", "--store", "new")
    assert (outcome.status, "characterize --from" in outcome.errors) == (2, True)


def test_off_reaches_a_laser_that_was_lit_and_has_left_the_file(programmed):
    programmed.run("light", "--input", 0)
    take_out(programmed, "source")
    assert (programmed.run("off").status, programmed.rack.live_outputs()) == (0, [])


def test_off_does_not_miss_a_laser_that_was_never_lit_and_has_gone(programmed):
    unplug(programmed, "laser")
    take_out(programmed, "source")
    assert (programmed.run("off").status, programmed.rack.live_outputs()) == (0, [])


@pytest.mark.parametrize("unplugged", [False, True])
def test_a_daemon_keeps_the_chip_on_and_says_why_it_cannot_hold_it(programmed, unplugged):
    missing = switch_of(programmed) if unplugged else "no `source`"
    unplug(programmed, missing) if unplugged else take_out(programmed, "source")
    programmed.config["hold"] = {}
    drives = programmed.rack.drives()
    with Service(programmed.chip(), programmed.store) as service:
        service.worker.step()
        status = service.status()
        assert (status.bench.state, status.hold.state) == ("ok", "alarm" if unplugged else "off")
        assert missing in status.hold.message
        assert np.array_equal(programmed.rack.drives(), drives)
