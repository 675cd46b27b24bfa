"""The Arroyo 5305 TECSource. It reports the chip's temperature, and does not regulate it."""

import re
from collections.abc import Callable

from photonctl.sim_backend.emulators.wire.instrument import Instrument
from photonctl.sim_backend.emulators.wire.scpi import CommandRefusedError, Request

_TOO_LONG = 102
_UNKNOWN = 123
_ARGUMENTS = 126
_OUT_OF_RANGE = 201
_WRONG_TYPE = 202
_TEMPERATURE_LIMIT = 407
_MESSAGES = {
    _TOO_LONG: "Message too long",
    _UNKNOWN: "Path not found",
    _ARGUMENTS: "Too few or too many elements",
    _OUT_OF_RANGE: "Out of range",
    _WRONG_TYPE: "Invalid data type",
    _TEMPERATURE_LIMIT: "Temperature limit",
}
_OWN_CODES = {-109: _ARGUMENTS, -222: _OUT_OF_RANGE}
_TOO_HOT = 8
_TOO_COLD = 16
_OUT_OF_TOLERANCE = 512
_OUTPUT_ON = 1024
_ENDINGS = ("\r\n", "\r\n", "\r", "\r", "\n", "\n", "", "")
_LONG_FORMS = {"OUTPUT": "OUT", "LIMIT": "LIM", "TOLERANCE": "TOL", "ERRORS": "ERR"}
_LONGEST_LINE = 128
_OVERHEATED_C = 95.0


class ArroyoTecSource(Instrument):
    """It starts with its output on and holding the chip, and turns it off past a temperature limit.

    Any command locks its panel until `LOCAL`, unless `REMSET 1` has been sent.
    """

    model = "5305"
    own_faults = ("over-temperature",)

    def __init__(self, read_celsius: Callable[[], float], holds_c: float) -> None:
        super().__init__()
        self._read_celsius = read_celsius
        self._errors: list[int] = []
        self._echo = False
        self._ending = 0
        self._overheated = False
        self.panel_locked = False
        self._stays_local = False
        self._reset()
        self._values |= {
            "SET:T": holds_c,
            "OUT": 1,
            "LIM:THI": max(80.0, holds_c),
            "LIM:TLO": min(0, holds_c),
        }

    def _reset(self) -> None:
        self._values = {"SET:T": 25.0, "OUT": 0, "LIM:THI": 80.0, "LIM:TLO": 0.0, "LIM:ITE": 1.0}
        self._tolerance = (0.1, 5.0)

    def answer(self, command: bytes) -> bytes:
        # A chip does not cool down between two commands.
        self._overheated |= self.faults.strikes("over-temperature")
        if self._values["OUT"] and self._condition() & (_TOO_HOT | _TOO_COLD):
            self._values["OUT"] = 0
            self._errors.append(_TEMPERATURE_LIMIT)
        echo = command + b"\r\n" if self._echo else b""
        replies = []
        try:
            if len(command) > _LONGEST_LINE:
                raise CommandRefusedError(_TOO_LONG)
            for part in filter(str.strip, command.decode("ascii", "replace").upper().split(";")):
                self.panel_locked |= not self._stays_local
                header, _, arguments = part.strip().lstrip(":").partition(" ")
                header = re.sub(r"[A-Z]+", lambda word: _LONG_FORMS.get(word[0], word[0]), header)
                if header.endswith("?"):
                    replies.append(self._query(header))
                else:
                    self._set(header, Request((), tuple(filter(None, map(str.strip, arguments.split(","))))))
        except CommandRefusedError as refusal:
            code = refusal.code if refusal.code > 0 else _OWN_CODES.get(refusal.code, _WRONG_TYPE)
            self._errors = [*self._errors[:9], code]
        replies = list(filter(None, replies))
        return echo + ((",".join(replies) + _ENDINGS[self._ending]).encode() if replies else b"")

    def mend(self) -> None:
        """As when the chip has cooled, and somebody has turned the output on again."""
        super().mend()
        if self._overheated:
            self._overheated, self._values["OUT"] = False, 1

    def _celsius(self) -> float:
        return max(_OVERHEATED_C, self._values["LIM:THI"] + 5) if self._overheated else self._read_celsius()

    def _condition(self) -> int:
        celsius = self._celsius()
        values = self._values
        astray = abs(celsius - values["SET:T"]) > self._tolerance[0]
        running = _OUTPUT_ON + _OUT_OF_TOLERANCE * astray if values["OUT"] else 0
        return running + _TOO_HOT * (celsius > values["LIM:THI"]) + _TOO_COLD * (celsius < values["LIM:TLO"])

    def _query(self, header: str) -> str:
        if header in ("ERR?", "ERRSTR?"):
            codes = self._errors or [0]
            self._errors = []
            worded = (f'{code},"{_MESSAGES.get(code, "No error")}"' for code in codes)
            return ",".join(map(str, codes) if header == "ERR?" else worded)
        replies = {
            "*IDN?": "Arroyo 5305 TECSource 100912 3.06 1",
            # While the temperature is out of tolerance, no answer comes.
            "*OPC?": "" if self._condition() & _OUT_OF_TOLERANCE else "1",
            "REMSET?": str(int(self._stays_local)),
            "TERM?": str(self._ending),
            "TERMINAL?": str(int(self._echo)),
            **{f"TEC:{name}?": f"{value:.3f}" for name, value in self._values.items()},
            "TEC:OUT?": str(int(self._values["OUT"])),
            "TEC:T?": f"{self._celsius():.3f}",
            "TEC:ITE?": "0.120" if self._values["OUT"] else "0.000",
            "TEC:COND?": str(self._condition()),
            "TEC:MODE?": "T",
            "TEC:TOL?": "{:.3f},{:.3f}".format(*self._tolerance),
            "TEC:ENAB:OUTOFF?": "1240",
        }
        if header not in replies:
            raise CommandRefusedError(_UNKNOWN)
        return replies[header]

    def _set(self, header: str, request: Request) -> None:
        values = self._values
        match header:
            case "*RST":
                self._reset()
            case "*CLS":
                self._errors.clear()
            case "TERM":
                self._ending = int(request.number(0, 7))
            case "TERMINAL":
                self._echo = request.flag()
            case "TEC:T":
                values["SET:T"] = round(request.number(values["LIM:TLO"], values["LIM:THI"]), 2)
            case "TEC:OUT":
                values["OUT"] = request.flag()
            case "TEC:LIM:THI" | "TEC:LIM:TLO":
                values[header[4:]] = request.number(-99, 250)
            case "TEC:LIM:ITE":
                values["LIM:ITE"] = request.number(0, 5)
            case "TEC:TOL":
                self._tolerance = (request.number(0.01, 10), request.number(0.1, 50, position=1))
            case "REMSET":
                self._stays_local = request.flag()
            case "LOCAL":
                self.panel_locked = False
            case "TEC:MODE:T" | "*WAI":
                pass
            case _:
                raise CommandRefusedError(_UNKNOWN)
