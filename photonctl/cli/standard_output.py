"""Standard output that a reader who has gone away cannot turn into a failure."""

import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager, redirect_stdout, suppress
from typing import Any, TextIO, cast

from photonctl.core.errors import InputError
from photonctl.core.streams import NO_READER


class _Forgiving:
    def __init__(self, stream: TextIO) -> None:
        self._stream = stream
        self.failure: OSError | None = None

    def __getattr__(self, name: str) -> Any:
        return getattr(self._stream, name)

    def write(self, text: str) -> int:
        with self._forgiving():
            self._stream.write(text)
        return len(text)

    def flush(self) -> None:
        with self._forgiving():
            self._stream.flush()

    @contextmanager
    def _forgiving(self) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            self.failure = self.failure or error
            # Or the interpreter would fail on what is left in the buffer, and change the exit status.
            with suppress(OSError, ValueError), open(os.devnull, "wb") as nowhere:
                os.dup2(nowhere.fileno(), self._stream.fileno())


@contextmanager
def forgiving_output() -> Iterator[None]:
    """The verb ends as it would have. Only a result that a full disk has lost turns success into failure."""
    if sys.stdout is None:
        yield
        return
    output = _Forgiving(sys.stdout)
    try:
        with redirect_stdout(cast(TextIO, output)):
            yield
    except SystemExit as ending:
        output.flush()
        if not ending.code and output.failure and output.failure.errno not in NO_READER:
            raise InputError(
                f"the work is done, but its result cannot be printed: {output.failure}"
            ) from None
        raise
