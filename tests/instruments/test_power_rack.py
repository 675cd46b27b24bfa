"""The rack as a power bench, on emulated instruments."""

import os
import sys
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing, contextmanager

import numpy as np
import pytest

from photonctl import Controller, InputError, chip_from_dict, load_chip
from photonctl.checkup.procedure import check_bench
from photonctl.core.clock import VirtualClock
from photonctl.core.errors import CancelledError, HardwareError, NoLightError, SaturationError
from photonctl.instruments.rack import asking
from photonctl.instruments.rack.asking import FibreRequest, NoAnswerError, ask_on_terminal
from photonctl.instruments.rack.bench import Rack
from photonctl.sim_backend.emulators.equipment import Equipment
from photonctl.sim_backend.emulators.faults import Fault
from photonctl.sim_backend.emulators.rack import EmulatedRack
from tests.instruments.racks import CONFIGS, edited, example
from tests.support.labs import NOMINAL_HEATERS

PORTS = np.eye(3)
SCANNED = {"receiver": "thorlabs-pm100d", "output_switch": "lfiber"}
BY_HAND = {"receiver": "keysight-n774x", "switch": "manual"}


@pytest.fixture(autouse=True)
def _own_locks(tmp_path, monkeypatch):
    monkeypatch.setenv("PHOTONCTL_LOCK_DIR", str(tmp_path / "locks"))


@contextmanager
def power_rack(equipment, changes=None, chip=None, ask=None, **effects):
    """The emulated rack, and a bench on it. Its `asked` lists the ports that a person was asked for."""
    chip = {"name": "test", "mesh": "clements", "ports": 3, "heaters": NOMINAL_HEATERS, **(chip or {})}
    simulated = {
        "kind": "simulated",
        "source": "one-port",
        "receiver": "power",
        "heater_settle_s": 0,
        **effects,
    }
    file = chip_from_dict({"chip": chip, "bench": simulated}).file
    with EmulatedRack(file.chip, file.bench, Equipment(timeout_s=60, **equipment)) as rack:
        rack.asked = []

        def move(request):
            rack.asked.append((request.port, rack.laser_on()))
            rack.move_fibre(request.port)

        wired = chip_from_dict(edited(rack.config(), {"heaters.max_slew_v_per_s": 1e6, **(changes or {})}))
        with closing(Rack(wired, wired.file.bench, VirtualClock(), ask or move)) as bench:
            bench.chip = wired
            yield rack, bench


def true_powers(rack, port):
    return pytest.approx(np.abs(rack.true_matrix()[:, port]) ** 2, rel=3e-4, abs=1e-6)


def moves_of(rack, switch):
    commands = [one.command for one in rack.exchanges() if one.instrument == switch]
    return [int(command[9:11]) for command in commands if command[9:11].isdigit()]


@pytest.mark.parametrize(
    "equipment",
    [
        {"receiver": "keysight-34970a"},
        {"receiver": "keysight-n774x", "power_reference": True},
        {"receiver": "santec-mpm", "switch": "sercalo-rsc", "laser": "always-on"},
        {"receiver": "thorlabs-pm101", "switch": "lfiber", "tcp_only": True},
        {"receiver": "keysight-34970a", "output_switch": "efef", "switch": "efef", "tcp_only": True},
        {**SCANNED, "power_reference": True},
        {**SCANNED, "laser": "always-on", "switch": "manual"},
        {**BY_HAND, "laser": "always-on"},
    ],
    ids=lambda equipment: "-".join(map(str, equipment.values())),
)
def test_powers_come_without_their_dark_levels(equipment):
    with power_rack(equipment) as (rack, bench):
        assert (bench.power_bench, bench.receiver) == (True, None)
        assert (
            hasattr(bench, "read_power") == hasattr(bench, "output_move_s") == ("output_switch" in equipment)
        )
        assert bench.manual_input == (equipment.get("switch") == "manual")
        bench.set_drives(np.linspace(1, 6, 9))
        for port in (2, 0):
            bench.set_input(PORTS[port])
            assert bench.read_powers() == true_powers(rack, port)
        assert bench.power_meters.dark.min() > 0
        bench.make_safe()
        assert rack.live_outputs() == []


def test_the_output_switch_goes_to_and_fro():
    with power_rack(SCANNED, {"power_meters.settle_s": 0.25}) as (rack, bench):
        bench.set_input(PORTS[0])
        bench.read_powers()
        started_s = bench.clock.now_s()
        for _ in range(2):
            bench.read_powers()
        assert [bench.read_power(1), bench.read_power(1)] == pytest.approx(
            [abs(rack.true_matrix()[1, 0]) ** 2] * 2
        )
        bench.read_powers()
        assert moves_of(rack, "output_switch") == [1, 2, 3, 2, 1, 2, 3, 2, 1, 3]
        assert bench.clock.now_s() - started_s == pytest.approx(7 * bench.output_move_s)
        with pytest.raises(InputError, match="no output -1"):
            bench.read_power(-1)


