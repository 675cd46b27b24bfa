"""The base of every driver: one lock, the handshake, and the retry of an exchange."""

import re
import threading
import time
from abc import ABC
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from functools import wraps
from typing import Any, ClassVar, Concatenate, Generic, NamedTuple, ParamSpec, TypeVar

from photonctl.core import deferred_log
from photonctl.core.clock import Clock
from photonctl.core.errors import InstrumentError
from photonctl.core.spec import Spec
from photonctl.instruments.faults import LinkError, UnreachableError
from photonctl.instruments.instrument_specs import InstrumentSpec
from photonctl.instruments.panel import Panel, Settings
from photonctl.instruments.transport import Framing, Transport
from photonctl.instruments.wire.link import Link, quoted

SpecT = TypeVar("SpecT", bound=InstrumentSpec)
_DriverT = TypeVar("_DriverT", bound="Driver[Any]")
_Arguments = ParamSpec("_Arguments")
_Result = TypeVar("_Result")
_RECONNECT_PAUSE_S = 0.5
_BLIND_PAUSE_S = 0.02
"""Between commands whose replies are not awaited, so that a small input buffer keeps up."""


class Caution(NamedTuple):
    text: str
    advice: str


def exchange(
    method: Callable[Concatenate[_DriverT, _Arguments], _Result],
) -> Callable[Concatenate[_DriverT, _Arguments], _Result]:
    """Run a driver's method as one exchange. It is repeated whole after a `LinkError`.

    So it must be safe to repeat: absolute settings and queries are, a relative step is not.
    """

    @wraps(method)
    def exchanging(
        driver: _DriverT, /, *arguments: _Arguments.args, **keywords: _Arguments.kwargs
    ) -> _Result:
        return driver.talk(lambda: method(driver, *arguments, **keywords))

    return exchanging


