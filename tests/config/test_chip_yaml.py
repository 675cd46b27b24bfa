import pytest

from photonctl import InputError, load_chip
from tests.support.target_forms import ENCODINGS, LINE_ENDS

CLEAN = """\
chip:
  name: example
  mesh: reck
  ports: 4
  heaters:
    resistance_ohm: 1500
    p_pi_mw: 20
    gamma_per_mw: 0.001
    max_v: 10
    absent: [screen0]
    overrides:
      c0w2.theta: {max_v: 8}
bench:
  kind: simulated
  profile: lab
  coupler_mu_rad: -0.01
"""


@pytest.fixture
def load(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def run(text, encoding="utf-8"):
        (tmp_path / "c.yaml").write_bytes(text.encode(encoding))
        return load_chip("c.yaml")

    return run


def changed(old, new):
    assert old in CLEAN
    return CLEAN.replace(old, new)


@pytest.mark.parametrize("encoding", [*ENCODINGS, "cp1252"])
@pytest.mark.parametrize("line_end", LINE_ENDS)
def test_encodings_and_line_ends(load, encoding, line_end):
    text = "# 25 °C\n" + changed("example", "Zürich µ")
    chip = load(text.replace("\n", line_end), encoding)
    assert chip.name == "Zürich µ"
    assert chip.file == load(text).file


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ("reck", "Reck"),
        ("kind: simulated", "Kind: SIMULATED"),
        ("profile: lab", "profile: Lab"),
        ("p_pi_mw", "P_pi_mW"),
        ("0.001", "1e-3"),
        ("0.001", "1E-03"),
        ("0.001", ".001"),
        ("1500", "1.5e3"),
        ("1500", "1_500"),
        ("1500", '"1500"'),
        ("max_v: 10", "max_v: 010"),
        ("max_v: 10", "max_v: !!float 10"),
        ("ports: 4", "ports: 4.0"),
        ("-0.01", "−0.01"),
        ("[screen0]", "screen0"),
        ("[screen0]", "\n    - screen0"),
        ("example", "“example”"),
        ("  ", "\t"),
        ("    ", "\xa0\xa0\xa0\xa0"),
        (": ", ":\t"),
        ("\n", "\t\n\t\n\t# note\n"),
        ("max_v: 10", "max_v: 10\t# note\n    exact: No"),
        (CLEAN, f"```yaml\n{CLEAN}```\n"),
        ("chip:\n", "%YAML 1.1\n---\nchip:\n"),
        ("-0.01\n", "-0.01\n---\n"),
        ("{max_v: 8}", "{<<: {max_v: 9, disabled: false}, max_v: 8}"),
    ],
)
def test_another_spelling_gives_the_same_chip(load, old, new):
    assert load(changed(old, new)).file == load(CLEAN).file


@pytest.mark.parametrize(
    ("name", "encoding"), [("Чип один", "cp1251"), ("光子芯片", "gbk"), ("チップ", "cp932")]
)
def test_a_name_in_another_code_page_is_refused_but_a_comment_is_not(load, name, encoding):
    assert load(f"# {name}\n{CLEAN}", encoding).name == "example"
    with pytest.raises(InputError, match=r"c.yaml:2: .*save the file as UTF-8"):
        load(changed("example", name), encoding)


def test_heater_names_in_capitals(load):
    chip, clean = load(changed("c0w2.theta", "C0W2.Theta").replace("screen0", "Screen0")), load(CLEAN)
    assert chip.heater_names == clean.heater_names
    assert chip.limits().highest.tolist() == clean.limits().highest.tolist()


@pytest.mark.parametrize(
    "name", ["1550", "no", "True", "null", "007", "1.10", "1e3", "2024-05-01", "12:30", "Ab"]
)
def test_a_name_stays_as_typed(load, name):
    assert load(changed("example", name)).name == name


