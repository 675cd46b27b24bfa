"""The result of a check."""

from dataclasses import asdict, dataclass, field
from typing import Any, Literal, TypeAlias

Level: TypeAlias = Literal["ok", "warning", "fault"]


@dataclass(frozen=True)
class Finding:
    level: Level
    subject: str
    text: str
    advice: str = ""
    """What to mend."""


@dataclass
class Checkup:
    chip: str
    simulated: bool
    findings: list[Finding] = field(default_factory=list)
    figures: dict[str, Any] = field(default_factory=dict)
    """The numbers behind the findings, as JSON."""
    left: Literal["off", "programmed", "unknown"] = "unknown"

    def add(self, level: Level, subject: str, text: str, advice: str = "") -> None:
        self.findings.append(Finding(level, subject, text, advice))

    def count(self, level: Level) -> int:
        return sum(finding.level == level for finding in self.findings)

    def summary(self) -> dict[str, Any]:
        return {
            "ok": not self.count("fault"),
            "chip": self.chip,
            "simulated": self.simulated,
            "left": self.left,
            "findings": [asdict(finding) for finding in self.findings],
            **self.figures,
        }
