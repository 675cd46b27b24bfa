"""The DAC that is described by its plain text commands."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pydantic import ValidationError

from photonctl import Controller, InputError, chip_from_dict
from photonctl.checkup.procedure import check_bench
from photonctl.core.errors import InstrumentError
from photonctl.instruments.drivers.text_dac import TextDacSpec
from photonctl.sim_backend.emulators.faults import Fault
from tests.instruments.dialogues import CASES, TEXT_DAC
from tests.instruments.racks import edited, emulated, opened
from tests.instruments.scripted import heaters, lines, scripted

FAST = {"heaters.max_slew_v_per_s": 1e6}


def board(kind):
    return emulated(ports=2, source="one-port", equipment={"dac": kind})


@pytest.mark.parametrize(
    ("keys", "value", "sent"),
    [
        ({"scale": 1, "decimals": 3, "line_end": "cr"}, 2.9999, b"V 2 2.999\r"),
        ({"scale": 1, "decimals": 6}, 1e-5, b"V 2 0.000010\n"),
        ({"scale": 409.5}, 10.0, b"V 2 4095\n"),
        ({"scale": 3276.8, "zero": 32768, "min_v": -10}, -0.0004, b"V 2 32767\n"),
        ({"scale": 1, "decimals": 2, "min_v": -10}, -0.004, b"V 2 0.00\n"),
        ({"drive": "current", "decimals": 2}, 0.00425, b"V 2 4.25\n"),
        ({"set_output": "<{channel}:{value}>", "line_end": "none"}, 1.0, b"<2:1000>"),
        ({"set_output": "%s $(id) \\n {channel} {value};"}, 1.0, b"%s $(id) \\n 2 1000;\n"),
    ],
)
def test_the_exact_command(mocker, keys, value, sent):
    dac, script = scripted(mocker, TEXT_DAC | keys, [(sent, b"")], heaters([2]))
    assert np.isnan(dac.read([2])).all()
    dac.write({2: value})
    script.assert_finished()
    assert dac.read([2]).tolist() == [value]
    assert np.isnan(dac.peek([2])).all()


@pytest.mark.parametrize(("scale", "decimals"), [(819, 0), (65535 / 12, 0), (1, 9), (1000, 1)])
def test_rounding_never_goes_up_and_what_is_sent_is_what_was_rounded(mocker, scale, decimals):
    dac, _ = scripted(mocker, TEXT_DAC | {"scale": scale, "decimals": decimals}, [])
    step = 10.0**-decimals / scale

    @given(st.floats(0, 10))
    def holds(volts):
        [rounded] = dac.quantize([0], np.array([volts]))
        assert volts - step < rounded <= volts + 2e-3 * step
        assert dac.quantize([0], np.array([rounded])) == rounded
        assert float(dac._filled("{value}", 0, rounded)) / scale == pytest.approx(rounded, abs=step / 100)

    holds()


@pytest.mark.parametrize(
    ("keys", "problem"),
    [
        ({"set_output": "V {channel} {value}\nV 0 9999"}, "one line"),
        ({"set_output": "V {channel} {value*2}"}, "only .* may stand in braces"),
        ({"set_output": "V {channel.__class__} {value}"}, "only .* may stand in braces"),
        ({"set_output": "V {value}"}, "must hold {channel}"),
        ({"set_output": "V{channel}{value}"}, "run together"),
        ({"set_output": "V {channel} {value}0"}, "run together"),
        ({"get_output": "V {channel} {value}"}, "cannot hold {value}"),
        ({"output_reply": "{value} {value}"}, "once"),
        ({"get_identity": "ID"}, "both get_identity and model"),
        ({"identity": "box 2"}, "needs get_identity"),
        ({"scale": 1}, "would have 10 steps"),
        ({"scale": 1e300}, "steps"),
    ],
)
def test_a_description_that_cannot_work_is_refused(keys, problem):
    with pytest.raises(ValidationError, match=problem):
        TextDacSpec.model_validate({"address": "COM1", **TEXT_DAC, **keys})


@pytest.mark.parametrize(
    ("changes", "problem"),
    [
        ({"instruments.dac.max_v": 5}, "its range is 0 to 5 V"),
        ({"instruments.dac.drive": "current"}, "cannot set a voltage"),
        ({"instruments.dac.channels": 2}, "its channels are 0 to 1"),
        ({"instruments.dac.scale": None}, "scale"),
    ],
)
def test_a_board_that_does_not_fit_is_refused_as_the_file_loads(changes, problem):
    with board("text-dac") as rack, pytest.raises(InputError, match=problem):
        chip_from_dict(edited(rack.config(), changes))


def test_a_write_that_is_acknowledged_but_does_not_take_is_a_fault(mocker):
    case = CASES["text-dac write"]
    dialogue = [*case.opening, case.good[0], (case.good[1][0], case.wrong)]
    dac, _ = scripted(mocker, case.keys | {"retries": 0}, dialogue, case.outputs)
    with pytest.raises(InstrumentError, match=r"'V 3 1234': the output reads back as 0, not 1\.2349"):
        case.work(dac)


def test_a_board_that_restarts_is_waited_for_and_its_banner_dropped(mocker):
    dac, script = scripted(mocker, TEXT_DAC | {"boot_s": 2}, lines("V 2 1000"), heaters([2]))
    dac.clock.sleep = lambda wait_s: wait_s == 2 and script.waiting.append(b"ready\r\n")
    dac.write({2: 1.0})
    script.assert_finished()
    assert not script.waiting
    assert "restarts" in dac.cautions()[-1].text


def test_a_second_program_ramps_from_what_a_board_tells():
    with board("text-dac") as rack:
        with opened(rack, FAST) as bench:
            bench.set_drives([1.0, 2.0, 3.0, 4.0])
        with opened(rack) as bench:
            assert bench.present_drives() == pytest.approx([1, 2, 3, 4], abs=2e-4)
            bench.make_safe()
        assert rack.live_outputs() == []


def test_a_mute_board_is_zeroed_first_and_sent_everything_after_a_reset(tmp_path):
    with board("mute-text-dac") as rack:
        chip = chip_from_dict(edited(rack.config(), FAST))
        with Controller(chip, store=tmp_path) as controller:
            for _ in range(2):
                rack.inject(Fault("reset", "dac"))
                controller.set(drives=[1.0, 2.0, 3.0, 4.0])
                rack.wait_until_idle()
                assert rack.drives() == pytest.approx([1, 2, 3, 4], abs=2e-4)
            assert [drive.value for drive in rack.drive_log.drives][:4] == [0] * 4
            controller.off()
        rack.wait_until_idle()
        assert (rack.live_outputs(), rack.drive_log.count_past_limit) == ([], 0)


@pytest.mark.parametrize(("kind", "more"), [("text-dac", False), ("mute-text-dac", True)])
def test_check_names_the_safeguards_that_a_board_lacks(tmp_path, kind, more):
    with board(kind) as rack, Controller(chip_from_dict(rack.config()), store=tmp_path) as controller:
        checkup = check_bench(controller.session)
    warnings = " ".join(one.text for one in checkup.findings if one.level == "warning")
    assert checkup.count("fault") == 0
    assert all(lack in warnings for lack in ("no hardware limits", "no error queue", "cannot measure"))
    for lack in ("cannot be read", "confirms nothing", "tells no identity"):
        assert (lack in warnings) == more
