"""A made-up board of the kind that labs build: 16-bit codes in lines of text, no limits, no error queue."""

import re
from collections.abc import Sequence

from photonctl.sim_backend.emulators.loads import LoadedOutput
from photonctl.sim_backend.emulators.offers import DacOffer, OfferedUnit
from photonctl.sim_backend.emulators.wire.instrument import Accident, Instrument

_CHANNELS = 64
_FULL_CODE = 0xFFFF
_FULL_V = 12.0
_MOST_MA = 50.0


class TextBoard(Instrument):
    """`SET 3 32768` is answered by `OK`, `GET 3` by `3=32768`, and what it cannot take by `ERR`."""

    model = "HEATERBOX"

    def __init__(self, outputs: Sequence[LoadedOutput], is_mute: bool = False) -> None:
        """One that `is_mute` takes the same commands, and answers none."""
        super().__init__()
        self._outputs = outputs
        self._is_mute = is_mute
        self._codes = [0] * len(outputs)

    def answer(self, command: bytes) -> bytes:
        reply = self._carry_out(command.decode("latin-1").strip())
        return b"" if self._is_mute else f"{reply}\r\n".encode()

    def accidents(self) -> dict[str, Accident]:
        return {"reset": self._restart, "knob": self._lower_highest}

    def _carry_out(self, line: str) -> str:
        if line == "ID":
            return f"{self.model} rev 2"
        match = re.fullmatch(r"GET (\d{1,3})|SET (\d{1,3}) (\d{1,9})", line, re.ASCII)
        if match is None or (channel := int(match[1] or match[2])) >= len(self._outputs):
            return "ERR"
        if match[1]:
            return f"{channel}={self._codes[channel]}"
        self._outputs[channel].note("voltage", int(match[3]) * _FULL_V / _FULL_CODE)
        if int(match[3]) > _FULL_CODE:
            return "ERR"
        self._put(channel, int(match[3]))
        return "OK"

    def _put(self, channel: int, code: int) -> None:
        self._codes[channel] = code
        self._outputs[channel].put("voltage", code * _FULL_V / _FULL_CODE, _FULL_V, _MOST_MA / 1e3)

    def _restart(self, value: float | None) -> None:
        for channel in range(len(self._outputs)):
            self._put(channel, 0)

    def _lower_highest(self, part: float | None) -> None:
        channel = self._codes.index(max(self._codes))
        self._put(channel, int(min(part or 0.0, 1.0) * self._codes[channel]))


def _offer(is_mute: bool, **replies: object) -> DacOffer:
    keys = {
        "driver": "text-dac",
        "max_v": _FULL_V,
        "max_ma": _MOST_MA,
        "set_output": "SET {channel} {value}",
        "scale": _FULL_CODE / _FULL_V,
        "decimals": 0,
        **replies,
    }
    return DacOffer(
        lambda outputs, noise, peak_ma: OfferedUnit(
            TextBoard(outputs, is_mute), {**keys, "channels": len(outputs)}, serial=True
        ),
        channels=range(_CHANNELS),
        module_channels=8,
        most_v=_FULL_V,
        most_ma=_MOST_MA,
    )


DACS = {
    "text-dac": _offer(
        is_mute=False,
        acknowledgement="OK",
        get_output="GET {channel}",
        output_reply="{channel}={value}",
        get_identity="ID",
        model=TextBoard.model,
    ),
    "mute-text-dac": _offer(is_mute=True),
}
