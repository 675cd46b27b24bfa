"""`characterize(warm=True)`, and a model for each wavelength."""

import json

import numpy as np
import pytest

from photonctl import Controller, InputError, PoorFitError, compare
from photonctl.client import Client
from photonctl.config.chip_file import chip_from_dict
from photonctl.control.chip_key import chip_key
from tests.daemon.harness import TOKEN, Lab
from tests.support.labs import NOMINAL_HEATERS, floor, folded_positions_um, truth

DISPERSION = {"offset_rad_per_nm": 0.03, "coupler_slope_rad_per_nm": 0.005}
CHIP = {"name": "warm", "mesh": "clements", "ports": 4, "heaters": NOMINAL_HEATERS}


def drift(lab, rms_rad):
    offset_rad = lab.bench.truth.fabrication.offset_rad
    offset_rad += np.random.default_rng(0).normal(0, rms_rad, len(offset_rad))


@pytest.mark.parametrize("receiver", ["iq", "power"])
def test_drift_and_new_fibres_take_two_reads_a_heater(simulated_lab, receiver):
    lab = simulated_lab("clements", 6, "packaged", receiver=receiver)
    lab.controller.characterize()
    drift(lab, 0.25)
    made = lab.bench.truth.fabrication
    made.input_gain[:] *= np.exp((0.05 + 1j) * np.arange(6))
    made.output_gain[:] *= np.exp((-0.1 + 2j) * np.arange(6))
    run = lab.controller.characterize(warm=True)
    assert run.reads <= 2 * 6**2
    assert "warm-start" in run.note_codes
    target = lab.controller.program("haar:1").target
    assert truth(lab, target).error < 1.15 * floor(lab, target)
    assert lab.controller.refit(run.id).error == pytest.approx(run.error)


def test_it_says_when_it_falls_back_to_a_cold_start(simulated_lab):
    lab = simulated_lab("clements", 4, "packaged")
    controller = lab.controller
    assert "no model yet" in controller.characterize(warm=True).notes[0]
    lab.bench.truth.fabrication.law.slope[5] *= 0.6
    with pytest.raises(InputError, match="60 or more"):
        controller.characterize(warm=True, max_reads=59)
    with pytest.raises(PoorFitError, match="too few reads for a cold one"):
        controller.characterize(warm=True, max_reads=60)
    run = controller.characterize(warm=True)
    assert run.note_codes[0] == "cold-start"
    assert truth(lab, controller.program("haar:1").target).error < 0.03


def test_the_laser_picks_the_model_and_each_keeps_its_own_drift(simulated_lab):
    lab = simulated_lab("clements", 4, "packaged", **DISPERSION)
    controller = lab.controller
    controller.characterize()
    drift(lab, 0.04)
    controller.update_model()
    lab.bench.truth.set_wavelength(1558)
    assert "in-doubt" in controller.program("haar:1").note_codes
    assert "warm-start" in controller.characterize(warm=True).note_codes
    with Controller(lab.chip, lab.bench, controller.store.folder) as later:
        for user, wavelength_nm in ((controller, 1550), (later, 1550), (later, 1558), (controller, 1558)):
            lab.bench.truth.set_wavelength(wavelength_nm)
            run = user.program("haar:1")
            assert run.model_trust["doubt"] is None
            assert compare(lab.bench.true_matrix(), run.target).error < 1.5 * run.error


def test_the_files_wavelength_picks_the_model_for_an_export(cli, tmp_path):
    def fitted_at(wavelength_nm, *flags):
        bench = {"kind": "simulated", "wavelength_nm": wavelength_nm, **DISPERSION}
        (tmp_path / "c.yaml").write_text(json.dumps({"chip": CHIP, "bench": bench}))
        if flags:
            assert (
                json.loads(cli("characterize", "c.yaml", "--json", *flags[1:])[1])["note_codes"] == flags[0]
            )
        planned = cli("program", "c.yaml", "--target", "dft", "--export", f"{len(flags)}.csv", "--json")
        return json.loads(planned[1])["model_trust"]["conditions"]["wavelength_nm"]

    assert fitted_at(1550, []) == 1550
    assert fitted_at(1558, ["warm-start"], "--warm") == 1558
    assert fitted_at(1550) == 1550


def test_a_released_store_of_a_simulation_at_another_wavelength_keeps_its_key(tmp_path):
    chip = chip_from_dict({"chip": CHIP, "bench": {"kind": "simulated", "wavelength_nm": 1310}})
    released = chip_key(chip.file, own_bench=True)
    with Controller(chip, store=tmp_path) as controller:
        assert controller.session.records.key != released
        controller.store.add_run(controller.session.records.new_run("measure"), released, "{}")
    with Controller(chip, store=tmp_path) as controller:
        assert controller.session.records.key == released


def test_new_positions_leave_the_model_as_fitted_until_a_refit(simulated_lab):
    lab = simulated_lab("clements", 6, "packaged", floor_plan="folded")
    survey = lab.controller.characterize()
    drives = lab.controller.plan("dft")[0].drives
    placed = CHIP | {"name": lab.chip.name, "ports": 6, "positions_um": folded_positions_um("clements", 6)[0]}
    with Controller(chip_from_dict({"chip": placed}), lab.bench, lab.controller.store.folder) as controller:
        assert controller.plan("dft")[0].drives == pytest.approx(drives)
        assert controller.refit(survey.id).error < 0.6 * survey.error


def test_the_daemon_starts_warm(tmp_path):
    with Lab(tmp_path / "store") as lab, Client(lab.serve().url, TOKEN) as client:
        client.characterize()
        assert "warm-start" in client.characterize(warm=True).note_codes
