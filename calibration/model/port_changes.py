"""Which ports have become brighter or dimmer since the fit, from one measured matrix.

With the model's own port gains divided out, the power through a port hardly depends on the heaters. So the
ratio of the measured sum to the predicted one is that port's change, even on a chip that has drifted. The
port that stands out most is taken out, and the rest are looked at again.
"""

import math
from collections.abc import Sequence
from typing import Literal, NamedTuple, TypeAlias

import numpy as np

from photonctl.calibration.measuring.powers import as_powers
from photonctl.calibration.model.chip_model import ChipModel
from photonctl.core.arrays import Flags, Readouts, Reals

Port: TypeAlias = tuple[Literal["output", "input"], int]
NOTABLE_DB = 1.0
"""Fibres creep by tenths of a decibel in a day."""
DARK_DB = -60.0
"""Stands for no light at all."""
_SIGMAS = 3.0
_LEAST_SHARE = 0.02
"""Of the mean port's power: a port that should have less says nothing of its level."""
_ONE_PATH = 0.9
"""If an input and an output share this much of their light, a change may be at either."""
_LEVELLED_FROM = 3
"""Levelling a port with fewer entries would hide what the model misses there."""
_LEVELLING_ROUNDS = 5
_DB_PER_NEPER = 10 / math.log(10)


class PortChange(NamedTuple):
    ports: tuple[Port, ...]
    """One; or two that cannot be told apart at this setting; or none, for all of them together."""
    change_db: float


def port_changes(
    model: ChipModel, drives: Reals, measured: Readouts, inputs: Sequence[int], outputs: Sequence[int]
) -> list[PortChange]:
    """`measured` is [output, input], of fields or powers. Only those `inputs` and `outputs` were read."""
    block = np.ix_(outputs, inputs)
    gains = np.exp(2 * np.add.outer(model.output_log_gain, model.input_log_gain))[block]
    found = as_powers(measured)[block] / gains
    predicted = as_powers(model.predict(drives))[block] / gains
    # [port, output, input]: the entries that pass through each port.
    through = np.array([row == place for row in np.indices(found.shape) for place in range(row.max() + 1)])
    names: list[Port] = [*(("output", port) for port in outputs), *(("input", port) for port in inputs)]
    kept = np.ones(found.shape, dtype=np.bool_)
    least_miss = float(np.nan_to_num(model.held_out_error))
    changed: list[int] = []
    while len(changed) < len(names) // 2:
        levels_db = _levels_db(found, predicted, through & kept)
        away_db = np.abs(levels_db - np.nanmedian(levels_db))
        worst = int(np.nanargmax(away_db))
        rest = kept & ~through[worst]
        if np.isnan(rest_db := _levels_db(found, predicted, rest[None])[0]):
            break
        miss = max(_amplitude_miss(found * rest, predicted * rest), least_miss)
        if abs(levels_db[worst] - rest_db) < NOTABLE_DB + _scatter_db(predicted, through[worst] & kept, miss):
            break
        changed.append(worst)
        kept = rest
    common_db = float(_levels_db(found, predicted, kept[None])[0])
    result = []
    for port in changed:
        others = through[[one for one in changed if one != port]].any(axis=0)
        own = through[port] & ~others
        level_db = _levels_db(found, predicted, np.array([own, through[port]]))
        change_db = float(level_db[~np.isnan(level_db)][0]) - common_db
        result.append(PortChange(tuple(names[one] for one in _alike(port, predicted, through)), change_db))
    miss = max(_amplitude_miss(found * kept, predicted * kept), least_miss)
    if abs(common_db) > NOTABLE_DB + _scatter_db(predicted, kept, miss):
        result.append(PortChange((), common_db))
    return result


def _levels_db(found: Reals, predicted: Reals, entries: Flags) -> Reals:
    """10 log Σ found / Σ predicted, over each set of entries. NaN for one that should have no light."""
    wanted = (predicted * entries).sum(axis=(1, 2))
    lit = wanted > _LEAST_SHARE * predicted.sum() / max(predicted.shape)
    ratio = (found * entries).sum(axis=(1, 2)) / np.where(lit, wanted, np.nan)
    return np.asarray(10 * np.log10(np.maximum(ratio, 10 ** (DARK_DB / 10))))


def _amplitude_miss(found: Reals, predicted: Reals) -> float:
    """‖√found − √predicted‖ / ‖√predicted‖, with the ports levelled."""
    found = found.clip(min=0)
    axes = [axis for axis in (0, 1) if found.shape[axis] >= _LEVELLED_FROM]
    for axis in (None, *axes * _LEVELLING_ROUNDS):
        total = np.maximum(found.sum(axis=axis, keepdims=True), 1e-300)
        found = found / total * predicted.sum(axis=axis, keepdims=True)
    return float(np.linalg.norm(np.sqrt(found) - np.sqrt(predicted)) / math.sqrt(predicted.sum()))


def _scatter_db(predicted: Reals, entries: Flags, miss: float) -> float:
    """An error ε on each amplitude moves a sum S of powers by 2ε√S."""
    error = miss * math.sqrt(predicted.mean())
    return _SIGMAS * _DB_PER_NEPER * 2 * error / math.sqrt(predicted[entries].sum())


def _alike(port: int, predicted: Reals, through: Flags) -> list[int]:
    totals = (predicted * through).sum(axis=(1, 2))
    shared = (predicted * through * through[port]).sum(axis=(1, 2))
    return [int(one) for one in np.flatnonzero(shared >= _ONE_PATH * np.maximum(totals, totals[port]))]
