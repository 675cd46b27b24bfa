"""What other threads may know of the chip's model, and how the bench differs from its conditions."""

import numpy as np
import structlog

from photonctl.calibration.model.chip_model import ChipModel
from photonctl.control.conditions import read_conditions
from photonctl.control.model import Model
from photonctl.control.session import Session
from photonctl.control.verbs.use_model import present_model
from photonctl.protocol.responses import ModelStatus

_log = structlog.get_logger()


class ModelWatch:
    """The worker calls its methods, which may raise `StoreError`. Any thread may read its attributes."""

    def __init__(self, session: Session) -> None:
        self._session = session
        self.fitted: ChipModel | None = None
        self.public: Model | None = None
        self.status: ModelStatus | None = None
        self.dead_heaters: tuple[str, ...] = ()

    def compare(self) -> None:
        """Ask the bench for its conditions. It changes no setting."""
        self._session.models.trust.see(read_conditions(self._session.bench))
        self.refresh()

    def refresh(self) -> None:
        session = self._session
        model = session.models.model
        if model is not self.fitted:
            self.public = present_model(session)
            self.fitted = model
        if model is not None:
            self.dead_heaters = tuple(np.array(session.chip.heater_names)[model.dead].tolist())
        before = self.status
        summary = session.models.trust.summary()
        self.status = now = None if summary is None else ModelStatus(**summary)
        # Not at each new text, since one that holds a temperature is new at almost every poll.
        if now is not None and _gravity(now) > _gravity(before):
            _log.warning("conditions_changed", reason="; ".join(now.changes), doubt=now.doubt)


def _gravity(status: ModelStatus | None) -> int:
    return len(status.changes) + bool(status.doubt) if status and status.changes else 0
