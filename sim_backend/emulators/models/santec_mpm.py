"""The Santec MPM-210H power meter, with MPM-211 or 215 modules. It does not log, but starts as if it did."""

import math
from collections.abc import Callable

from photonctl.sim_backend.emulators.offers import MeterOffer, OfferedUnit
from photonctl.sim_backend.emulators.wire.instrument import Accident, Instrument
from photonctl.sim_backend.emulators.wire.scpi import CommandRefusedError, within

_SLOTS = 5
_PORTS = 4
_TOPS_DBM = (10.0, 0.0, -10.0, -20.0, -30.0)
_TOP_OF_215_DBM = 5.0
_DARKEST_MW = 1e-8
_MOST_ERRORS = 10
_SETTINGS = {
    "UNIT": (0, 1),
    "WAV": (1250, 1630),
    "AVG": (0.01, 10_000),
    "AUTO": (0, 1),
    "LEV": (1, 5),
    "ECHO": (0, 1),
}
_MESSAGES = {
    0: "No error",
    -103: "Invalid separator",
    -104: "Data type error",
    -108: "Parameter not allowed",
    -113: "Undefined header",
    -221: "Setting conflict",
    -222: "Data out of range",
    -301: "Module is not mounted",
}


class SantecMpm210h(Instrument):
    """Past the top of its range, a port reads that top. A refused query gets no reply."""

    model = "MPM-210H"
    own_faults = ("overload",)
    has_bus = True

    def __init__(self, ports: int, sample: Callable[[], list[float]]) -> None:
        """`sample` gives the watts on the first ports."""
        super().__init__()
        self.module = "211"
        """A 215 has one range, whatever `LEV` says."""
        self.terminator = "\r"
        """On TCP, as the vendor's samples read it. Another driver has CR LF."""
        self._modules = math.ceil(ports / _PORTS)
        self._sample = sample
        self._settings = {"UNIT": 0.0, "WAV": 1550.0, "AVG": 5.0, "AUTO": 1.0, "LEV": 5.0, "ECHO": 0.0}
        self._logging = True
        self._errors: list[int] = []

    def answer(self, command: bytes) -> bytes:
        word, _, argument = command.decode("latin-1").strip().upper().partition(" ")
        try:
            if b";" in command:
                raise CommandRefusedError(-103)
            reply = self._tell(word[:-1], argument) if word.endswith("?") else self._set(word, argument)
        except CommandRefusedError as refusal:
            self._errors = [*self._errors, refusal.code][:_MOST_ERRORS]
            return b""
        ending = "\n" if self.on_bus else self.terminator
        return (reply + ending).encode() if reply else b""

    def accidents(self) -> dict[str, Accident]:
        return {"knob": lambda value: self._settings.update(AUTO=0.0, LEV=5.0)}

    def _set(self, word: str, argument: str) -> str:
        if word == "STOP":
            self._logging = False
        elif word not in _SETTINGS:
            raise CommandRefusedError(-113)
        elif self._logging:
            raise CommandRefusedError(-221)
        else:
            self._settings[word] = within(_parsed(argument), *_SETTINGS[word])
        return ""

    def _tell(self, word: str, argument: str) -> str:
        if word in _SETTINGS:
            return f"{self._settings[word]:g}"
        if word == "*IDN":
            return "SANTEC,MPM-210H,00000000,Ver.2.0"
        if word == "IDIS":
            return ",".join(str(int(slot < self._modules)) for slot in range(_SLOTS))
        if word == "STAT":
            return "0,0" if self._logging else "-1,0"
        if word == "ERR":
            code = self._errors.pop(0) if self._errors else 0
            return f"{code},{_MESSAGES[code]}"
        if word not in ("MMVER", "READ"):
            raise CommandRefusedError(-113)
        if (slot := int(within(_parsed(argument), 0, _SLOTS - 1))) >= self._modules:
            raise CommandRefusedError(-301)
        return self._read(slot) if word == "READ" else f"Santec,MPM-{self.module},00000000M211,Ver1.11"

    def _read(self, slot: int) -> str:
        self._logging = False
        top_dbm = _TOPS_DBM[0 if self._settings["AUTO"] else int(self._settings["LEV"]) - 1]
        if self.module == "215":
            top_dbm = _TOP_OF_215_DBM
        watts = [*self._sample(), *[0.0] * _PORTS][slot * _PORTS :][:_PORTS]
        if self.faults.strikes("overload"):
            watts = [math.inf] * _PORTS
        dbm = [min(10 * math.log10(max(1e3 * one, _DARKEST_MW)), top_dbm) for one in watts]
        return ",".join(f"{10 ** (one / 10):.6E}" if self._settings["UNIT"] else f"{one:.3f}" for one in dbm)


def _parsed(argument: str) -> float:
    if not argument or "," in argument:
        raise CommandRefusedError(-108)
    try:
        return float(argument)
    except ValueError:
        raise CommandRefusedError(-104) from None


METERS = {
    "santec-mpm": MeterOffer(
        lambda ports, sample: OfferedUnit(SantecMpm210h(ports, sample), {"driver": "santec-mpm"}),
        channels=[10 * slot + port + 1 for slot in range(_SLOTS) for port in range(_PORTS)],
    )
}
