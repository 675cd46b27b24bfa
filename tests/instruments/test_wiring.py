"""What a rack's YAML and pin map may say. No instrument is opened."""

import json
import shutil

import numpy as np
import pytest

from photonctl import chip_from_dict, load_chip
from photonctl.config.chip_file import ChipFile
from photonctl.core.errors import InputError
from photonctl.instruments.rack.wiring import heater_outputs, heater_slew_per_s
from photonctl.instruments.wire.address import parse_address
from tests.instruments.racks import CONFIGS, edited, example
from tests.support.chips import RATIO_MESHES, make_chip

RECK, DIAGONAL = RATIO_MESHES
PIN = ("heaters", "pins", "c1w1.phi")
SCPI_DAC = {
    "driver": "scpi-dac",
    "address": "COM9",
    "model": "X",
    "channels": 16,
    "first_channel": 0,
    "max_v": 10,
    "max_ma": 10,
    "set_voltage": "V{channel} {value}",
    "get_voltage": "V{channel}?",
}


@pytest.mark.parametrize("mesh", RATIO_MESHES)
def test_an_example_is_stored_whole_and_loads_again_without_its_pin_map(mesh):
    file = load_chip(CONFIGS / f"rack-{mesh}.yaml").file
    again = ChipFile.model_validate_json(file.model_dump_json())
    assert again.bench == file.bench
    assert set(json.loads(file.model_dump_json())["bench"]["heaters"]["pins"]) == set(file.chip.heater_names)


@pytest.mark.parametrize(
    ("mesh", "changes", "problem"),
    [
        (RECK, {PIN: None}, "heaters.pins: no pin is given for c1w1.phi"),
        (RECK, {PIN: "dac/0"}, "dac/0 is used twice: for c0w2.theta and for c1w1.phi"),
        (RECK, {PIN: "dak/3"}, "no instrument 'dak'; did you mean 'dac'"),
        (RECK, {PIN: "tec/3"}, r"'tec' \(arroyo\) is not a DAC"),
        (RECK, {PIN: 3}, "expected instrument/channel"),
        (RECK, {PIN: "dac/3\nVMAX3=12"}, "expected instrument/channel"),
        (RECK, {PIN: None, (*PIN[:2], "c1w1.psi"): "dac/3"}, "no heater 'c1w1.psi'; did you mean 'c1w1.phi'"),
        (RECK, {(*PIN[:2], "C1W1.PHI"): "dac/20"}, "given twice"),
        (RECK, {"chip.heaters.absent": ["screen0"]}, "'screen0': it is listed as absent"),
        (RECK, {"source.switch.positions": [1, 2, 3]}, "positions: expected 4, not 3"),
        (RECK, {"source.switch.positions": [1, 2, 3, 1]}, "switch/1 is used twice"),
        (RECK, {"source.switch.positions": [0, 1, 2, 3]}, "there is no switch/0"),
        (RECK, {"source.switch": None}, "give either switch or modulators"),
        (RECK, {"receiver.outputs.1.lock_in": "out0"}, "'out0' reads another channel already"),
        (RECK, {"receiver.outputs.1.i": "dac/30"}, "give either i and q, or lock_in"),
        (RECK, {"temperature": None}, "instruments.tec: nothing is wired to this instrument"),
        (RECK, {"temperature.min_c": 50}, "must be below max_c"),
        (RECK, {"drop_ports": {"pins": []}}, "a reck mesh has no diagonal"),
        (RECK, {"instruments.tec.address": "ASRL/dev/ttyUSB0::INSTR"}, "'dac' has this address too"),
        (RECK, {"instruments.tec.address": "192.0.2.1"}, "expected a serial port or a VISA resource"),
        (RECK, {"instruments.tec.driver": "aroyo"}, "did you mean 'arroyo'"),
        (RECK, {"instruments.out0.time_constant_s": 0.0025}, "time_constant_s: .* nearest is 0.003"),
        (RECK, {"instruments.out0.timeout_s": 0}, "timeout_s"),
        (RECK, {"instruments.dac": SCPI_DAC | {"max_v": 5}}, "its range is 0 to 5 V, and 0 to 10 V"),
        (RECK, {"instruments.dac": SCPI_DAC | {"max_ma": 5}}, "the heater takes 6.667 mA"),
        (RECK, {"instruments.dac": SCPI_DAC | {"channels": 15}}, "no dac/15: its channels are 0 to 14"),
        (RECK, {"instruments.dac": SCPI_DAC, "chip.heaters.drive": "current"}, "no set_current command"),
        (RECK, {"instruments.dac": SCPI_DAC | {"set_voltage": "V {value}"}}, "must hold {channel}"),
        (RECK, {"instruments.dac": SCPI_DAC | {"get_voltage": "V{channel} 9"}}, r"must hold a \?"),
        (RECK, {"instruments.dac": SCPI_DAC | {"setup": ["A\nV1 99"]}}, "expected one command"),
        (RECK, {"instruments.dac": SCPI_DAC | {"setup": ["A;V1 99"]}}, "expected one command"),
        (RECK, {"instruments.dac": SCPI_DAC | {"setup": ["*rst"]}}, "would make the outputs jump"),
        (RECK, {"instruments.dac": SCPI_DAC | {"setup": ["{channel.real}"]}}, "may stand in braces"),
        (DIAGONAL, {"drop_ports": None}, "drop_ports: this key is required"),
        (DIAGONAL, {"diagonal": None}, "diagonal: this key is required .* with a vector source"),
        (DIAGONAL, {"drop_ports.pins.0": "daq/119"}, "slot 1 is also scanned"),
        (DIAGONAL, {"drop_ports.pins.0": "bias/20"}, "dropped_v: this key is required"),
        (DIAGONAL, {"diagonal.pins.0": "daq/101"}, "for I of output 0 and for diagonal detector 0"),
        (DIAGONAL, {"diagonal.pins.0": "meter/9"}, "its ports are 1 to 8"),
        (DIAGONAL, {"receiver.reference.q": "daq/18"}, "a channel is a slot from 1 to 3"),
        (DIAGONAL, {"source.modulators.phase.offset_v": 0}, "modulator of input 0 needs 7 V"),
        (DIAGONAL, {"source.modulators.phase.v_pi_v": [1, 2]}, "expected one number or 8, not 2"),
        (DIAGONAL, {"source.modulators.phase.v_pi_v": 0}, "cannot be zero"),
        (DIAGONAL, {"source.modulators.phase.pins.0": "left/0"}, "left/0 is used twice"),
        (DIAGONAL, {"source.modulators.phase.pins.0": "left/40"}, "cannot go below zero"),
    ],
)
def test_wrong_wiring_is_refused_with_its_cause(mesh, changes, problem):
    with pytest.raises(InputError, match=problem):
        chip_from_dict(edited(example(mesh), changes))