class Driver(ABC, Generic[SpecT]):
    """Connects at its first exchange. Any thread may call it. Failures are `InstrumentError`s."""

    framing: ClassVar[Framing] = Framing()
    identity_query: ClassVar[str] = "*IDN?"
    """Empty for an instrument that cannot be asked."""
    identity_pattern: str
    """Found in the reply to `identity_query`, and in no other reply."""
    options_model: ClassVar[type[Spec]] = Spec
    """For a driver from another package: the model of its `options:`."""

    def __init__(self, name: str, spec: SpecT, transport: Transport, clock: Clock) -> None:
        self.name = name
        self.spec = spec
        self.clock = clock
        self.options: Any = self.options_model.model_validate(getattr(spec, "options", {}))
        self.link = Link(
            name, transport, self.framing_for(spec), spec.timeout_s, spec.quiet_s, self.take_unasked
        )
        self.identity: str | None = None
        """None until it has been connected."""
        self.panel = Panel()
        self.after_reconnect: Callable[[], None] = lambda: None
        self._lock = threading.RLock()
        self._in_step = self._talking = self._closed = self._is_stranger = False
        self._wrong_identity: str | None = None

    @classmethod
    def framing_for(cls, spec: SpecT) -> Framing:
        """For an instrument whose line ends are in the YAML."""
        return cls.framing

    def preamble(self) -> tuple[str, ...]:
        """Commands without which the instrument may not answer at all."""
        return ()

    def describe(self, reply: str) -> str:
        """The identity, given the reply to `identity_query`."""
        return reply

    def configure(self) -> None:
        """Called after every handshake, within an exchange. It must not move an output."""

    def read_settings(self) -> Settings:
        """Those that a person may touch, as the instrument tells them. Called within an exchange."""
        return {}

    def restore_settings(self) -> None:
        """Called when `read_settings` no longer gives what this program left."""
        self.talk(self.configure)

    def cautions(self) -> list[Caution]:
        """What `check` should warn of, once it has been connected. Does no I/O."""
        return []

    def take_unasked(self, line: str) -> bool:
        """True for a line that is no reply, and that the driver has dealt with."""
        return False

    def check_channel(self, channel: int) -> None:
        """Raise `ValueError` if the instrument cannot have this channel. Does no I/O."""

    def refusal(self, problem: str, command: str | None = None) -> InstrumentError:
        """The error to raise when the instrument says no. It is not retried."""
        return InstrumentError(self.name, command or self.link.command, problem)

    def connect(self) -> None:
        """Check the identity and set the instrument up, unless that has been done."""
        if not self._in_step:
            self.talk(lambda: None)

    def ping(self) -> None:
        """Ask for the identity."""
        self.talk(self._find_identity)

    def are_settings_as_left(self) -> bool:
        """It speaks only to an instrument of which some setting has been noted."""
        return self.panel.is_empty or self.talk(lambda: self.panel.is_as_left(self.read_settings()))

    @contextmanager
    def changing_settings(self) -> Iterator[None]:
        """Within an exchange, around commands that change settings, so that the user is told."""
        self.panel.note_found(self.read_settings())
        yield
        self.panel.note_set(self.read_settings())

    def close(self) -> None:
        """Outputs stay as they are. No exchange opens the link again."""
        self._closed = True
        locked = self._lock.acquire(timeout=self.spec.timeout_s)
        try:
            self._in_step = False
            self.link.transport.close()
        finally:
            if locked:
                self._lock.release()

    @contextmanager
    def held(self) -> Iterator[None]:
        """Keep other threads off the instrument, over several exchanges."""
        patience_s = 10 + 3 * (self.spec.retries + 1) * self.spec.timeout_s
        with deferred_log.deferring():
            if not self._lock.acquire(timeout=patience_s):
                raise UnreachableError(self.name, self.link.command, f"still not done after {patience_s:g} s")
            try:
                yield
            finally:
                self._lock.release()

    @contextmanager
    def or_blindly(self, commands: Sequence[str | bytes]) -> Iterator[None]:
        """For making safe. An instrument whose replies fail may still listen, so it then gets `commands`."""
        with deferred_log.deferring():
            try:
                yield
            except UnreachableError as failure:
                if not commands or self._closed or self._is_stranger:
                    raise
                try:
                    self._send_blindly(commands)
                except (LinkError, UnreachableError):
                    raise failure from None
                problem = f"{failure.problem}; it was told to turn off, but has not confirmed it"
                raise UnreachableError(self.name, failure.command, problem) from None

    def _send_blindly(self, commands: Sequence[str | bytes]) -> None:
        with self.held():
            self._in_step = False
            self.link.transport.renew()
            for command in commands:
                if isinstance(command, str):
                    self.link.send(command)
                else:
                    self.link.send_bytes(command, "turn off")
                self.clock.sleep(_BLIND_PAUSE_S)

    def talk(self, work: Callable[[], _Result]) -> _Result:
        with self.held():
            if self._talking:
                return work()
            try:
                self._talking = True
                return self._talk_with_retries(work)
            finally:
                self._talking = False

    def _talk_with_retries(self, work: Callable[[], _Result]) -> _Result:
        failures: list[tuple[str, str]] = []
        while True:
            if self._closed:
                raise UnreachableError(self.name, self.link.command, "the bench has been closed")
            reconnecting = self.identity is not None
            try:
                self._get_in_step()
                reconnecting = False
                # It stays out of step if anything, Ctrl-C too, leaves a reply unread.
                self._in_step = False
                result = work()
                self._in_step = True
                return result
            except LinkError as error:
                failures.append((self.link.command, str(error)))
                if len(failures) > self.spec.retries:
                    raise UnreachableError(self.name, failures[0][0], _summary(failures)) from error
                deferred_log.info(
                    "exchange_repeated", instrument=self.name, command=failures[-1][0], why=str(error)
                )
                if reconnecting:
                    # A USB adapter that was knocked is gone for a moment, which would use up every try.
                    self.clock.sleep(min(self.spec.timeout_s / 2, _RECONNECT_PAUSE_S))

    def _get_in_step(self) -> None:
        if self._in_step:
            try:
                return self.link.require_silence()
            except LinkError as error:
                self._in_step = False
                deferred_log.info("link_out_of_step", instrument=self.name, why=str(error))
        self.link.command = self.identity_query
        self.link.transport.renew()
        self.link.discard_input()
        for command in self.preamble():
            self.link.send(command)
        reply = self._find_identity()
        # That may have been the answer to an earlier try, with this one's still to come.
        self.link.discard_input()
        identity = self.describe(reply)
        if self.spec.identity is not None and self.spec.identity.lower() not in identity.lower():
            self._note_wrong_identity(identity)
            raise LinkError(f"it is {quoted(identity)}, but its `identity` is {quoted(self.spec.identity)}")
        self._is_stranger = False
        self._wrong_identity = None
        self.configure()
        earlier, self.identity = self.identity, identity
        if earlier is not None:
            self.after_reconnect()

    def _find_identity(self) -> str:
        """Whatever comes before the answer is left over from earlier commands, or is a greeting."""
        if not self.identity_query:
            return ""
        deadline_s = time.monotonic() + 2 * self.spec.timeout_s
        reply = self.link.ask(self.identity_query)
        while not re.search(self.identity_pattern, reply, re.IGNORECASE | re.ASCII):
            wrong = LinkError(f"{quoted(reply)} is not the identity that driver '{self.spec.driver}' expects")
            if time.monotonic() > deadline_s:
                raise wrong
            try:
                reply = self.link.read_line()
            except LinkError:
                if self.identity is None:
                    self._note_wrong_identity(reply)
                raise wrong from None
        return reply

    def _note_wrong_identity(self, text: str) -> None:
        """Noise is never the same twice. What is, is another instrument, and gets no command of ours."""
        repeated = text == self._wrong_identity
        self._is_stranger |= repeated and text.isascii() and text.isprintable()
        self._wrong_identity = text


def _summary(failures: list[tuple[str, str]]) -> str:
    first = failures[0]
    last = failures[-1]
    if len(failures) == 1:
        return first[1]
    ending = "" if last[0] == first[0] else f"; the last time, {last[0]!r}: {last[1]}"
    return f"{first[1]} (tried {len(failures)} times{ending})"
