"""`photonctl check` and `calibrate --dry-run`."""

import json

import numpy as np
import pytest

from photonctl.sim_backend.emulators.faults import Fault
from tests.instruments.racks import CONFIGS, edited, emulated
from tests.support.chips import HEATERS

BROKEN = {"dead_heaters": ["c0w1.phi"], "shorted_heaters": ["screen2"]}


def simulated(mesh="reck", ports=3, heaters=None, **effects):
    chip = {"name": "test", "mesh": mesh, "ports": ports, "heaters": HEATERS | (heaters or {})}
    return {"chip": chip, "bench": {"kind": "simulated", "seed": 1, **effects}}


@pytest.fixture
def run(cli, tmp_path):
    def run(verb, document, *arguments):
        (tmp_path / "chip.yaml").write_text(json.dumps(document), encoding="utf-8")
        status, printed, _ = cli(verb, "chip.yaml", "--json", *arguments)
        return status, json.loads(printed)

    return run


def found(report, level):
    return [
        f"{one['subject']}: {one['text']} -> {one['advice']}"
        for one in report["findings"]
        if one["level"] == level
    ]


@pytest.mark.parametrize("mesh", ["reck", "clements-diagonal", "clements"])
@pytest.mark.parametrize("profile", ["paper", "lab"])
def test_a_sound_simulated_bench_passes(run, mesh, profile):
    status, report = run("check", simulated(mesh, 8, profile=profile))
    assert (status, report["ok"], report["simulated"], found(report, "warning")) == (0, True, True, [])
    assert report["noise"] == pytest.approx(5e-4 * (profile == "lab"), rel=0.4, abs=1e-12)
    assert ("calibrate" in report["estimates"]) == (mesh != "clements")


@pytest.mark.parametrize(
    ("document", "level", "text"),
    [
        (simulated(source_amplitude=0), "fault", "light: no light"),
        (simulated(receiver_full_scale=0.1), "fault", "saturated"),
        (simulated(ambient_c=70), "fault", "over-temperature"),
        (simulated("clements-diagonal", drop_extinction_db=3), "fault", "a switch does not move"),
        (simulated("clements-diagonal", drop_extinction_db=15), "warning", "shut the light off by 15 dB"),
        (simulated(iq_noise=0.02), "warning", "so each read is averaged"),
        (simulated(lo_drift_rad_per_sqrt_s=30), "warning", "wire a receiver.reference"),
        (simulated(heaters={"max_v": 6}), "warning", "`calibrate` needs 2 pi"),
        (simulated(thermal_time_constant_s=0.1), "warning", "set bench.heater_settle_s to"),
    ],
)
def test_what_is_wrong_is_said(run, document, level, text):
    status, report = run("check", document)
    assert any(text in line for line in found(report, level)), report["findings"]
    assert (status, report["left"]) == (3 * (level == "fault"), "off")


@pytest.mark.parametrize("drive", ["voltage", "current"])
def test_open_and_shorted_heaters_are_found_on_the_simulator_unless_disabled(run, drive):
    status, report = run("check", simulated(heaters={"drive": drive}, **BROKEN))
    assert (status, report["heaters"]["open"], report["heaters"]["shorted"]) == (3, *BROKEN.values())
    overrides = {name: {"disabled": True} for name in ("c0w1.phi", "screen2")}
    assert run("check", simulated(heaters={"drive": drive, "overrides": overrides}, **BROKEN))[0] == 0


@pytest.mark.parametrize(
    ("dac", "drive"), [("qontrol", "voltage"), ("qontrol", "current"), ("qdac2", "voltage")]
)
def test_open_and_shorted_heaters_are_found_on_a_rack_at_low_drive(run, dac, drive):
    with emulated(heaters={"drive": drive}, equipment={"dac": dac}, **BROKEN) as rack:
        status, report = run("check", rack.config())
        assert (status, report["heaters"]["open"], report["heaters"]["shorted"]) == (3, *BROKEN.values())
        assert len(found(report, "fault")) == 2
        assert list(report["heaters"]["resistance_ohm"].values()) == pytest.approx([1500] * 7, rel=0.05)
        peak = max(one.value for one in rack.drive_log.drives if one.load in rack.chip.heater_names)
        assert 0 < peak <= 0.1 * rack.chip.limits().highest.max()
        assert rack.live_outputs() == []


def swapped(first, second):
    def change(bench):
        def value(path):
            node = bench
            for key in path.split("."):
                node = node[int(key) if isinstance(node, list) else key]
            return node

        return {first: value(second), second: value(first)}

    return change