def test_an_error_gives_the_line_of_the_yaml(tmp_path):
    text = (CONFIGS / "rack-reck.yaml").read_text(encoding="utf-8").replace("dac/5\n", "dac/4\n")
    (path := tmp_path / "rack.yaml").write_text(text, encoding="utf-8")
    line = max(number for number, row in enumerate(text.splitlines(), 1) if row.endswith("dac/4"))
    with pytest.raises(InputError, match=f"rack.yaml:{line}: .*dac/4 is used twice"):
        load_chip(path)


@pytest.fixture
def with_pin_map(tmp_path):
    shutil.copy(CONFIGS / "rack-clements-diagonal.yaml", tmp_path / "rack.yaml")
    name = "rack-clements-diagonal-pins.csv"

    def load(change, encoding="utf-8"):
        (tmp_path / name).write_bytes(change((CONFIGS / name).read_text(encoding="utf-8")).encode(encoding))
        return load_chip(tmp_path / "rack.yaml").file.bench.heaters.pins

    return load


@pytest.mark.parametrize(
    ("change", "encoding"),
    [
        (str.upper, "utf-8-sig"),
        (lambda text: text.replace(",", "\t").replace("\n", "\r\n"), "utf-16"),
        (lambda text: "Plan für Chip 7;;\n;;\n" + text.replace(",", ";"), "cp1252"),
        (lambda text: text.replace("heater,instrument,channel", "Name, Unit, Ch., Notes"), "utf-8"),
        (lambda text: text.replace("\n", ".0\n").replace("channel.0", "channel") + ",left,32\n", "utf-8"),
        (lambda text: text.replace(",left", "\u200b,\u00a0left"), "utf-8"),
    ],
)
def test_a_pin_map_may_be_saved_as_spreadsheets_do(with_pin_map, change, encoding):
    assert with_pin_map(change, encoding) == example(DIAGONAL)["bench"]["heaters"]["pins"]