def test_anchors_and_emptied_sections(load):
    chip = load(changed("{max_v: 8}", "&low {max_v: 8}\n      screen1: *low"))
    assert chip.heater_values("max_v")[chip.heater_index["screen1"]] == 8
    assert load(changed("      c0w2", "      # c0w2")).heaters.overrides == {}


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("p_pi_mw", "p_pi_mv", "c.yaml:7: chip.heaters.p_pi_mv: unknown key; did you mean 'p_pi_mw'?"),
        ("p_pi_mw", "p_pi", "did you mean 'p_pi_mw'?"),
        (
            "max_v: 10",
            "max_volts: 10",
            "c.yaml:9: chip.heaters.max_volts: unknown key; did you mean 'max_v'?",
        ),
        ("  heaters:", "  heater:", "c.yaml:5: chip.heater: unknown key; did you mean 'heaters'?"),
        ("kind:", "knid:", "c.yaml:14: bench.knid: unknown key; did you mean 'kind'?"),
        ("  kind: simulated\n", "", "c.yaml:13: bench.kind: this key is required: one of simulated"),
        ("kind: simulated", "kind: simulate", "c.yaml:14: bench.kind: expected 'simulated'"),
        ("profile:", "profil:", "c.yaml:15: bench.profil: unknown key; did you mean 'profile'?"),
        ("reck", "rek", "did you mean 'reck'?"),
        ("c0w2.theta", "c0w2.teta", "c.yaml:12: chip.heaters.overrides.c0w2.teta: this chip has no heater"),
        ("{max_v: 8}", "{max_v: 8,5}", "decimal point"),
        ("{max_v: 8}", "{max_v:8}", "space after the colon"),
        ("  ports: 4\n", "", "c.yaml:1: chip.ports: this key is required"),
        (
            "bench:",
            "    power_budget_mw: 9\nbench:",
            "c.yaml:13: chip.heaters.power_budget_mw: unknown key; it",
        ),
        ("bench:", "  max_ma: 9\nbench:", "it belongs under chip.heaters"),
        ("max_v: 10", "max_v: 7,5", "c.yaml:9: chip.heaters.max_v: expected a number, not '7,5'; write it"),
        ("max_v: 10", "max_v: 10 V", "leave the unit out"),
        ("max_v: 10", "max_v: yes", "expected a number, not 'yes'"),
        ("max_v: 10", "max_v: .inf", "expected a number"),
        ("max_v: 10", "max_v: 1e999", "expected a finite number"),
        ("max_v: 10", "max_v: -1", "should be greater than 0, not -1"),
        ("max_v: 10", "max_v: 10\n    max_v: 12", "c.yaml:10: chip.heaters.max_v: this key is given twice"),
        ("max_v: 10", "max_v: 10\n    Max_V: 12", "given twice, first on line 9"),
        ("max_v: 10", "max_v:10", "c.yaml:9: write `max_v: value`"),
        ("name: example", "name = example", "c.yaml:2: write `name: value`"),
        ("ports: 4", "ports: true", "expected a whole number"),
        ("ports: 4", "ports: 4.5", "expected a whole number"),
        ("ports: 4", "ports:", "c.yaml:4: chip.ports: this key has no value"),
        ("    max_v: 10", "\tmax_v: 10", "c.yaml:9: this line is indented with a tab"),
        ("    max_v: 10", "     max_v: 10", "c.yaml:9: not valid YAML"),
        ("[screen0]", "[*.phi]", "in quotes"),
        ("[screen0]", "[screen0", "c.yaml:10: not valid YAML"),
        (
            "[screen0]",
            "\n    - screen0\n    - screne1",
            "c.yaml:12: chip.heaters.absent.1: no heater matches",
        ),
        ("example", '"C:\\chips"', "single quotes"),
        ("example", "!!python/object/apply:os.getcwd []", "c.yaml:2: tags such as '!!python/object"),
        ("bench:", "---\nbench:", "c.yaml:14: a second document"),
        (CLEAN, "# nothing\n", "c.yaml: the file is empty"),
        (CLEAN, "- 1\n", "c.yaml:1: expected keys and values, not a list"),
        (CLEAN, "%YAML 1.7\n---\na: 1", "not valid YAML"),
        (CLEAN, "a: &a [*a]", "names no anchor"),
        (CLEAN, "[" * 100_000, "nested too deeply: the limit is 20"),
        (CLEAN, "a: [" + "1," * 200_000 + "]", "the limit is 100,000"),
        (CLEAN, "#" * 2**20 + "\n", "too large"),
    ],
    ids=lambda value: value[:24],
)
def test_one_slip_gives_one_message(load, old, new, message):
    with pytest.raises(InputError) as raised:
        load(changed(old, new))
    assert message in str(raised.value)
    assert "\n" not in str(raised.value)


def test_a_required_key_at_the_wrong_depth_gives_one_message(load):
    with pytest.raises(InputError, match=r"^c.yaml:12: ports: unknown key; it belongs under chip,[^\n]*$"):
        load(changed("  ports: 4\n", "").replace("bench:", "ports: 4\nbench:"))


def test_separate_slips_are_all_reported(load):
    with pytest.raises(InputError, match=r"(?s)c.yaml:3: chip.mesh.*\nc.yaml:15: bench.profile"):
        load(changed("reck", "x").replace("lab", "y"))


def test_aliases_are_counted_as_what_they_stand_for(load):
    wide = "".join(f"a{n + 1}: &a{n + 1} [{f'*a{n}, ' * 9}]\n" for n in range(12))
    with pytest.raises(InputError, match="aliases included: the limit is 100,000"):
        load("a0: &a0 x\n" + wide)
    deep = "".join(f"a{n + 1}: &a{n + 1} [*a{n}]\n" for n in range(2000))
    with pytest.raises(InputError, match="nested too deeply"):
        load("a0: &a0 x\n" + deep)


def test_a_rack_file_gives_one_message_for_a_slip_inside_a_union(load, pytestconfig):
    rack = (pytestconfig.rootpath / "configs" / "rack-reck.yaml").read_text(encoding="utf-8")
    chip = load(rack.replace("qontrol", "Qontrol").replace("Q8iv-0001", "0042"))
    assert chip.file.bench.instruments["dac"].identity == "0042"
    for old, new, message in [
        ("identity:", "identiy:", r"bench.instruments.dac.identiy: unknown key; did you mean 'identity'\?"),
        ("driver: dicon", "driver: dikon", r"bench.instruments.switch.driver: expected .* mean 'dicon'\?"),
        ("positions: [1, 2,", "positions: [1, x,", "bench.source.switch.positions.1: expected a whole .*"),
    ]:
        with pytest.raises(InputError, match=rf"^c.yaml:\d+: {message}$"):
            load(rack.replace(old, new))
