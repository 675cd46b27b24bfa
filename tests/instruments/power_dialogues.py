"""Exact dialogues of the power meters and switches of a power bench, in the form of `dialogues.py`."""

from functools import partial

from tests.instruments.dialogues import CASES, Case
from tests.instruments.scripted import lines

_NO_ERROR = ("SYST:ERR?", '0,"No error"')
_NO_MPM_ERROR = ("ERR?", "0,No error")
mpm_lines = partial(lines, sent_end="\r\n", reply_end="\r\n")
bare = partial(lines, sent_end="", reply_end="")


def frames(*steps):
    return [(bytes.fromhex(sent), bytes.fromhex(reply)) for sent, reply in steps]


def pm100_opening(model="PM100D", sensor="S122C,16060232,2-Jun-2021,1,18,33", ranging="AUTO 1"):
    settings = [
        *(("SYST:SENS:IDN?", sensor), ("SENS:CORR:WAV?", "1.550000E+03"), ("SENS:POW:UNIT?", "W")),
        *(("SENS:POW:REF:STAT?", "0"), ("SENS:CORR?", "0.000000E+00")),
        *[("INP:PDI:FILT:LPAS:STAT?", "0")] * (sensor.split(",")[3] == "1"),
        *(("SENS:POW:RANG:AUTO?", "1"), ("SENS:AVER:COUN?", "1"), ("CONF?", "POW")),
    ]
    return lines(
        ("*IDN?", f"Thorlabs,{model},P0009084,2.4.0"),
        *("ABOR", _NO_ERROR, *settings),
        *("SENS:CORR:WAV 1550", _NO_ERROR),
        *("SENS:POW:UNIT W", "SENS:POW:REF:STAT 0", _NO_ERROR),
        *("SENS:CORR 0", _NO_ERROR, "INP:PDI:FILT:LPAS:STAT 0", _NO_ERROR),
        *(f"SENS:POW:RANG:{ranging}", _NO_ERROR),
        *("SENS:AVER:COUN 1", "CONF:POW", _NO_ERROR, *settings),
    )


def pm100_reading(reply):
    return lines(("READ?", reply), _NO_ERROR)


def mpm_opening(*ranging, second_module="211"):
    settings = [("UNIT?", "0"), ("WAV?", "1550.000"), ("AVG?", "5.00"), ("AUTO?", "1")]
    return mpm_lines(
        *("ECHO 0", ("*IDN?", "SANTEC,MPM-210H,00000000,Ver.2.0"), "STOP", _NO_MPM_ERROR),
        ("IDIS?", "1,1,0,0,0"),
        ("MMVER? 0", "Santec,MPM-211,00000000M211,Ver1.11"),
        ("MMVER? 1", f"Santec,MPM-{second_module},00000000M211,Ver1.11"),
        *settings,
        *("UNIT 0", "WAV 1550.000", "AVG 5.00", _NO_MPM_ERROR, *ranging, _NO_MPM_ERROR),
        *settings,
    )


def mpm_reading(slot, reply):
    return mpm_lines((f"READ? {slot}", reply), _NO_MPM_ERROR)


def modules_setup(module="81635A"):
    """Of both inputs in slot 1."""

    def settings(running, unit):
        steps = []
        for power in ("SENS1:CHAN1:POW", "SENS1:CHAN2:POW"):
            steps += [("INIT1:CHAN1:CONT?", running), ("SENS1:CHAN1:POW:ATIM?", "+2.00000000E-002")]
            steps += [("SENS1:CHAN1:POW:RANG:AUTO?", "0"), (f"{power}:RANG?", "-2.00000000E+001")]
            steps += [(f"{power}:UNIT?", unit), (f"{power}:REF:STAT?", "0")]
            steps += [(f"{power}:WAV?", "+1.55012300E-006")]
        return steps

    each = ("UNIT 1", "REF:STAT 0", "WAV 1550.123NM", "RANG -20DBM")
    return lines(
        *(("SLOT1:EMPT?", "0"), ("SLOT1:IDN?", f"HEWLETT-PACKARD, {module},3411G06054,07-Aug-98")),
        *settings("1", "+0"),
        *("INIT1:CHAN1:CONT 0", "SENS1:CHAN1:POW:ATIM 0.020000S", "SENS1:CHAN1:POW:RANG:AUTO 0", _NO_ERROR),
        *(*(f"SENS1:CHAN1:POW:{rest}" for rest in each), _NO_ERROR),
        *(*(f"SENS1:CHAN2:POW:{rest}" for rest in each), _NO_ERROR),
        *settings("0", "+1"),
    )


