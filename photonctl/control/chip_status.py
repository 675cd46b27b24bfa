"""What is on a chip that no daemon serves. Nothing moves."""

from typing import Any

from photonctl.control.session import Session
from photonctl.control.trust import ModelTrust
from photonctl.core.errors import HardwareError


def chip_status(session: Session) -> dict[str, Any]:
    """As JSON values. What the bench cannot be asked is None, and `problem` says why."""
    status: dict[str, Any] = {
        "chip_name": session.chip.name,
        "heaters": "unknown",
        **dict.fromkeys(("run_id", "target_label", "error", "predicted", "power_mw", "on_since", "notice")),
        "temperature_c": None,
        "problem": None,
        "model": ModelTrust(session).summary(),
    }
    try:
        if session.own_bench and session.file.bench is None:
            raise HardwareError("the chip's file has no `bench:` section")
        status |= _setting(session)
        status["temperature_c"] = session.bench().read_celsius()
        session.bench().check_interlock()
    except HardwareError as error:
        status["problem"] = str(error)
    return status


def _setting(session: Session) -> dict[str, Any]:
    found = session.look()
    if found.drives is None:
        return {"heaters": "unknown" if session.bench().present_drives() is None else "off"}
    facts = {
        "heaters": "on",
        "power_mw": float(session.limits.power_mw(found.drives).sum()),
        "on_since": session.on_since(found.run),
        "notice": found.notice,
    }
    if (run := found.run) is None:
        return facts
    return facts | {
        "run_id": run.id,
        "target_label": run.target_label,
        "error": run.error,
        "predicted": run.predicted,
    }
