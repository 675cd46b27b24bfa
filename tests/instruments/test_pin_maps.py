import pytest

from photonctl import InputError
from photonctl.instruments.rack.pins import read_pin_map


@pytest.fixture
def read(tmp_path):
    def run(text, dac="left"):
        (tmp_path / "pins").write_text(text, encoding="utf-8")
        return read_pin_map(tmp_path / "pins", dac)[0]

    return run


def test_json_gives_channels_or_whole_pins(read):
    text = '{"C0W0": {"theta": 63, "phi": "Right/9"}, "screen0": 0, "A1_Top": 5, "spare": null}'
    assert read(text) == {
        "c0w0.theta": "left/63",
        "c0w0.phi": "right/9",
        "screen0": "left/0",
        "a1_top": "left/5",
    }


def test_a_custom_name_stays_as_typed_but_for_its_case(read):
    assert read('heater,dac,ch\n"A−1, Top",x,1\nc0w0.phi\u200b,x,2\n') == {
        "a−1, top": "x/1",
        "c0w0.phi": "x/2",
    }


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ('{"c0w0": {"phi": 1}, "C0W0.phi": 2}', "given twice, first as 'c0w0.phi'"),
        ('{"a": 1, "a": 2}', "given twice"),
        ('{"a": 1.5}', "'a': 1.5 is no channel number"),
        ('{"a": NaN}', "'a': nan is no channel number"),
        ('{"a": true}', "'a': expected heaters with pins"),
        ("[1, 2]", "pins: expected heaters with pins"),
        ('{"a": 1,\n}', "pins:[12]: not valid JSON"),
    ],
)
def test_a_slip_in_json_is_named_by_its_key(read, text, message):
    with pytest.raises(InputError, match=message):
        read(text)


def test_a_bare_channel_needs_a_dac(read):
    with pytest.raises(InputError, match="channel 3 of which DAC"):
        read('{"a": 3}', dac=None)