def _modules_case(keys):
    def reading(second, *errors):
        asked = ("READ1:CHAN1:POW?", "+1.33555600E-006"), ("FETC1:CHAN2:POW?", second)
        return [*modules_setup(), *lines(*asked, *errors, _NO_ERROR)]

    return Case(
        keys={**keys, "wavelength_nm": 1550.1234, "range_dbm": -20},
        opening=lines(("*IDN?", "HEWLETT-PACKARD, HP8164A, DE39702345, V5.25"), _NO_ERROR),
        work=lambda meter: meter.read_watts([12, 11]).tolist(),
        good=reading("-2.00000000E-012"),
        result=[-2e-12, 1.335556e-6],
        refused=reading("+3.40282300E+038", ("SYST:ERR?", '-231,"Data questionable"')),
        refusal=r"unit: command 'FETC1:CHAN2:POW\?': overload on channel 12.*",
        at=len(modules_setup()),
        wrong=b"+1.00000000E-003\n",
    )


ASK_POSITION = "EF EF 03 FF 02 E2"
PLAIN_AT_1 = "ED FA 04 FF 02 01 ED"
PLAIN_AT_10 = "ED FA 04 FF 02 0A F6"
PLAIN_TO_10 = "EF EF 06 FF 0D 00 00 0A FA"
_SERCALO_AT_1 = "FE FE 05 FF 02 00 01 03"
_SERCALO_TO_13 = "EF EF 04 FF 04 0D F2"
_SERCALO_IDENTITY = bytes.fromhex("FE FE 29 FF 01 00") + b"Sercalo;;;RSC1x16;;;V1.0;;;;;20210042"
_SERCALO_IDENTITY += bytes([sum(_SERCALO_IDENTITY) % 256])

POWER_CASES = {
    "thorlabs-pm100": Case(
        keys={"driver": "thorlabs-pm100"},
        opening=pm100_opening(),
        work=lambda meter: meter.read_watts([1]).tolist(),
        good=pm100_reading("3.34e-5"),
        result=[3.34e-5],
        refused=lines(("READ?", "9.9E37")),
        refusal=r"unit: command 'READ\?': overload.*",
        at=0,
        wrong=b"1.0e-3\n",
    ),
    "santec-mpm": Case(
        keys={"driver": "santec-mpm", "range_dbm": -10},
        opening=mpm_opening("AUTO 0", "LEV 3"),
        work=lambda meter: meter.read_watts([14, 11]).round(12).tolist(),
        good=mpm_reading(1, "-20.000,-20.454,-20.764,-30.000"),
        result=[1e-6, 1e-5],
        refused=mpm_reading(1, "-20.000,-20.454,-20.764,-10.000"),
        refusal=r"unit: command 'READ\? 1': overload on channel 14.*",
        at=0,
        wrong=b"-11.000,-11.000,-11.000,-11.000\r\n",
    ),
    "keysight-816x-meter": _modules_case({"driver": "keysight-816x-meter"}),
    "keysight-816x": _modules_case({**CASES["keysight-laser"].keys, "driver": "keysight-816x"}),
    "lfiber": Case(
        keys={"driver": "lfiber"},
        opening=bare(("<OSW_TYPE_?>", "<OSW_TYPE_LF-OSW-1X16-1550-PMF-09-10-R-FA>")),
        work=lambda switch: switch.select(7),
        good=bare(("<OSW_OUT_07>", "<OSW_OUT_OK>"), ("<OSW_OUT_?>", "<OSW_OUT_07>")),
        result=None,
        refused=bare(("<OSW_OUT_07>", "<OSW_OUT_OVERFLOW>")),
        refusal="unit: command '<OSW_OUT_07>': it has no position 7",
        at=1,
        wrong=b"<OSW_OUT_03>",
    ),
    "efef-switch": Case(
        keys={"driver": "efef-switch"},
        opening=frames((ASK_POSITION, PLAIN_AT_1)),
        work=lambda switch: switch.select(10),
        good=frames((PLAIN_TO_10, "ED FA 04 FF 0D 00 F7"), (ASK_POSITION, PLAIN_AT_10)),
        result=None,
        refused=frames((PLAIN_TO_10, ""), (ASK_POSITION, PLAIN_AT_1)),
        refusal=f"unit: command '{PLAIN_TO_10}': the switch stays at position 1",
        at=1,
        wrong=bytes.fromhex(PLAIN_AT_1),
    ),
    "sercalo": Case(
        keys={"driver": "efef-switch", "identity": "RSC1x16 20210042"},
        opening=frames((ASK_POSITION, _SERCALO_AT_1), ("EF EF 03 FF 01 E1", _SERCALO_IDENTITY.hex())),
        work=lambda switch: switch.select(13),
        good=frames((_SERCALO_TO_13, "FE FE 04 FF 04 00 03"), (ASK_POSITION, "FE FE 05 FF 02 00 0D 0F")),
        result=None,
        refused=frames((_SERCALO_TO_13, "FE FE 04 FF 04 02 05")),
        refusal=f"unit: command '{_SERCALO_TO_13}': it reports error 2, bad parameter",
        at=1,
        wrong=bytes.fromhex(_SERCALO_AT_1),
    ),
}
