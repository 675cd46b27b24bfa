"""For each driver: how it opens, one piece of work, and how the instrument refuses that work."""

import struct
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

from tests.instruments.scripted import heaters, lines


class Case(NamedTuple):
    keys: dict
    opening: list
    work: Callable
    good: list
    result: Any
    refused: list
    refusal: str
    """A pattern for the whole message."""
    at: int
    """The step of `good` whose reply is made late or garbled. The exchange is repeated from its start."""
    wrong: bytes
    """A well-formed reply for that step, which would give another result."""
    outputs: dict | None = None
    slack: float = 0.0
    """How far a lost digit may move the result without being seen."""
    start: int = 0
    """The step at which the exchange that holds `at` begins."""


NO_ERROR = ("SYST:ERR?", '+0,"No error"')
RANGE_ERROR = [("SYST:ERR?", '-222,"Data out of range"'), NO_ERROR]
_cr = partial(lines, sent_end="\r", reply_end="\r")
_crlf = partial(lines, reply_end="\r\n")


def qontrol_opening(modules=2):
    names = ["Q8iv-0001: 0", "Q8iv-****: 1"][:modules]
    return lines(
        ("id?", "Q8iv-0001"),
        ("nup=0", "\x06OK"),
        ("nupall?", *names),
        ("NCHANALL?", *["8"] * modules),
        *[("VFULLALL?", *["+12.0000 V"] * modules)] * 2,
        *[("IFULLALL?", *["+24.0000 mA"] * modules)] * 2,
    )


def _block(*watts):
    return f"#2{4 * len(watts)}".encode() + struct.pack(f"<{len(watts)}f", *watts) + b"\n"


# The second of these holds a line feed among its bytes.
WATTS = (2.0**-10, struct.unpack("<f", b"\n\n\r9")[0], 0.0, 2.0**-12)
_VOLTS = ["+10.2702 V", "+2.0994 V", "-0.0004 V", *["+0.0003 V"] * 5]
_QDAC_OK = ("syst:err?", '0, "No error"')
_SANTEC_OK = ("SYST:ERR?", '0,"No error"')


def santec_settings(wavelength_nm, power_dbm):
    modes = (":SYST:COMM:COD?", "0"), (":WAV:UNIT?", "0"), (":POW:UNIT?", "0"), (":POW:ATT:AUT?", "1")
    return [(":WAV?", wavelength_nm), (":POW?", power_dbm), (":POW:UNIT?", "0"), *modes, (":COHC?", "0")]


def keysight_settings(wavelength_m):
    power = ("SOUR2:POW?", "+3.00000000E+000"), ("SOUR2:POW:UNIT?", "+0")
    # This module has no modulation.
    modulation = ("SOUR2:POW:STAT?;:SOUR2:AM:STAT?", "0"), ("SYST:ERR?", '-113,"Undefined header"'), NO_ERROR
    return [("SOUR2:WAV?", wavelength_m), *power, *modulation]


def _lock_in_settings(header, sensitivity, time_constant, slope):
    steps = [(f"{header}?", sensitivity), ("OFLT?", time_constant), ("OFSL?", slope)]
    offsets = [(f"OEXP? {n + 1}", "0.00,0") if header == "SENS" else (f"COFA? {n}", "0") for n in range(3)]
    return [*steps, ("SYNC?", "0"), ("PHAS?", "-12.5"), *offsets]


def _scan_settings(scan_list, automatic):
    values = {"FUNC": '"VOLT"', "VOLT:DC:RANG:AUTO": automatic, "VOLT:DC:RANG": "+1.00000000E+01"}
    values["VOLT:DC:NPLC"] = "+1.00000000E+00"
    each = [(f"{header}? (@101:102,105)", ",".join([value] * 3)) for header, value in values.items()]
    return [("ROUT:SCAN?", scan_list), *each]