def test_a_reference_takes_the_flicker_out():
    spread = {}
    for reference in (False, True):
        with power_rack({"receiver": "keysight-n774x", "power_reference": reference}, laser_flicker=0.05) as (
            _,
            bench,
        ):
            bench.set_input(PORTS[0])
            totals = [bench.read_powers().sum() for _ in range(20)]
            spread[reference] = np.std(totals) / np.mean(totals)
    assert spread[True] < 1e-5 < 0.02 < spread[False]


def test_a_lit_reference_is_not_taken_for_a_dark_level_and_a_dark_one_is_a_fault():
    equipment = {"receiver": "keysight-n774x", "power_reference": True, "laser": "always-on"}
    with power_rack(equipment) as (rack, bench):
        bench.set_input(PORTS[0])
        assert bench.read_powers() == pytest.approx(np.abs(rack.true_matrix()[:, 0]) ** 2, rel=0.01)
        with rack._working():
            rack._optics.set_laser(0.0, 1550.0)
        with pytest.raises(NoLightError, match="power reference meter/4"):
            bench.read_powers()


@pytest.mark.parametrize(
    "receiver", ["keysight-34970a", "keysight-n774x", "thorlabs-pm100d", "santec-mpm", "nidaqmx"]
)
def test_overload_and_clipping_are_errors(receiver):
    with power_rack({"receiver": receiver}, receiver_full_scale=0.3) as (_, bench):
        bench.set_input(PORTS[0])
        with pytest.raises(SaturationError, match="overload"):
            bench.read_powers()


def test_a_dark_position_that_passes_light_is_noticed():
    changes = {"source.switch.positions": [1, 4], "source.switch.dark_position": 3}
    equipment = {"receiver": "keysight-n774x", "laser": "always-on"}
    with power_rack(equipment, changes, {"connected_inputs": [0, 1]}) as (_, bench):
        bench.set_input(PORTS[0])
        with pytest.raises(HardwareError, match="far less than its dark level"):
            bench.read_powers()


def test_dark_levels_are_measured_again_behind_the_output_switch():
    changes = {"power_meters.switch.dark_position": 0}
    with power_rack({**SCANNED, "laser": "always-on"}, changes) as (rack, bench):
        bench.set_input(PORTS[1])
        for _ in range(2):
            assert bench.read_powers() == true_powers(rack, 1)
            bench.clock.sleep(3601)
        assert moves_of(rack, "output_switch") == [0, 1, 2, 3] * 2


@pytest.mark.parametrize("source", ["one-port", "vector"])
def test_only_connected_inputs_are_wired(source):
    with power_rack({"receiver": "keysight-n774x"}, chip={"connected_inputs": [2, 0]}, source=source) as (
        rack,
        bench,
    ):
        wiring = bench.spec.source
        assert wiring.switch.positions == (3, 1) if wiring.switch else len(wiring.modulators.phase.pins) == 2
        for port in (0, 2):
            bench.set_input(PORTS[port])
            assert bench.read_powers() == true_powers(rack, port)
        with pytest.raises(InputError, match="input 1 cannot be lit"):
            bench.set_input(PORTS[1])


def test_an_iq_receiver_needs_no_laser_of_ours_and_no_switch():
    effects = {
        "receiver": "iq",
        "lo_drift_rad_per_sqrt_s": 1.0,
        "iq_dark_offset": 0.005,
        "iq_gain_imbalance": 0.05,
    }
    with power_rack({"laser": "always-on", "switch": "manual"}, **effects) as (rack, bench):
        bench.set_input(PORTS[1])
        assert np.abs(bench.read_outputs()) == pytest.approx(np.abs(rack.true_matrix()[:, 1]), abs=0.003)
        assert [port for port, _ in rack.asked] == [None, 1]


def test_a_survey_asks_for_each_input_once_and_with_the_laser_off(tmp_path):
    with (
        power_rack(BY_HAND, profile="packaged") as (rack, bench),
        Controller(bench.chip, bench, tmp_path) as controller,
    ):
        controller.characterize()
        assert sorted(rack.asked) == [(0, False), (1, False), (2, False)]
        assert bench.input_move_s == 30


def test_a_person_blocks_the_light_only_when_the_fibre_moves_anyway():
    with power_rack({**BY_HAND, "laser": "always-on"}) as (rack, bench):
        for port in (0, 0, 1):
            bench.set_input(PORTS[port])
            bench.clock.sleep(3601)
            assert bench.read_powers() == true_powers(rack, port)
        assert [port for port, _ in rack.asked] == [None, 0, None, 1]


def test_the_wait_for_a_person_ends_on_a_stop_or_on_heat():
    def stop_meanwhile(request):
        request.keep_watch()
        bench.make_safe()
        request.keep_watch()

    with power_rack(BY_HAND, ask=stop_meanwhile) as (rack, bench):
        with pytest.raises(CancelledError):
            bench.set_input(PORTS[0])
        assert rack.live_outputs() == []
    with power_rack(BY_HAND, ask=lambda request: request.keep_watch()) as (rack, bench):
        rack.inject(Fault("over-temperature", "tec"))
        with pytest.raises(HardwareError, match="tec"):
            bench.set_input(PORTS[0])


