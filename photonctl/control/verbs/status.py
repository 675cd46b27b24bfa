"""`status`: what is on a chip that no daemon serves. Nothing moves."""

from typing import Any

from photonctl.control.conditions import read_conditions
from photonctl.control.found_setting import Found
from photonctl.control.session import Session
from photonctl.core.errors import HardwareError


def status(session: Session) -> dict[str, Any]:
    """As JSON values. What the bench cannot be asked is None, and `problem` says why."""
    facts: dict[str, Any] = {
        "chip_name": session.chip.name,
        "heaters": "unknown",
        **dict.fromkeys(("run_id", "target_label", "error", "predicted", "power_mw", "on_since", "notice")),
        "temperature_c": None,
        "problem": None,
        "bench_offers": None,
        "bench_warnings": session.bench.warnings,
    }
    try:
        if not session.bench.exists:
            raise HardwareError("the chip's file has no `bench:` section")
        facts["bench_offers"] = session.bench.open().offers.names()
        facts |= _setting(session)
        facts["temperature_c"] = session.bench.open().read_celsius()
        session.models.trust.see(read_conditions(session.bench))
        session.bench.open().check_interlock()
    except HardwareError as error:
        facts["problem"] = str(error)
    return facts | {"model": session.models.trust.summary()}


def _setting(session: Session) -> dict[str, Any]:
    found = session.bench.look()
    if (playing := session.turns.open_run) and found.drives is not None:
        found = Found(playing.run.drives, playing.run)
    notice = session.bench.surprise(found) or found.notice
    if found.drives is None:
        return {"heaters": "unknown" if session.bench.present_drives() is None else "off", "notice": notice}
    facts = {
        "heaters": "on",
        "power_mw": float(session.limits.power_mw(found.drives).sum()),
        "on_since": session.bench.on_since(found.run),
        "notice": notice,
    }
    if (run := found.run) is None:
        return facts
    return facts | {
        "run_id": run.id,
        "target_label": run.target_label,
        "error": run.error,
        "predicted": run.predicted,
    }
