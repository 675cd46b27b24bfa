"""The Arroyo TECSource. It is watched, and how it controls the temperature is never changed."""

from typing import ClassVar, Literal

from photonctl.instruments.driver import exchange
from photonctl.instruments.faults import LinkError
from photonctl.instruments.instrument_specs import InstrumentSpec
from photonctl.instruments.kinds import Thermometer
from photonctl.instruments.transport import Framing
from photonctl.instruments.wire.link import parse

_OUTPUT_ON = 1024
_FAULTS = {
    4: "the sensor is past its limit",
    8: "it is too hot",
    16: "it is too cold",
    32: "the sensor is shorted",
    64: "the sensor is open",
    128: "the TEC is open",
    4096: "thermal run-away",
}
_MOST_CHANGE_C = 0.5


class ArroyoSpec(InstrumentSpec):
    """An Arroyo TECSource. It is only watched: set its temperature on the panel."""

    driver: Literal["arroyo"]
    """Selects this driver."""


class Arroyo(Thermometer[ArroyoSpec]):
    framing: ClassVar[Framing] = Framing(baud=38400)
    identity_pattern = r"^Arroyo\b"

    def preamble(self) -> tuple[str, ...]:
        """Replies end in CR LF, with no echo."""
        return ("TERM 0", "TERMINAL 0")

    def configure(self) -> None:
        # Any command locks the panel, on which the temperature is set, unless REMSET is 1.
        self.link.send("REMSET 1")
        self.link.send("LOCAL")
        self._errors()

    @exchange
    def read_celsius(self) -> float:
        """Asked twice: 65.2 that has lost a character is 5.2, which would hide an over-temperature."""
        first = self.link.ask_number("TEC:T?")
        second = self.link.ask_number("TEC:T?")
        if abs(first - second) > _MOST_CHANGE_C:
            raise LinkError(f"garbled reply: {first:g} and then {second:g}")
        return second

    @exchange
    def check_condition(self) -> None:
        # *OPC? is no use here: it waits until the temperature is in tolerance.
        condition = self.link.ask_integer("TEC:COND?")
        if condition & sum(_FAULTS) or not condition & _OUTPUT_ON:
            if self.link.ask_integer("TEC:COND?") != condition:
                raise LinkError(f"garbled reply: condition {condition} was not repeated")
            faults = [text for bit, text in _FAULTS.items() if condition & bit]
            faults += [] if condition & _OUTPUT_ON else ["its output is off, so nothing cools the chip"]
            errors = self._errors()
            reported = f" (errors {errors})" if errors != "0" else ""
            raise self.refusal("; ".join(faults) + reported, "TEC:COND?")

    def _errors(self) -> str:
        """Reading clears them."""
        return parse(r"\d{1,3}(?:, *\d{3})*", self.link.ask("ERR?"))[0]


DRIVERS = {"arroyo": (ArroyoSpec, Arroyo)}