def test_where_nobody_can_answer_the_run_fails_before_a_heater_moves(tmp_path):
    with (
        power_rack(BY_HAND, ask=ask_on_terminal) as (rack, bench),
        Controller(bench.chip, bench, tmp_path) as controller,
    ):
        with pytest.raises(InputError, match="nobody can be asked here"):
            controller.characterize()
        assert controller.store.runs()[0].settings == 0
        assert rack.live_outputs() == []


def test_where_nobody_can_answer_a_check_drives_no_heater(tmp_path, monkeypatch):
    with (
        power_rack(BY_HAND, ask=ask_on_terminal) as (_, bench),
        Controller(bench.chip, bench, tmp_path) as controller,
    ):
        written = []
        monkeypatch.setattr(bench.dac, "write", written.append)
        with pytest.raises(InputError, match="nobody can be asked here"):
            check_bench(controller.session)
        assert not np.any(written)


@pytest.fixture
def keyboard(monkeypatch):
    if sys.platform == "win32":
        pytest.skip("needs a pseudo-terminal")
    typing, terminal = os.openpty()
    monkeypatch.setattr(asking, "_POLL_S", 0.005)
    with open(terminal, encoding="utf-8") as stdin, open(typing, "wb", buffering=0) as keys:
        monkeypatch.setattr(sys, "stdin", stdin)
        yield keys


def test_the_terminal_waits_for_enter(keyboard, capsys):
    ask_on_terminal(FibreRequest(3, 60, lambda: keyboard.write(b"\n")))
    assert "input 3 (the first is 0), then press Enter" in capsys.readouterr().err


def test_an_earlier_enter_is_no_answer(keyboard):
    keyboard.write(b"\n")
    with pytest.raises(NoAnswerError, match=r"within source.manual.timeout_s, 0.03 s \(Block the light"):
        ask_on_terminal(FibreRequest(None, 0.03, lambda: None))


def test_the_end_of_input_is_no_answer(keyboard):
    with pytest.raises(NoAnswerError, match="input ended"):
        ask_on_terminal(FibreRequest(0, 60, lambda: keyboard.write(b"\x04")))


def test_a_daemons_worker_does_not_ask_on_its_terminal(keyboard):
    with ThreadPoolExecutor(1) as worker, pytest.raises(InputError, match="nobody can be asked"):
        worker.submit(ask_on_terminal, FibreRequest(0, 0.01, lambda: None)).result()


def test_the_two_files_of_the_typical_lab_hold_one_chip():
    simulated, real = (load_chip(CONFIGS / f"{name}typical-lab.yaml") for name in ("", "rack-"))
    assert (simulated.heaters, simulated.heater_names) == (real.heaters, real.heater_names)
    assert real.limits().power_mw(real.limits().highest) / 20 == pytest.approx(2.3, abs=0.005)


@pytest.mark.parametrize(
    ("changes", "problem"),
    [
        ({"source.switch.dark_position": None}, "power_meters.dark_reads: nothing can turn the light off"),
        ({"source.switch.dark_position": 12}, "before/12 is used twice: for input 11 and for darkness"),
        ({"source.switch.positions": [1, 2]}, "source.switch.positions: expected 12, not 2"),
        ({"source.manual": {}}, "give either switch or modulators, or `manual"),
        (
            {"receiver": {"outputs": [{"i": "m/1", "q": "m/2"}]}},
            "give either receiver, for fields, or power_meters",
        ),
        ({"power_meters.switch": None}, "power_meters.pins: expected 12, not 1"),
        ({"power_meters.switch.instrument": "before"}, "'before' switches the inputs already"),
        ({"power_meters.pins": ["meter/0"]}, "there is no meter/0: only its channel 1 is read"),
        ({"power_meters.pins": ["left/100"]}, "is not a power meter or a voltmeter"),
        ({"power_meters.reference": "meter/1"}, "meter/1 is used twice"),
    ],
)
def test_wrong_wiring_is_refused_as_the_file_loads(changes, problem):
    with pytest.raises(InputError, match=problem):
        chip_from_dict(edited(example("typical-lab"), changes))


def test_where_nobody_can_answer_a_programmed_chip_stays_as_it_is(tmp_path):
    with power_rack(BY_HAND) as (rack, bench), Controller(bench.chip, bench, tmp_path) as controller:
        controller.program("dft")
        drives = rack.drives()
        bench._ask = ask_on_terminal
        for refused in (controller.measure, lambda: controller.program("haar:1", refine=1)):
            with pytest.raises(InputError, match="nobody can be asked here"):
                refused()
            assert drives.any()
            np.testing.assert_array_equal(rack.drives(), drives)
