"""The Santec MPM-210H and MPM-220 multi-port power meters. Their commands are not SCPI; their errors are."""

from collections.abc import Sequence
from typing import Annotated, ClassVar, Literal

import numpy as np
from pydantic import Field

from photonctl.core.arrays import Reals
from photonctl.core.clock import Clock
from photonctl.core.spec import Number
from photonctl.instruments.driver import Caution, exchange
from photonctl.instruments.faults import LinkError, OverloadError
from photonctl.instruments.instrument_specs import InstrumentSpec
from photonctl.instruments.kinds import PowerMeter
from photonctl.instruments.panel import Setting, Settings
from photonctl.instruments.scpi import ScpiDriver
from photonctl.instruments.transport import Framing, Transport
from photonctl.instruments.wire.link import parse, quoted

_SLOTS = 5
_MOST_PORTS = 4
_PORTS = {"211": 4, "212": 2, "215": 4, "217": 4}
"""Of each optical module. The 213 measures currents."""
_TOP_DBM = 10.0
_RANGE_STEP_DB = 10.0
_WITHOUT_RANGES = "215"
_TOP_WITHOUT_RANGES_DBM = 5.0
_READING = r"[+-]?\d{1,3}\.\d{3}"


class MpmSpec(InstrumentSpec):
    """A Santec MPM-210H or MPM-220. A channel is 10 × slot + port: 1 to 4 in slot 0, 11 to 14 in slot 1."""

    driver: Literal["santec-mpm"]
    """Selects this driver."""
    wavelength_nm: Annotated[Number, Field(ge=1250, le=1630)] = 1550.0
    """For its responsivity."""
    averaging_s: Annotated[Number, Field(ge=1e-5, le=10)] = 0.005
    """Time that one reading of one module takes."""
    range_dbm: Annotated[Number, Field(ge=-30, le=10, multiple_of=10)] | None = None
    """10, 0, -10, -20 or -30; null lets it choose. An MPM-215 has no ranges, and ignores this."""


class SantecMpm(ScpiDriver[MpmSpec], PowerMeter[MpmSpec]):
    # Sources differ on whether an LF follows the CR.
    framing: ClassVar[Framing] = Framing(command_end=b"\r\n", reply_end=b"\r")
    identity_pattern = r"^SANTEC, *MPM-2(10H?|20) *,"
    error_query = "ERR?"

    def __init__(self, name: str, spec: MpmSpec, transport: Transport, clock: Clock) -> None:
        super().__init__(name, spec, transport, clock)
        self._ports = [_MOST_PORTS] * _SLOTS
        self._has_ranges = True

    def preamble(self) -> tuple[str, ...]:
        return ("ECHO 0",) if self.link.transport.is_serial else ()

    def configure(self) -> None:
        # While it logs, it refuses every setting.
        self.link.send("STOP")
        super().configure()
        filled = parse(",".join(["([01])"] * _SLOTS), self.link.ask("IDIS?")).groups()
        models = [self._model_in(slot) if flag == "1" else "" for slot, flag in enumerate(filled)]
        self._ports = [_PORTS.get(model, 0) for model in models]
        # The vendor's programs allow no other kind of module beside a 215.
        self._has_ranges = _WITHOUT_RANGES not in models
        spec = self.spec
        with self.changing_settings():
            # Only the layout in dBm is documented, and its three decimals are 0.02 % at any level.
            self.command("UNIT 0", f"WAV {spec.wavelength_nm:.3f}", f"AVG {1e3 * spec.averaging_s:.2f}")
            if spec.range_dbm is None or not self._has_ranges:
                self.command("AUTO 1")
            else:
                self.command("AUTO 0", f"LEV {1 + round((_TOP_DBM - spec.range_dbm) / _RANGE_STEP_DB)}")

    def read_settings(self) -> Settings:
        return {
            Setting("unit"): "mW" if self.link.ask_flag("UNIT?") else "dBm",
            Setting("wavelength"): f"{self.link.ask_number('WAV?'):g} nm",
            Setting("averaging time"): f"{self.link.ask_number('AVG?'):g} ms",
            Setting("range"): self._read_range(),
        }

    def cautions(self) -> list[Caution]:
        is_ignored = self.spec.range_dbm is not None and not self._has_ranges
        return [Caution("an MPM-215 has no ranges", "take range_dbm out")] if is_ignored else []

    def check_channel(self, channel: int) -> None:
        slot, port = divmod(channel, 10)
        if slot >= _SLOTS or not 1 <= port <= _MOST_PORTS:
            raise ValueError("a channel is 10 × slot + port, with slots from 0 to 4 and ports from 1 to 4")
        if port > self._ports[slot]:
            raise ValueError(f"slot {slot} has {self._ports[slot] or 'no'} optical ports")

    @exchange
    def read_watts(self, channels: Sequence[int]) -> Reals:
        """One module after another, so not at one instant."""
        modules = {slot: self._read_dbm(slot) for slot in sorted({channel // 10 for channel in channels})}
        self.check_errors("READ?")
        dbm = np.array([modules[channel // 10][channel % 10 - 1] for channel in channels])
        # No mark of an overload is documented, so the top of the range counts as one.
        if dbm.max() >= self._top_dbm():
            worst = channels[int(dbm.argmax())]
            problem = f"overload on channel {worst}: lower the laser's power, or raise range_dbm"
            raise OverloadError(self.name, f"READ? {worst // 10}", problem)
        return np.asarray(1e-3 * 10 ** (dbm / 10))

    def _top_dbm(self) -> float:
        if not self._has_ranges:
            return _TOP_WITHOUT_RANGES_DBM
        return _TOP_DBM if self.spec.range_dbm is None else self.spec.range_dbm

    def _read_range(self) -> str:
        if self.link.ask_flag("AUTO?"):
            return "automatic"
        if not self._has_ranges:
            return "manual"
        return f"{_TOP_DBM - _RANGE_STEP_DB * (self.link.ask_integer('LEV?') - 1):g} dBm"

    def _model_in(self, slot: int) -> str:
        return parse(r"[ -~]*, *MPM-(\d{3}) *,[ -~]*", self.link.ask(f"MMVER? {slot}"))[1]

    def _read_dbm(self, slot: int) -> list[float]:
        reply = self.link.ask(f"READ? {slot}", self.spec.averaging_s)
        fields = reply.split(",")
        # Whether a module with two ports gives two fields or four is not known.
        if len(fields) not in (self._ports[slot], _MOST_PORTS):
            raise LinkError(f"garbled reply {quoted(reply)}: {len(fields)} readings, not {self._ports[slot]}")
        return [float(parse(_READING, field.strip(" "))[0]) for field in fields[: self._ports[slot]]]


DRIVERS = {"santec-mpm": (MpmSpec, SantecMpm)}
