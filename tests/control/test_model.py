"""The public model: what it predicts, its file, and which chip takes it."""

import io
import json
import zipfile
from pathlib import Path

import numpy as np
import pytest

import photonctl
from photonctl import Controller, InputError, load_model, simulated_bench
from tests.support.labs import lab
from tests.support.plain_bench import small_chip


@pytest.fixture(scope="module", params=["iq", "power"])
def fitted(request):
    with lab("clements", 3, "packaged", 1, receiver=request.param) as simulated:
        simulated.controller.characterize()
        yield simulated


@pytest.fixture
def saved(fitted, tmp_path):
    fitted.controller.model.save(tmp_path / "model.npz")
    return tmp_path / "model.npz"


def test_it_predicts_what_the_detectors_read_and_a_stack_gives_a_stack(fitted):
    model = fitted.controller.model
    drives = np.random.default_rng(0).uniform(0, 8, (2, 2, len(fitted.chip.heater_names)))
    predicted = model.predict(drives)
    assert predicted.shape == (2, 2, 3, 3)
    fitted.controller.set(drives[1, 0])
    measured = fitted.controller.measure()
    powers = np.abs(measured) ** 2 if np.iscomplexobj(measured) else measured
    np.testing.assert_allclose(np.abs(predicted[1, 0]) ** 2, powers, atol=0.03 * powers.max())


def test_the_ports_gains_are_the_true_ones_but_for_a_factor(fitted):
    ratios = fitted.controller.model.output_gains / np.abs(fitted.bench.truth.fabrication.output_gain)
    np.testing.assert_allclose(ratios / ratios.mean(), 1, atol=0.04)


@pytest.mark.parametrize("drives", [[1.0], [np.nan] * 9, ["1"] * 9, [[1.0] * 9, [1.0]], None, [1j] * 9])
def test_drives_that_are_none_are_refused(fitted, drives):
    with pytest.raises(InputError, match="9 finite drives"):
        fitted.controller.model.predict(drives)


def test_the_file_alone_gives_the_same_model(fitted, saved):
    model, loaded = fitted.controller.model, load_model(saved)
    drives = np.linspace(1, 8, 9)
    np.testing.assert_array_equal(loaded.predict(drives), model.predict(drives))
    assert loaded.chip.heater_names == fitted.chip.heater_names
    facts = ("fitted", "basis", "reads", "held_out_error", "conditions")
    assert [getattr(loaded, name) for name in facts] == [getattr(model, name) for name in facts]
    assert (loaded.reads, loaded.conditions["wavelength_nm"]) == (fitted.controller.store.run(1).reads, 1550)


def test_an_imported_model_programs_the_chip_with_no_read_and_keeps_its_age(fitted, saved, tmp_path):
    with Controller(fitted.chip, fitted.bench, tmp_path / "other") as controller:
        controller.use_model(load_model(saved))
        run = controller.program("haar:1")
        assert [one.reads for one in controller.store.runs()] == [0, 0]
        assert controller.model.conditions == fitted.controller.model.conditions
    np.testing.assert_allclose(run.drives, fitted.controller.plan("haar:1")[0].drives)
    assert run.model_trust["fitted"] == fitted.controller.model.fitted


def test_importing_a_model_again_answers_no_doubt(fitted, saved, tmp_path):
    with Controller(fitted.chip, fitted.bench, tmp_path / "other") as controller:
        controller.use_model(load_model(saved))
        controller.session.models.trust.contradict("a heater has failed")
        assert controller.use_model(load_model(saved)).note_codes == ["in-doubt"]


@pytest.mark.parametrize(
    ("section", "seed"),
    [
        ({}, 1),
        ({"name": "benchmark", "ports": 4}, 1),
        ({"name": "benchmark", "cell": {"phi_side": "after"}}, 1),
        ({"name": "benchmark"}, 2),
    ],
)
def test_another_chip_refuses_it(saved, tmp_path, section, seed):
    chip = small_chip(**section)
    with Controller(chip, simulated_bench(chip, "packaged", seed), tmp_path / "other") as controller:
        with pytest.raises(InputError, match="of another chip"):
            controller.use_model(load_model(saved))
        assert (controller.model, controller.store.runs()) == (None, [])


def rewritten(content, name, change):
    result = io.BytesIO()
    with zipfile.ZipFile(io.BytesIO(content)) as old, zipfile.ZipFile(result, "w") as new:
        for member in old.namelist():
            new.writestr(member, change(old.read(member)) if member == name else old.read(member))
    return result.getvalue()


@pytest.mark.parametrize(
    ("spoil", "reason"),
    [
        (lambda content: content[: len(content) // 2], "cut short"),
        (lambda content: b"chip: {}", "not a model's file"),
        (lambda content: rewritten(content, "slope.npy", lambda data: data[:-1] + b"\0"), "has been changed"),
        (
            lambda content: rewritten(
                content, "about.json", lambda data: data.replace(b'n": 1', b'n": 2', 1)
            ),
            "upgrade it",
        ),
    ],
)
def test_a_spoilt_file_is_refused(saved, spoil, reason):
    saved.write_bytes(spoil(saved.read_bytes()))
    with pytest.raises(InputError, match=reason):
        load_model(saved)


def test_the_commands_carry_a_model_to_another_store_and_not_to_another_chip(cli):
    cli("init", "chip.yaml", "--ports", "2")
    assert cli("model", "export", "chip.yaml", "model.npz")[0] == 2
    cli("characterize", "chip.yaml")
    assert cli("model", "export", "chip.yaml", "chip.yaml")[0] == 2
    assert cli("model", "export", "chip.yaml", "model.npz")[0] == 0
    assert cli("model", "import", "chip.yaml", "model.npz", "--store", "other")[0] == 0
    assert cli("report", "--store", "other")[0] == 0
    assert (
        json.loads(cli("program", "chip.yaml", "--target", "dft", "--store", "other", "--json")[1])["id"] == 2
    )
    text = Path("chip.yaml").read_text(encoding="utf-8")
    Path("chip.yaml").write_text(text.replace("seed: 1", "seed: 2"), encoding="utf-8")
    status, _, told = cli("model", "import", "chip.yaml", "model.npz")
    assert (status, "with seed 2" in told) == (2, True)


def test_runs_and_models_are_short_and_their_html_keeps_text_as_text(fitted):
    target = photonctl.load_target("dft", 3)
    run = fitted.controller.program(target)
    run.note("test", "<script>alert(1)</script>")
    for shown in (run, fitted.controller.model):
        assert "\n" not in repr(shown)
        assert len(repr(shown)) < 160
        assert "<table>" in shown._repr_html_()
    assert "<script>" not in run._repr_html_()
    assert f"{run.error:.3g}" in repr(run)
