import pytest

from photonctl import InputError
from photonctl.formats.keyed_table import KeyedTable
from photonctl.formats.numbers import NumberStyle
from photonctl.formats.table_file import table_lines
from photonctl.formats.tables import TableFile
from photonctl.formats.text_file import decode_text, read_text
from tests.support.target_forms import ENCODINGS, LINE_ENDS

HEADINGS = {"heater": ["name"], "channel": ["ch"]}


def pins(text):
    table = KeyedTable(TableFile("t", table_lines(text, "t"), None), HEADINGS)
    return [(row.text("heater"), row.whole_number("channel")) for row in table]


@pytest.mark.parametrize("encoding", [*ENCODINGS, "cp1252"])
@pytest.mark.parametrize("end", LINE_ENDS)
def test_decoding(encoding, end):
    assert decode_text(f"1 µA{end}{end}“é”{end}".encode(encoding), "t") == "1 µA\n\n“é”\n"


@pytest.mark.parametrize(
    ("data", "message"),
    [
        (b"PK\x03\x04", "workbook"),
        (b"one\ntwo \x01", "t:2: this is not text"),
        ("text".encode("utf-16")[:-1], "broken UTF-16"),
    ],
)
def test_what_is_not_text(data, message):
    with pytest.raises(InputError, match=message):
        decode_text(data, "t")


def test_accents_mean_the_same_however_they_were_stored():
    assert decode_text("é e\u0301 ".encode() + "é".encode("cp1252"), "t") == "é é é"


def test_what_is_not_a_file(tmp_path):
    for path, message in [(tmp_path, "a folder"), (tmp_path / "none", "cannot read")]:
        with pytest.raises(InputError, match=message):
            read_text(path, 10)


@pytest.mark.parametrize(
    "text",
    [
        "heater,channel\na,1\nb,2",
        "Pin map, rev 3\n\nName;Note;CH;\na;x, y;1,0;\n;;;\nb;;2,0;\n",
        "# heater channel\na 1\n# spare\nb   2 # last one",
        '"Heater"\t"Channel"\t"Long\nnote"\n"a"\t1\t"one\ntwo"\nb\t2\t5" wafer\n',
        "sep=;\nheater;channel\na;1\nheater;channel\nb;2",
        "| heater | channel |\n|---|---|\n| a | 1 |\n| b | 2 |",
        "#,heater,channel\n1,a,1\n2,b,2",
        'heater,channel,note\na,1,"unclosed\nb,2,"x"',
        "heater ,\tchannel\na ,\t1\nb ,\t2",
    ],
)
def test_a_table_as_people_save_it(text):
    assert pins(text) == [("a", 1), ("b", 2)]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("heater,chanel\na,1", "t:1: no column 'channel'.*is it 'chanel'"),
        ("heater,ch,channel\na,1,2", "two columns"),
        ("heater,channel\n\na,1,5", "t:3: 3 cells"),
        ("heater,channel\na,1.5", "t:2: expected a whole number"),
        ("heater,channel\na,", "an empty cell"),
        ("channel,heater\n#REF!,a", "t:2: expected a number"),
        ("heater;channel\na;1,000\nb;2.0", "t:2: '1,000' could be a decimal or thousands"),
    ],
)
def test_a_slip_is_refused_with_its_line(text, message):
    with pytest.raises(InputError, match=message):
        pins(text)


def test_numbers():
    cells = ["−1,5e-3", "1.234,5", "1 234,5", "1,234", "+,5"]
    assert list(map(NumberStyle.of(cells).number, cells)) == [-0.0015, 1234.5, 1234.5, 1.234, 0.5]
