"""How long `check` found the bench's moves to take, kept beside the store for the next survey."""

import json
import math
from dataclasses import asdict, replace
from pathlib import Path

import structlog

from photonctl.calibration.measuring.moves import Moves
from photonctl.runs.export import write_whole

_FORMAT = 1
_log = structlog.get_logger()


def save_timings(folder: Path, chip_key: str, moves: Moves) -> None:
    write_whole(_path(folder, chip_key), json.dumps({"format": _FORMAT, **asdict(moves)}).encode())


def with_timings(stated: Moves, folder: Path, chip_key: str) -> Moves:
    """The bench says which moves it has. Timings only order a survey, so a damaged file stops nothing."""
    path = _path(folder, chip_key)
    try:
        saved = json.loads(path.read_bytes())
        names = ["setting_s", "input_s"]
        if stated.output_s is not None and saved["output_s"] is not None:
            names.append("output_s")
        times_s = {name: float(saved[name]) for name in names}
        if saved["format"] != _FORMAT or not all(0 <= time_s < math.inf for time_s in times_s.values()):
            raise ValueError("not timings that this version wrote")
    except FileNotFoundError:
        return stated
    except (OSError, ValueError, KeyError, TypeError) as error:
        _log.warning("timings_passed_over", file=str(path), reason=str(error))
        return stated
    return replace(
        stated,
        setting_s=times_s["setting_s"],
        input_s=times_s["input_s"],
        output_s=times_s.get("output_s", stated.output_s),
    )


def _path(folder: Path, chip_key: str) -> Path:
    return folder / f"timings-{chip_key}.json"
