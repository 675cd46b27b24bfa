"""The verbs that `Controller` carries out in this process, and `Client` through a daemon."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any, Protocol

if TYPE_CHECKING:
    from collections.abc import Sequence

    from photonctl.core.arrays import Readouts
    from photonctl.runs.run import Run
    from photonctl.targets import TargetLike


class Verbs(Protocol):
    """Code that is written against these works with either. `Controller` describes each in full."""

    def characterize(self, resume: bool = False, max_reads: int | None = None) -> Run:
        """Survey the chip and fit its model."""

    def refit(self, run_id: int) -> Run:
        """Fit a stored survey again."""

    def update_model(self) -> Run:
        """Follow drift."""

    def calibrate(self, target: TargetLike, method: str = "ratio", resume: bool = False) -> Run:
        """Set the chip from live measurements."""

    def program(
        self,
        target: TargetLike | Sequence[TargetLike],
        refine: int = 0,
        inputs: Sequence[int] | None = None,
        outputs: Sequence[int] | None = None,
        embed: bool = False,
    ) -> Any:
        """Set the chip from its model. Gives a `Run`, or a list of them for a stack of targets."""

    def measure(self) -> Readouts:
        """The chip's matrix as the receiver sees it."""

    def verify(self, target: TargetLike | None = None) -> Run:
        """`measure` as a run, scored against a target."""

    def restore(self, run_id: int | None = None) -> Run:
        """Put back the drives of a stored run."""

    def correct(self) -> Run:
        """Bring a drifted chip back to its target."""

    def reject(self, run_id: int, reason: str) -> None:
        """Keep `restore` from taking a run for the last good one."""

    def light(self, port: int | None) -> None:
        """Light one input, or none."""

    def status(self) -> dict[str, Any]:
        """What is on the chip, its temperature and the model's age. A daemon tells of itself too."""

    def off(self) -> None:
        """Turn the heaters and the light off."""

    def close(self) -> None:
        """Let go of the chip, which stays as it is."""
