from collections import Counter

import numpy as np
import pytest

import photonctl
from photonctl.calibration.measuring.moves import Moves
from photonctl.calibration.measuring.recorder import Recorder
from photonctl.checkup.cost import Pace, characterize_cost
from photonctl.control.timings import save_timings, with_timings
from photonctl.core.errors import NoLightError
from tests.support.chips import make_chip

CHIP = make_chip("clements", 4)


class SwitchedBench:
    """One meter behind a switch. It counts its moves, and the light goes after `lit_powers` readings."""

    vector_source = False

    def __init__(self, lit_powers=np.inf, **stated):
        vars(self).update(stated)
        self.simulated = photonctl.simulated_bench(CHIP, "packaged", 1, receiver="power")
        self.make_safe = self.simulated.make_safe
        self.counts = Counter()
        self._lit_powers = lit_powers
        self._output = None

    def set_drives(self, values):
        self.counts["setting"] += 1
        self.simulated.set_drives(values)

    def set_input(self, field):
        self.counts["input"] += 1
        self.simulated.set_input(field)

    def read_power(self, output):
        self.counts["output"] += output != self._output
        self._output = output
        self.counts["power"] += 1
        if self.counts["power"] > self._lit_powers:
            self.simulated.source.make_safe()
        return self.simulated.read_powers()[output]

    def read_powers(self):
        return [self.read_power(output) for output in range(CHIP.ports)]


def stated(setting_s, input_s, output_s):
    return {"heater_settle_s": setting_s, "input_move_s": input_s, "output_move_s": output_s}


@pytest.mark.parametrize(
    ("times_s", "slowest", "most_moves"),
    [((9, 1, 0.1), "setting", 100), ((0.1, 9, 0.01), "input", 20), ((0.01, 1, 9), "output", 40)],
)
def test_the_slowest_thing_moves_least_and_the_estimate_covers_it(tmp_path, times_s, slowest, most_moves):
    bench = SwitchedBench(**stated(*times_s))
    with photonctl.Controller(CHIP, bench, tmp_path) as controller:
        run = controller.characterize()
    assert run.error < 0.004
    assert bench.counts[slowest] <= most_moves
    assert run.reads == bench.counts["power"] / CHIP.ports
    taken_s = np.dot(times_s, [bench.counts[loop] for loop in ("setting", "input", "output")])
    setting_s, input_s, output_s = times_s
    pace = Pace(4 * output_s, input_s, settle_s=setting_s, output_s=output_s, power_bench=True)
    cost = characterize_cost(CHIP, pace)
    assert run.reads <= cost.reads
    assert 0.6 * cost.seconds < taken_s < 1.05 * cost.seconds


@pytest.mark.parametrize("output_s", [0.0, 9.0])
def test_a_person_moves_the_fibre_once_to_each_input(tmp_path, output_s):
    bench = SwitchedBench(manual_input=True, **stated(0.1, 0, output_s))
    with photonctl.Controller(CHIP, bench, tmp_path) as controller:
        assert controller.characterize().error < 0.004
    assert bench.counts["input"] == CHIP.ports


def test_a_fibre_that_misses_its_port_is_found_at_once(tmp_path):
    bench = SwitchedBench(lit_powers=0, manual_input=True)
    with (
        photonctl.Controller(CHIP, bench, tmp_path) as controller,
        pytest.raises(NoLightError, match="input 0"),
    ):
        controller.characterize()
    assert bench.counts["power"] == 2 * CHIP.ports


def test_a_survey_by_single_powers_resumes(tmp_path):
    def interrupt(progress):
        if progress.reads == 100:
            raise KeyboardInterrupt

    slow_outputs = stated(0.01, 1, 9)
    with (
        photonctl.Controller(CHIP, SwitchedBench(**slow_outputs), tmp_path, interrupt) as controller,
        pytest.raises(KeyboardInterrupt),
    ):
        controller.characterize()
    with photonctl.Controller(CHIP, SwitchedBench(**slow_outputs), tmp_path) as controller:
        run = controller.characterize(resume=True)
    assert run.error < 0.004
    assert "100 readings were taken over from run 1" in run.notes


def test_light_that_goes_during_single_powers_is_no_light(tmp_path):
    bench = SwitchedBench(lit_powers=600, **stated(0.01, 1, 9))
    with photonctl.Controller(CHIP, bench, tmp_path) as controller, pytest.raises(NoLightError):
        controller.characterize()


def test_fields_keep_the_inputs_of_a_setting_together():
    assert Moves(0.01, 9.0).best_order(50, CHIP, has_fields=True)[0] == "setting"
    assert Moves(0.01, 9.0, manual_input=True).best_order(50, CHIP, has_fields=True)[0] == "input"


def test_the_timings_of_a_check_replace_the_stated_waits(tmp_path):
    given = Moves(1.0, 0.0, 0.0, manual_input=True)
    assert with_timings(given, tmp_path, "key") == given
    save_timings(tmp_path, "key", Moves(0.1, 2.0, 3.0))
    assert with_timings(given, tmp_path, "key") == Moves(0.1, 2.0, 3.0, manual_input=True)
    assert with_timings(Moves(), tmp_path, "key") == Moves(0.1, 2.0)
    (tmp_path / "timings-key.json").write_text("[1")
    assert with_timings(given, tmp_path, "key") == given


def test_a_bright_read_at_unknown_drives_is_not_the_one_taken_again():
    recorder = Recorder(CHIP, SwitchedBench())
    recorder.read_matrix()
    recorder.set_drives(np.full(len(CHIP.heater_names), 4.0))
    recorder.set_input(recorder.field / 4)
    recorder.read_outputs()
    assert (recorder.brightest.drives == 4.0).all()