@pytest.mark.parametrize(
    ("change", "text"),
    [
        (lambda bench: {"receiver.conjugate": True}, "change receiver.conjugate"),
        (lambda bench: {"drop_ports.closed_drops": False}, "closed_drops"),
        (swapped("diagonal.pins.0", "diagonal.pins.1"), "detector 0, 1 stays lit"),
        (swapped("source.modulators.phase.pins.0", "source.modulators.phase.pins.1"), "modulators' pins"),
    ],
)
def test_wiring_that_differs_from_the_yaml_is_found(run, change, text):
    with emulated("clements-diagonal") as rack:
        status, report = run("check", edited(rack.config(), change(rack.config()["bench"])))
    assert status == 3
    assert any(text in line for line in found(report, "fault")), report["findings"]


def test_every_dead_instrument_is_listed_and_no_heater_is_driven(run):
    with emulated("clements-diagonal") as rack:
        for name in ("meter", "tec"):
            rack.inject(Fault("disconnect", name, times=None))
        quick = {f"instruments.{name}.timeout_s": 0.1 for name in ("meter", "tec")}
        status, report = run("check", edited(rack.config(), quick))
        assert not any(drive.value for drive in rack.drive_log.drives)
    assert (status, [line.split(":")[0] for line in found(report, "fault")]) == (3, ["meter", "tec"])


def test_a_programmed_chip_is_put_back_but_one_that_lost_power_is_not_turned_on(run, cli):
    with emulated(ports=2, heaters={"exact": True}, profile="paper") as rack:
        assert run("calibrate", rack.config(), "--target", "haar:1")[0] == 0
        drives = rack.drives()
        status, printed, told = cli("check", "chip.yaml")
        assert (status, "run 1 is on the chip" in told) == (0, True)
        assert printed.endswith("Ready. The chip is programmed as it was.\n")
        np.testing.assert_array_equal(rack.drives(), drives)
        # The store of this `off` is another, so the first still says that the chip is programmed.
        run("off", rack.config(), "--store", "elsewhere")
        assert run("check", rack.config())[1]["left"] == "off"
        assert rack.live_outputs() == []


@pytest.mark.parametrize(
    ("mesh", "source"),
    [("reck", "vector"), ("clements-diagonal", "vector"), ("clements-diagonal", "one-port")],
)
def test_estimates_are_near_what_the_runs_take_on_a_virtual_clock(run, mesh, source):
    document = simulated(mesh, 6, {"max_slew_v_per_s": 100}, source=source, read_time_s=0.02)
    estimates = run("check", document)[1]["estimates"]
    planned = run("calibrate", document, "--target", "haar:1", "--dry-run")[1]["steps"]
    for verb, arguments in (("characterize", []), ("calibrate", ["--target", "haar:1"])):
        done = run(verb, document, *arguments)[1]
        for estimate in (estimates[verb], planned[verb]):
            # A survey may stop before its last round.
            taken = done["reads"] / estimate["reads"]
            assert 0.6 < taken <= 1 if verb == "characterize" else taken == pytest.approx(1, rel=0.1)
            assert taken * estimate["seconds"] == pytest.approx(done["bench_seconds"], rel=0.3)
    assert list(run("calibrate", document, "--target", "dft", "--dry-run")[1]["steps"]) == ["calibrate"]


def test_a_dry_run_takes_no_lock_and_writes_nothing(cli, tmp_path, mocker):
    for opener in (
        "photonctl.instruments.rack.bench.lock_instruments",
        "serial.Serial",
        "pyvisa.ResourceManager",
    ):
        mocker.patch(opener, side_effect=AssertionError(opener))
    status, printed, _ = cli("calibrate", CONFIGS / "rack-reck.yaml", "--target", "dft", "--dry-run")
    assert (status, list(tmp_path.iterdir())) == (0, [])
    assert "qontrol at /dev/ttyUSB0" in printed


@pytest.mark.parametrize(
    ("document", "arguments", "problem"),
    [
        (simulated("clements"), [], "use `program`"),
        (simulated(heaters={"max_v": 5}), [], "needs a full turn"),
        (simulated(), ["--method", "ratoi"], "did you mean 'ratio'"),
    ],
)
def test_a_dry_run_refuses_what_the_run_would(run, document, arguments, problem):
    status, report = run("calibrate", document, "--target", "dft", "--dry-run", *arguments)
    assert (status, problem in report["message"]) == (2, True)
