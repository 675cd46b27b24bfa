"""The user's loop over a sequence, and how it was left. A `Player` sets the steps, here or by a daemon."""

import sys
from collections.abc import Iterator, Mapping
from contextlib import AbstractContextManager, ExitStack
from types import FrameType, TracebackType
from typing import NamedTuple, Protocol, Self

from photonctl.core import unwinding
from photonctl.core.arrays import Reals
from photonctl.core.errors import InputError
from photonctl.runs.run import Run


class Step(NamedTuple):
    index: int  # type: ignore[assignment]
    drives: Reals
    planned: Run | None
    """The run from `plan` that gave the drives, with its target and its predicted matrix."""


class Player(Protocol):
    run: Run

    @property
    def drives(self) -> Reals:
        """As [step, heater]."""

    @property
    def planned(self) -> Mapping[int, Run]: ...

    @property
    def played(self) -> int | None:
        """How many steps have been set. None until the first is asked for."""

    def set_step(self, index: int, loop: FrameType | None) -> None:
        """Returns once it has settled. `loop` is the user's frame that asks for it."""

    def finish(self) -> None:
        """After the last step. Raises what went wrong while the user's own code ran."""

    def drop(self, failure: BaseException | None) -> None:
        """The loop was left early. It cannot raise, so what goes wrong is left for the next verb to raise."""

    def users_block(self) -> AbstractContextManager[None]: ...

    def raise_untold(self) -> None: ...


class Steps:
    """Settings that have passed every check. Nothing moves until the first is asked for. It plays once."""

    def __init__(self, player: Player) -> None:
        self._player = player
        self._block = ExitStack()

    @property
    def run(self) -> Run:
        """Stored when the first step is set, and complete once the loop has ended."""
        return self._player.run

    def __len__(self) -> int:
        return len(self._player.drives)

    def __repr__(self) -> str:
        return f"<Steps: {self._player.played or 0} of {len(self)} played>"

    def __iter__(self) -> Iterator[Step]:
        """Each loop has a generator of its own, which is dropped the moment that the loop is left."""
        player = self._player
        if player.played is not None:
            raise InputError("this sequence has been played: call `sequence` again to repeat it")
        try:
            for index in range(len(self)):
                player.set_step(index, unwinding.loop_frame(sys._getframe().f_back))
                yield Step(index, player.drives[index], player.planned.get(index))
        except GeneratorExit:
            player.drop(unwinding.failure_unwinding(sys._getframe().f_back))
            raise
        player.finish()

    def __enter__(self) -> Self:
        """For steps that are taken by `next`, where there is no loop to leave."""
        self._block.enter_context(self._player.users_block())
        return self

    def __exit__(
        self, kind: type[BaseException] | None, failure: BaseException | None, trace: TracebackType | None
    ) -> None:
        try:
            self._player.drop(failure)
        finally:
            self._block.__exit__(kind, failure, trace)
        if failure is None:
            self._player.raise_untold()
