"""`photonctl status`."""

from __future__ import annotations

from contextlib import ExitStack
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from photonctl.cli import options
from photonctl.cli.output import aligned_rows, print_json
from photonctl.cli.site import Site
from photonctl.core.errors import HardwareError
from photonctl.runs.in_words import time_in_words, trust_rows


def status(
    chip_path: options.ChipPathUnlessServed = None,
    store: options.StorePath = options.DEFAULT_STORE,
    server: options.Server = None,
    as_json: options.AsJson = False,
) -> None:
    """Say what is on the chip and since when, its temperature, and the model's age. Nothing moves."""
    site = Site(chip_path, store, server)
    if server is not None:
        with site.client(drives=False) as client:
            answer = client.status()
        show_daemon_status(answer, as_json)
        if answer["bench"]["message"]:
            raise SystemExit(HardwareError.exit_status)
        return
    facts = _read_status(site)
    if as_json:
        print_json(facts)
    else:
        print(aligned_rows(facts["chip_name"], _rows(facts)))
    if facts["problem"]:
        raise SystemExit(HardwareError.exit_status)


def show_daemon_status(answer: dict[str, Any], as_json: bool) -> None:
    bench = answer["bench"]
    hold = answer["hold"]
    lease = answer["lease"]
    # The keys that there are without a daemon stand at the top here too.
    shared = ("heaters", "on_since", "power_mw", "temperature_c", "notice")
    facts = {**answer, **{key: bench[key] for key in shared}, "problem": bench["message"]}
    if as_json:
        return print_json(facts)
    rows = _rows(facts)
    if bench["lit_input"] is not None:
        rows.append(("light", f"on input {bench['lit_input']}"))
    rows.append(("daemon", _with_reason(f"{answer['state']}, {answer['queued']} queued", answer["message"])))
    rows.append(("hold", _with_reason(hold["state"], hold["message"])))
    if lease is not None:
        rows.append(("lease", f"{lease['holder'] or 'held'}, for another {lease['remaining_s']:.0f} s"))
    print(aligned_rows(answer["chip_name"], rows))


def _read_status(site: Site) -> dict[str, Any]:
    from photonctl.control.session import Session
    from photonctl.control.verbs.status import status as chip_status
    from photonctl.runs.store import FILE_NAME, Store

    with ExitStack() as opened:
        # Asking must make no store where there is none.
        exists = (site.store / FILE_NAME).is_file()
        folder = site.store if exists else Path(opened.enter_context(TemporaryDirectory()))
        store = opened.enter_context(Store(folder, create=not exists))
        session = Session(site.chip, None, store)
        opened.callback(session.bench.disconnect)
        return chip_status(session)


def _rows(facts: dict[str, Any]) -> list[tuple[str, str]]:
    heaters = facts["heaters"]
    if heaters == "on":
        heaters += f", {facts['power_mw']:.0f} mW"
        heaters += f", since {time_in_words(facts['on_since'])}" if facts["on_since"] else ""
    rows = [("heaters", heaters)]
    if facts["run_id"] is not None and facts["target_label"] is None:
        rows.append(("setting", f"by hand, run {facts['run_id']}"))
    elif facts["run_id"] is not None:
        rows.append(("target", f"{facts['target_label']}, run {facts['run_id']}"))
    if facts["error"] is not None:
        rows.append(("error", f"{facts['error']:.4g} ({'predicted' if facts['predicted'] else 'measured'})"))
    celsius = facts["temperature_c"]
    rows.append(("temperature", "unknown" if celsius is None else f"{celsius:.2f} °C"))
    rows += trust_rows(facts["model"]) if facts["model"] else [("model", "none in this store")]
    rows += _condition_rows(facts["model"]) if facts["model"] else []
    return rows + [(key, facts[key]) for key in ("notice", "problem") if facts[key]]


def _condition_rows(model: dict[str, Any]) -> list[tuple[str, str]]:
    from photonctl.control.conditions import in_words

    doubt = model["doubt"] or ""
    rows = [("fitted at", in_words(model.get("conditions")))]
    rows += [("changed", change) for change in model.get("changes", ()) if change not in doubt]
    return [*rows, ("in doubt", doubt)] if doubt else rows


def _with_reason(state: str, reason: str | None) -> str:
    return f"{state}: {reason}" if reason else state