_SANTEC_TUNING = [
    *santec_settings("1560.0000", "-1.00"),
    (":SYST:LOCK?", "0"),
    *(":SYST:COMM:COD 0", _SANTEC_OK, ":WAV:UNIT 0", ":POW:UNIT 0", _SANTEC_OK),
    *(":POW:ATT:AUT 1", ":COHC 0", _SANTEC_OK),
    *(":POW 3.00", _SANTEC_OK, ":WAV 1550.1234"),
]
_NO_ALERT = (":SYST:ALER?", "No alerts.")
_SNAP = "LIAS?;SNAP? 1,2,3,4;LIAS?"
_LASER = {"wavelength_nm": 1550.1234, "power_dbm": 3}
_KEYSIGHT_TUNING = [
    *keysight_settings("+1.56000000E-006"),
    *((":LOCK?", "+0"), "SOUR2:POW 3.00DBM", NO_ERROR),
    *("SOUR2:AM:STAT 0", ("SYST:ERR?", '-113,"Undefined header"'), NO_ERROR),
    *("SOUR2:WAV 1550.1234NM", ("*OPC?", "1")),
]
_SCAN_FOUND = _scan_settings("#13(@)", "1")
_SCAN = [
    *_SCAN_FOUND,
    *("CONF:VOLT:DC 10,(@101:102,105)", NO_ERROR, "VOLT:DC:NPLC 1,(@101:102,105)", NO_ERROR),
    *("TRIG:SOUR IMM", "TRIG:COUN 1", NO_ERROR),
    *_scan_settings("#214(@101,102,105)", "0"),
]
_DAQ_OPENING = lines(("*IDN?", "Agilent Technologies,34972A,MY49008476,1.17-1.12-02-02"), "ABOR", NO_ERROR)
_METER_SETTINGS = [
    step
    for port in (1, 2, 3, 4)
    for step in (
        (f":INIT{port}:CONT?", "0"),
        *((f":SENS{port}:POW:UNIT?", "+1"), (f":SENS{port}:POW:REF:STAT?", "0")),
        *((f":SENS{port}:POW:WAV?", "+1.55000000E-006"), (f":SENS{port}:POW:ATIME?", "+1.00000000E-003")),
        *((f":SENS{port}:POW:RANG:AUTO?", "0"), (f":SENS{port}:POW:RANG?", "-1.00000000E+001")),
    )
]
_METER_SETUP = [
    step
    for port in (1, 2, 3, 4)
    for step in (
        f":INIT{port}:CONT OFF",
        *(f":SENS{port}:POW:{rest}" for rest in ("UNIT 1", "REF:STAT 0", "WAV 1550.000NM", "ATIME 0.001000")),
        *(f":SENS{port}:POW:RANG:AUTO 0", f":SENS{port}:POW:RANG -10DBM", NO_ERROR),
    )
]
_ARROYO_OPENING = _crlf(
    "TERM 0", "TERMINAL 0", ("*IDN?", "Arroyo 5305 100912 3.06 1"), "REMSET 1", "LOCAL", ("ERR?", "201,124")
)


def _dicon(*steps):
    framed = lines(*steps, sent_end="\r", reply_end="\r\n>")
    return [(sent, b"\n" + reply if reply else b">") for sent, reply in framed]


TEXT_DAC = {
    "driver": "text-dac",
    "channels": 8,
    "max_v": 10,
    "max_ma": 20,
    "set_output": "V {channel} {value}",
    "scale": 1000,
    "decimals": 0,
}
_TALKING_DAC = {
    **TEXT_DAC,
    "acknowledgement": "OK {channel}",
    "get_output": "V? {channel}",
    "output_reply": "V[{channel}]={value} mV",
    "get_identity": "WHO",
    "model": "box (v2)",
    "line_end": "crlf",
}
_board = partial(lines, sent_end="\r\n", reply_end="\r\n")

