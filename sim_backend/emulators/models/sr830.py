"""The SRS SR830 lock-in amplifier."""

from typing import ClassVar

from photonctl.sim_backend.emulators.models.lock_in import OFFSET_QUANTITIES, LockInEmulator, LockInSetting
from photonctl.sim_backend.emulators.offers import OfferedUnit
from photonctl.sim_backend.emulators.optics import Optics
from photonctl.sim_backend.emulators.wire.scpi import Request

_OUTPUT_OVERLOAD = 4


class Sr830Emulator(LockInEmulator):
    """It answers on GPIB alone until it has had `OUTX 0`. Overload is latched until `LIAS?` reads it."""

    model = "SR830"
    keeps_unread_replies = True
    first_index = 1
    most_snapped = 6
    shortest_time_constant_s = 1e-5
    settings_table: ClassVar[dict[str, LockInSetting]] = {
        "SENS": LockInSetting(26, 0, 26),
        "OFLT": LockInSetting(8, 0, 19),
        "OFSL": LockInSetting(1, 0, 3),
        "SYNC": LockInSetting(0, 0, 1),
        "FMOD": LockInSetting(1, 0, 1),
        "FREQ": LockInSetting(1000.0, 1e-3, 102e3),
        "PHAS": LockInSetting(0.0, -360.0, 729.99),
    }

    def __init__(self, optics: Optics, channel: int) -> None:
        super().__init__(f"Stanford_Research_Systems,SR830,s/n{46117 + channel},ver1.07", optics, channel)
        self._answers_on_gpib = True
        self.lock_in_status = 0
        self._scalings = [(0.0, 0)] * OFFSET_QUANTITIES
        """The offset in percent and the index of the expansion, which only the displays show."""
        self.handlers |= {
            "OEXP": self._set_scaling,
            "OEXP?": lambda request: "{:.2f},{}".format(*self._scalings[_quantity(request)]),
            "OUTX": self._choose_interface,
            "OUTX?": lambda request: str(int(self._answers_on_gpib)),
            "LIAS?": lambda request: self.read_bits("lock_in_status", request),
            "ERRS?": lambda request: "0",
        }

    def full_scale_v(self) -> float:
        decade, step = divmod(int(self.settings["SENS"]), 3)
        return float((2e-9, 5e-9, 10e-9)[step] * 10**decade)

    def offset_percent(self, quantity: int) -> float:
        return self._scalings[quantity][0]

    def note_overload(self, overloaded: bool) -> None:
        self.lock_in_status |= _OUTPUT_OVERLOAD * overloaded

    def clear_status(self) -> None:
        self.event_status = self.lock_in_status = 0

    def join(self, replies: list[str]) -> str:
        if self._answers_on_gpib != self.on_bus:
            return ""
        ending = "\n" if self.on_bus else "\r"
        return "".join(reply + ending for reply in replies)

    def _set_scaling(self, request: Request) -> None:
        percent = request.number(-105, 105, position=1)
        self._scalings[_quantity(request)] = (percent, int(request.number(0, 2, position=2)))

    def _choose_interface(self, request: Request) -> None:
        self._answers_on_gpib = bool(request.number(0, 1))


def _quantity(request: Request) -> int:
    return int(request.number(1, OFFSET_QUANTITIES)) - 1


def _unit(optics: Optics, channel: int) -> OfferedUnit:
    keys = {"driver": "sr830", "sensitivity_v": 1, "time_constant_s": 1e-5}
    return OfferedUnit(Sr830Emulator(optics, channel), keys, serial=True)


LOCK_INS = {"sr830": _unit}
