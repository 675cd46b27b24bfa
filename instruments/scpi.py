"""What SCPI instruments share: the error queue."""

from typing import ClassVar

from photonctl.core import deferred_log
from photonctl.instruments.driver import Driver, SpecT
from photonctl.instruments.faults import LinkError
from photonctl.instruments.wire.link import parse, quoted

OVERLOAD = 1e20
"""SCPI marks an overload with 9.9E+37, which reads as an ordinary number."""
_MOST_ERRORS = 64


class ScpiDriver(Driver[SpecT]):
    error_query = "SYST:ERR?"
    harmless_errors: ClassVar[frozenset[int]] = frozenset()
    _unreported: tuple[str, ...] = ()

    def configure(self) -> None:
        """Empty the queue, so that an old entry is not blamed on a new command."""
        errors = self.take_errors()
        # A broken exchange leaves command, execution and query errors. The rest are the device's own.
        faults = [text for code, text in errors if code > 0 or (-400 < code <= -300 and code != -350)]
        if self.identity is not None:
            # Raised after the next command, not here: that command may be the one that makes it safe.
            self._unreported += tuple(faults)
        for _, text in errors:
            deferred_log.info("old_error_cleared", instrument=self.name, error=text)

    def command(self, *commands: str) -> None:
        """Send, and raise if the instrument refused any of them."""
        for command in commands:
            self.link.send(command)
        self.check_errors("; ".join(commands))

    def command_if_known(self, command: str) -> None:
        """For a setting that only some models have: a refusal is logged, and is no fault."""
        self.link.send(command)
        for _, text in self.take_errors():
            deferred_log.info("optional_command_refused", instrument=self.name, command=command, error=text)

    def check_errors(self, command: str) -> None:
        try:
            errors = [text for code, text in self.take_errors() if code not in self.harmless_errors]
        except LinkError:
            self.link.command = f"{command}; {self.error_query}"
            raise
        errors = [*self._unreported, *errors]
        self._unreported = ()
        if errors:
            raise self.refusal(f"it reports {', '.join(errors)}", command)

    def take_errors(self) -> list[tuple[int, str]]:
        errors: list[tuple[int, str]] = []
        while len(errors) < _MOST_ERRORS:
            reply = self.link.ask(self.error_query)
            # Only the code has one layout on all instruments. Readings, which start alike, have a point.
            code = int(parse(r"([+-]?\d{1,5}) *(?:,[ -~]*)?", reply)[1])
            if code == 0:
                return errors
            errors.append((code, quoted(reply)))
        raise self.refusal(f"its error queue does not empty; the last entry is {errors[-1][1]}")