CASES = {
    "text-dac write": Case(
        keys=_TALKING_DAC,
        outputs=heaters([3]),
        opening=_board(("WHO", "booting", "Heater box (v2)")),
        work=lambda dac: dac.write({3: 1.2349}),
        good=_board(("V 3 1234", "OK 3"), ("V? 3", "V[3]=1234 mV")),
        result=None,
        refused=_board(("V 3 1234", "ERR range")),
        refusal="unit: command 'V 3 1234': it answers 'ERR range', not 'OK 3'",
        at=1,
        wrong=b"V[3]=0 mV\r\n",
    ),
    "text-dac read": Case(
        keys=_TALKING_DAC,
        outputs=heaters([3]),
        opening=_board(("WHO", "Heater box (v2)")),
        work=lambda dac: dac.read([3]).tolist(),
        good=_board(*[("V? 3", "V[3]=1250 mV")] * 2),
        result=[1.25],
        refused=_board(("V? 3", "V[2]=1250 mV")),
        refusal=r"unit: command 'V\? 3': garbled reply.*",
        at=0,
        wrong=b"V[3]=0 mV\r\n",
    ),
    "qontrol write": Case(
        keys={"driver": "qontrol"},
        outputs=heaters([0]),
        opening=qontrol_opening(1),
        work=lambda dac: dac.write({0: 10.914}),
        good=lines((bytes.fromhex("81 00 00 00 00 E8 D4"), "OK")),
        result=None,
        refused=lines((bytes.fromhex("81 00 00 00 00 E8 D4"), "E13:00")),
        refusal=r"unit: command 'set h0 \(channel 0\)': it reports a forbidden command \(E13:00\)",
        at=0,
        wrong=b"E11:00\n",
    ),
    "qontrol read": Case(
        keys={"driver": "qontrol"},
        outputs=heaters([0, 1, 2]),
        opening=qontrol_opening(1),
        work=lambda dac: dac.read([2, 0, 1]).tolist(),
        good=lines(("vall?", *_VOLTS), ("vall?", *_VOLTS)),
        result=[-0.0004, 10.2702, 2.0994],
        refused=lines(("vall?", "E10:00")),
        refusal=r"unit: command 'vall\?': it reports an unknown command \(E10:00\)",
        at=0,
        wrong=b"+5.0000 V\n" * 8,
    ),
    "qdac2 write": Case(
        keys={"driver": "qdac2"},
        outputs=heaters([3]),
        opening=lines(("*IDN?", "QDevil, QDAC-II, A001234, 11-1.14"), _QDAC_OK),
        work=lambda dac: dac.write({3: 1e-5}),
        good=lines("sour3:volt 0.000010", _QDAC_OK),
        result=None,
        refused=lines("sour3:volt 0.000010", ("syst:err?", '-113, "Undefined header"'), _QDAC_OK),
        refusal=r"unit: command 'sour3:volt 0.000010': it reports .*-113, \"Undefined header.*",
        at=1,
        wrong=b'-222, "Data out of range"\n',
    ),
    "scpi-dac read": Case(
        keys={
            "driver": "scpi-dac",
            "model": "CS-8 (rev. B)",
            "channels": 8,
            "max_v": 15,
            "max_ma": 20,
            "set_current": "CURR {value},(@{channel})",
            "get_current": "CURR? (@{channel})",
        },
        outputs=heaters([5], "current"),
        opening=lines(
            ("*IDN?", "Maker,CS-8 (rev. B),1,1"), ("SYST:ERR?", "-410,Query interrupted"), NO_ERROR
        ),
        work=lambda dac: dac.read([5]).tolist(),
        good=lines(*[("CURR? (@5)", "+4.25E-03")] * 2),
        result=[0.00425],
        refused=lines(("CURR? (@5)",)),
        refusal=r"unit: command 'CURR\? \(@5\)': no reply within 2 s",
        at=0,
        wrong=b"+1.00E-03\n",
    ),
    "santec-tsl570": Case(
        keys={"driver": "santec-tsl570", **_LASER},
        opening=_cr(("*IDN?", "SANTEC,TSL-570,21020001,0001.0000.0001"), _SANTEC_OK),
        work=lambda laser: laser.turn_on(),
        good=_cr(
            *(*_SANTEC_TUNING, _SANTEC_OK, ("*OPC?", "0"), ("*OPC?", "1"), _NO_ALERT),
            (":WAV?", "1550.1234"),
            *santec_settings("1550.1234", "3.00"),
            *(":POW:STAT 1", ":POW:SHUT 0", _SANTEC_OK, (":POW:STAT?", "1"), (":POW:SHUT?", "0"), _NO_ALERT),
        ),
        result=None,
        refused=_cr(*_SANTEC_TUNING, *RANGE_ERROR),
        refusal=r"unit: command ':WAV 1550.1234': it reports .*-222.*",
        at=24,
        start=24,
        wrong=b"1310.0000\r",
    ),
    "keysight-laser": Case(
        keys={"driver": "keysight-laser", "slot": 2, **_LASER},
        opening=lines(("*IDN?", "Agilent Technologies,8164B,DE44501234,V5.25"), NO_ERROR),
        work=lambda laser: laser.turn_on(),
        good=lines(
            *(*_KEYSIGHT_TUNING, ("SYST:ERR?", '-231,"Data questionable"'), NO_ERROR, ("*OPC?", "1")),
            *(("SOUR2:WAV?", "+1.55012340E-006"), *keysight_settings("+1.55012340E-006")),
            *("SOUR2:POW:STAT 1", NO_ERROR, ("SOUR2:POW:STAT?", "+1")),
        ),
        result=None,
        refused=lines(*_KEYSIGHT_TUNING, *RANGE_ERROR),
        refusal=r"unit: command 'SOUR2:WAV 1550.1234NM': it reports .*-222.*",
        at=17,
        start=17,
        wrong=b"+1.31000000E-006\n",
    ),
    "dicon": Case(
        keys={"driver": "dicon"},
        opening=_dicon(("CF?", "1,16"), ("ID?", "DiCon MEMS 1x16")),
        work=lambda switch: switch.select(12),
        good=_dicon("I1 12", ("I1?", "12")),
        result=None,
        refused=_dicon("I1 12", ("I1?", "3")),
        refusal=r"unit: command 'I1 12': the switch stays at position 3",
        at=1,
        wrong=b"\n3\r\n>",
    ),
    "keysight-34970a read": Case(
        keys={"driver": "keysight-34970a", "range_v": 10},
        opening=_DAQ_OPENING,
        work=lambda daq: daq.read_volts([105, 101, 102]).tolist(),
        good=lines(*_SCAN, ("READ?", "+2.61400000E+00,-1.23450000E-03,+5.00000000E-01"), NO_ERROR),
        result=[0.5, 2.614, -0.0012345],
        refused=lines(*_SCAN[: len(_SCAN_FOUND) + 1], *RANGE_ERROR),
        refusal=r"unit: command 'CONF:VOLT:DC 10,\(@101:102,105\)': it reports .*-222.*",
        at=len(_SCAN),
        wrong=b"+1.00000000E+00,+1.00000000E+00,+1.00000000E+00\n",
    ),
    "keysight-34970a relays": Case(
        keys={"driver": "keysight-34970a"},
        opening=_DAQ_OPENING,
        work=lambda daq: daq.set_closed({203: True, 201: False}),
        good=lines(
            *("ROUT:OPEN (@201)", NO_ERROR, "ROUT:CLOS (@203)", NO_ERROR),
            *(("ROUT:CLOS? (@203)", "1"), ("ROUT:CLOS? (@201)", "0")),
        ),
        result=None,
        refused=lines("ROUT:OPEN (@201)", *RANGE_ERROR),
        refusal=r"unit: command 'ROUT:OPEN \(@201\)': it reports .*-222.*",
        at=4,
        wrong=b"0\n",
    ),
    "sr830": Case(
        keys={"driver": "sr830", "sensitivity_v": 1, "time_constant_s": 0.003},
        opening=lines(
            *("OUTX 0", ("*IDN?", "Stanford_Research_Systems,SR830,s/n46117,ver1.07"), ("*ESR?", "128")),
            *_lock_in_settings("SENS", "20", "8", "1"),
            *("OEXP 1,0,0", "OEXP 2,0,0", "OEXP 3,0,0", ("*ESR?", "0")),
            *("SENS 26", ("*ESR?", "0"), ("SENS?", "26"), "OFLT 5", ("*ESR?", "0"), ("OFLT?", "5")),
            *[("OFSL?", "1")] * 2,
            *[("SYNC?", "0")] * 2,
            *_lock_in_settings("SENS", "26", "5", "1"),
            reply_end="\r",
        ),
        work=lambda lock_in: lock_in.read_iq(),
        good=lines((_SNAP, "4", "0.951359,-0.253297,0.984502,-14.909", "0"), reply_end="\r"),
        result=0.951359 - 0.253297j,
        refused=lines((_SNAP, "0", "0,0,0,0", "8"), reply_end="\r"),
        refusal=r"unit: command 'SNAP\? 1,2,3,4': it is not locked to its reference",
        at=0,
        wrong=b"0\r0.3,0.4,0.5,53.13\r0\r",
        slack=0.011,
    ),
    "sr860": Case(
        keys={"driver": "sr860", "sensitivity_v": 0.5},
        opening=lines(
            ("*IDN?", "Welcome to the telnet server", "Stanford_Research_Systems,SR860,003000,v1.47"),
            *(("*ESR?", "0"), *_lock_in_settings("SCAL", "0", "6", "3"), "COFA 0,0", "COFA 1,0", "COFA 2,0"),
            *(("*ESR?", "0"), "SCAL 1", ("*ESR?", "0"), ("SCAL?", "1")),
            *[("OFLT?", "6")] * 2,
            *[("OFSL?", "3")] * 2,
            *[("SYNC?", "0")] * 2,
            *_lock_in_settings("SCAL", "1", "6", "3"),
        ),
        work=lambda lock_in: lock_in.read_iq(),
        good=lines(("SNAP? 0,1,2", "0.3,0.4,0.5"), ("CUROVLDSTAT?", "0")),
        result=0.3 + 0.4j,
        refused=lines(("SNAP? 0,1,2", "0.3,0.4,0.5"), ("CUROVLDSTAT?", "16")),
        refusal=r"unit: command 'SNAP\? 0,1,2': overload \(status 16\).*",
        at=0,
        wrong=b"0.0,0.1,0.1\n",
    ),
    "keysight-n774x": Case(
        keys={"driver": "keysight-n774x", "range_dbm": -10},
        opening=lines(
            ("*IDN?", "Keysight Technologies,N7744A,MY48101234,V1.22"),
            NO_ERROR,
            *_METER_SETTINGS,
            *_METER_SETUP,
            *_METER_SETTINGS,
        ),
        work=lambda meter: meter.read_watts([4, 2, 1]).tolist(),
        good=[(b":READ:POW:ALL?\n", _block(*WATTS)), (b":FETC:POW:ALL?\n", _block(*WATTS)), *lines(NO_ERROR)],
        result=[WATTS[3], WATTS[1], WATTS[0]],
        refused=[
            *[(query, _block(0, 3.4e38, 0, 0)) for query in (b":READ:POW:ALL?\n", b":FETC:POW:ALL?\n")],
            *lines(NO_ERROR),
        ],
        refusal=r"unit: command ':READ:POW:ALL\?': overload on port 2.*",
        at=0,
        wrong=_block(1, 1, 1, 1),
    ),
    "arroyo temperature": Case(
        keys={"driver": "arroyo"},
        opening=_ARROYO_OPENING,
        work=lambda tec: tec.read_celsius(),
        good=_crlf(*[("TEC:T?", "65.21")] * 2),
        result=65.21,
        refused=_crlf(("TEC:T?",)),
        refusal=r"unit: command 'TEC:T\?': no reply within 2 s",
        at=0,
        wrong=b"25.00\r\n",
        slack=0.5,
    ),
    "arroyo condition": Case(
        keys={"driver": "arroyo"},
        opening=_ARROYO_OPENING,
        work=lambda tec: tec.check_condition(),
        good=_crlf(("TEC:COND?", "1536")),
        result=None,
        refused=_crlf(("TEC:COND?", "64"), ("TEC:COND?", "64"), ("ERR?", "402")),
        refusal=r"unit: command 'TEC:COND\?': the sensor is open; its output is off.*\(errors 402\)",
        at=0,
        wrong=b"0\r\n",
    ),
}
