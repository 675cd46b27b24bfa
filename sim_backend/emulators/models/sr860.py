"""The SRS SR860 lock-in amplifier."""

from functools import partial
from typing import ClassVar

from photonctl.sim_backend.emulators.models.lock_in import OFFSET_QUANTITIES, LockInEmulator, LockInSetting
from photonctl.sim_backend.emulators.offers import OfferedUnit
from photonctl.sim_backend.emulators.optics import Optics
from photonctl.sim_backend.emulators.wire.scpi import Request

_INPUT_RANGES_V = (1.0, 0.3, 0.1, 0.03, 0.01)
_INPUT_OVERLOAD = 16
_X_OVERLOAD = 1
_OFFSET_RANGES = {"COFA": (0, 1), "COFP": (-999.99, 999.99)}
"""Whether an offset is on, and its percentage."""
_NAMED = {"X": 0, "Y": 1, "R": 2, "TH": 3, "THETA": 3}


class Sr860Emulator(LockInEmulator):
    """It greets each TCP client. `CUROVLDSTAT?` tells of the last reading."""

    model = "SR860"
    greeting = b"Welcome to the SR860 Lock-in Amplifier\r\n"
    first_index = 0
    most_snapped = 3
    shortest_time_constant_s = 1e-6
    settings_table: ClassVar[dict[str, LockInSetting]] = {
        "SCAL": LockInSetting(0, 0, 27),
        "IRNG": LockInSetting(0, 0, 4),
        "OFLT": LockInSetting(10, 0, 21),
        "OFSL": LockInSetting(0, 0, 3),
        "SYNC": LockInSetting(0, 0, 1),
        "RSRC": LockInSetting(0, 0, 3),
        "FREQ": LockInSetting(100e3, 1e-3, 500e3),
        "PHAS": LockInSetting(0.0, -360e3, 360e3),
    }

    def __init__(self, optics: Optics, channel: int) -> None:
        super().__init__(f"Stanford_Research_Systems,SR860,{3101 + channel:06d},V1.51", optics, channel)
        self._overloaded = False
        self._offsets = {header: [0.0] * OFFSET_QUANTITIES for header in _OFFSET_RANGES}
        self.handlers |= {"CUROVLDSTAT?": self._read_overload, "*OPC?": lambda request: "1"}
        self.handlers |= {header: partial(self._set_offset, header) for header in _OFFSET_RANGES}
        self.handlers |= {f"{header}?": partial(self._tell_offset, header) for header in _OFFSET_RANGES}

    def full_scale_v(self) -> float:
        return min(self._sensitivity_v(), _INPUT_RANGES_V[int(self.settings["IRNG"])])

    def offset_percent(self, quantity: int) -> float:
        return self._offsets["COFA"][quantity] * self._offsets["COFP"][quantity]

    def note_overload(self, overloaded: bool) -> None:
        self._overloaded = overloaded

    def join(self, replies: list[str]) -> str:
        return ";".join(replies) + "\n"

    def index_of(self, request: Request, position: int) -> int:
        name = request.text(position)
        return _NAMED[name] if name in _NAMED else super().index_of(request, position)

    def _set_offset(self, header: str, request: Request) -> None:
        quantity = int(request.number(0, OFFSET_QUANTITIES - 1))
        self._offsets[header][quantity] = request.number(*_OFFSET_RANGES[header], position=1)

    def _tell_offset(self, header: str, request: Request) -> str:
        return f"{self._offsets[header][int(request.number(0, OFFSET_QUANTITIES - 1))]:g}"

    def _sensitivity_v(self) -> float:
        decade, step = divmod(int(self.settings["SCAL"]), 3)
        return float((1.0, 0.5, 0.2)[step] / 10**decade)

    def _read_overload(self, request: Request) -> str:
        overloaded, self._overloaded = self._overloaded, False
        cause = _INPUT_OVERLOAD if self.full_scale_v() < self._sensitivity_v() else _X_OVERLOAD
        return str(cause * overloaded)


def _unit(optics: Optics, channel: int) -> OfferedUnit:
    keys = {"driver": "sr860", "sensitivity_v": 1, "time_constant_s": 1e-5}
    return OfferedUnit(Sr860Emulator(optics, channel), keys)


LOCK_INS = {"sr860": _unit}
