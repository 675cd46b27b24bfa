"""The one table of the kinds of run, for the store, the daemon and the reports."""

from functools import cache
from typing import NamedTuple

from photonctl.control import verbs
from photonctl.core.discovery import gather


class RunKind(NamedTuple):
    title: str
    moves_heaters: bool
    sets_chip: bool
    """Whether it leaves drives of its own on, which `restore` can put back."""
    needs_light: bool = True
    """If not, it opens only the heaters' DACs and the thermometer, until it calls `require_light`."""


@cache
def run_kinds() -> dict[str, RunKind]:
    return gather(verbs, "RUN_KINDS")


def setting_kinds() -> list[str]:
    return [name for name, kind in run_kinds().items() if kind.sets_chip]