@pytest.mark.parametrize(
    ("row", "problem"),
    [
        ("c0w0.phi,left,0", "csv:3: left/0 is used twice: for c0w0.theta and for c0w0.phi"),
        ("c0w0.theta,left,40", "csv:3: heater 'c0w0.theta' is given twice, first on line 2"),
        ("c0w0.fi,left,1", "csv:3: this chip has no heater 'c0w0.fi'; did you mean 'c0w0.phi'"),
        ("c0w0.phi,lefr,1", "csv:3: there is no instrument 'lefr'"),
        ("c0w0.phi,left,1.5", "csv:3: expected a whole number"),
        ("c0w0.phi,left,-1", "csv:3: -1 is no channel number"),
        ("c0w0.phi,left,1e300", r"csv:3: 1e\+300 is no channel number"),
        ("c0w0.phi,left,", "csv:3: expected a number, not an empty cell"),
        ("c0w0.phi,,1", "csv:3: an instrument's name"),
        (",left,1", "no pin is given for c0w0.phi"),
    ],
)
def test_a_wrong_row_of_a_pin_map_is_named_by_its_line(with_pin_map, row, problem):
    with pytest.raises(InputError, match=problem):
        with_pin_map(lambda text: text.replace("c0w0.phi,left,1\n", row + "\n"))


def test_a_missing_pin_map_is_named(tmp_path):
    shutil.copy(CONFIGS / "rack-clements-diagonal.yaml", tmp_path / "rack.yaml")
    with pytest.raises(InputError, match=r"rack.yaml:\d+: .*heaters.pins: cannot read .*pins.csv"):
        load_chip(tmp_path / "rack.yaml")


@pytest.mark.parametrize(
    "spellings",
    [
        ("COM3", "com03", "ASRL3::INSTR", r"\\.\COM3"),
        ("TCPIP::localhost::5025::SOCKET", "tcpip0::127.0.0.1::5025::socket"),
        ("TCPIP::Daq.lab::INSTR", "TCPIP0::daq.lab::inst0::INSTR", "TCPIP::daq.lab"),
        ("GPIB::8::INSTR", "gpib0::8"),
    ],
)
def test_spellings_of_one_address_have_one_key(spellings):
    assert len({parse_address(text).key for text in spellings}) == 1


@pytest.mark.parametrize(
    "text", ["", "COM3\nX", "TCPIP::host::5025", "TCPIP::host::99999::SOCKET", "loop://"]
)
def test_what_is_no_address(text):
    with pytest.raises(ValueError, match=r"address|expected"):
        parse_address(text)


def test_hardware_limits_follow_each_heaters_own():
    overrides = {"screen0": {"max_v": 3}, "screen1": {"disabled": True}}
    *_, usual, lowered, disabled = heater_outputs(make_chip(ports=2, heaters={"overrides": overrides}), 1)
    assert (usual.max_v, usual.max_a) == pytest.approx((10, 1.25 * 10 / 1500))
    assert (lowered.max_v, lowered.max_a) == pytest.approx((3, 1.25 * 3 / 1500))
    assert (disabled.highest, disabled.max_v, disabled.max_a) == (0, 0.3, 1e-4)
    by_current = heater_outputs(make_chip(heaters={"drive": "current", "max_ma": 4}), 1)[0]
    assert (by_current.max_v, by_current.max_a) == pytest.approx((1.25 * 6, 0.004))


@pytest.mark.parametrize(
    ("heaters", "slew"),
    [
        ({}, 100),
        ({"max_slew_v_per_s": 5}, 5),
        ({"max_slew_v_per_s": 500}, 100),
        ({"drive": "current"}, 1 / 15),
    ],
)
def test_a_rack_always_has_a_slew_limit(heaters, slew):
    chip = chip_from_dict(edited(example(RECK), {f"chip.heaters.{key}": heaters[key] for key in heaters}))
    np.testing.assert_allclose(heater_slew_per_s(chip.file.bench, chip), slew)


def test_a_json_pin_map_is_on_the_only_dac_or_on_the_one_that_is_named(tmp_path):
    path = tmp_path / "pins.json"
    one_dac = example("reck")
    pins = one_dac["bench"]["heaters"]["pins"]
    path.write_text(json.dumps({name: int(pin[4:]) for name, pin in pins.items()}), encoding="utf-8")
    one_dac = edited(one_dac, {"heaters.pins": str(path)})
    assert chip_from_dict(one_dac).file.bench.heaters.by_heater == pins
    two_dacs = edited(one_dac, {"instruments.spare": {"driver": "qontrol", "address": "COM9"}})
    with pytest.raises(InputError, match=r"heaters\.pins: .*dac"):
        chip_from_dict(two_dacs)
    with pytest.raises(InputError, match=r"spare: nothing is wired"):
        chip_from_dict(edited(two_dacs, {"heaters.dac": "DAC"}))
    with pytest.raises(InputError, match=r"bench\.heaters"):
        chip_from_dict(edited(two_dacs, {"heaters.dac": ["dac"]}))
