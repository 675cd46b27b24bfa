"""An instrument's settings that a person can reach: as they were found, and as this program left them."""

from collections.abc import Mapping
from typing import NamedTuple, TypeAlias


class Setting(NamedTuple):
    name: str
    """As it stands in a sentence, such as `wavelength`."""
    channel: int | None = None


Settings: TypeAlias = Mapping[Setting, str]
"""Each value as a person would read it, such as `1550 nm`. Two that read alike are the same."""


class Change(NamedTuple):
    setting: Setting
    earlier: str
    """As this program had left it; or as it was found, the first time."""
    found: str
    now: str

    @property
    def by_another(self) -> bool:
        """Whether a person, or another program, changed it."""
        return self.found != self.earlier


class Panel:
    """It does no I/O. Its driver uses it while holding the instrument."""

    def __init__(self) -> None:
        self._left: dict[Setting, str] = {}
        self._found: dict[Setting, str] = {}
        self._changes: list[Change] = []

    @property
    def is_empty(self) -> bool:
        return not self._left

    def left(self, setting: Setting) -> str | None:
        return self._left.get(setting)

    def is_as_left(self, settings: Settings) -> bool:
        return all(self._left.get(setting, value) == value for setting, value in settings.items())

    def note_found(self, settings: Settings) -> None:
        """Before they are changed. An exchange that is repeated finds its own work, so the first counts."""
        self._found = {**settings, **self._found}

    def note_set(self, settings: Settings) -> None:
        """After they were changed. Whatever differs from what was found, or had been left, is a change."""
        for setting, now in settings.items():
            found = self._found.pop(setting, now)
            earlier = self._left.get(setting, found)
            if not earlier == found == now:
                self._changes.append(Change(setting, earlier, found, now))
        self._left.update(settings)

    def note_moved(self, settings: Settings) -> None:
        """As `note_set` for the work itself, such as a switch's move. Only another's change is told."""
        for setting, now in settings.items():
            earlier = self._left.get(setting, now)
            if (found := self._found.pop(setting, earlier)) != earlier:
                self._changes.append(Change(setting, earlier, found, now))
        self._left.update(settings)

    def take_changes(self) -> list[Change]:
        changes, self._changes = self._changes, []
        return changes


def on_or_off(flag: bool) -> str:
    return "on" if flag else "off"


def in_words(changes: list[Change]) -> str:
    """Channels that changed alike are named together."""
    channels: dict[Change, list[int]] = {}
    for change in changes:
        listed = channels.setdefault(change._replace(setting=Setting(change.setting.name)), [])
        if (channel := change.setting.channel) is not None and channel not in listed:
            listed.append(channel)
    return "; ".join(_sentence(change, listed) for change, listed in channels.items())


def _sentence(change: Change, channels: list[int]) -> str:
    subject = f"the {change.setting.name}"
    if channels:
        subject += f" of channel{'s' * (len(channels) > 1)} {', '.join(map(str, channels))}"
    if not change.by_another:
        return f"{subject} was {change.found}, and was set to {change.now}"
    outcome = {change.earlier: "set back", change.found: "left so"}.get(change.now, f"set to {change.now}")
    return f"{subject} had been changed from {change.earlier} to {change.found}, and was {outcome}"
