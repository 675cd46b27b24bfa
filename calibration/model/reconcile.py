"""The chip's matrix, from a measurement and, for what the bench cannot show, from the model."""

from dataclasses import dataclass

import numpy as np

from photonctl.calibration.measuring.powers import as_amplitudes, as_powers, lit_columns, read_entries
from photonctl.calibration.model.chip_model import ChipModel
from photonctl.calibration.model.drift import drift_from_powers, update_offsets, with_gains_of
from photonctl.core.arrays import Complexes, Flags, Indices, Readouts, Reals


@dataclass(frozen=True, eq=False)
class Reconciled:
    matrix: Complexes
    """Between connected ports the amplitudes are as measured, and the phases too unless `powers` is given."""
    lit: Indices
    """The inputs that were read. The other columns serve only to level the outputs."""
    model: ChipModel | None = None
    """The model that filled in what was not measured, if one could."""
    powers: Reals | None = None
    """As measured, where the bench shows no phase that can be trusted."""
    drives: Reals | None = None
    """At which the model gave the phases."""
    doubt: float = 0.0
    """The error that the phases taken from the model may hide."""
    missed: Complexes | None = None
    """What the chip adds to the model's matrix, in the model's own gains and port phases."""


def reconcile(model: ChipModel | None, drives: Reals | None, measured: Readouts) -> Reconciled:
    """`measured` is from `Recorder.read_matrix`, at `drives` if those are known."""
    lit = lit_columns(measured)
    is_read = read_entries(measured)
    has_phases = np.iscomplexobj(measured) and (model is None or model.sees_phases)
    if model is None or drives is None:
        if has_phases:
            return Reconciled(_completed(measured, is_read), lit, model)
        return Reconciled(_completed(as_amplitudes(measured), is_read), lit, powers=as_powers(measured))
    predicted = model.predict(drives)
    as_read = measured
    measured = model.as_light(as_read)
    if has_phases:
        missed = (model.aligned(measured, predicted) - predicted) * is_read
        if not is_read.all(axis=0).any():
            # Light that a connected output has gained, another has lost. Else it would pass for a gain.
            predicted = update_offsets(model, drives[None], as_read[None]).predict(drives)
        return Reconciled(_filled(measured, predicted, is_read), lit, model, missed=missed)
    powers = as_powers(measured)
    drift = drift_from_powers(model, drives[None], powers[None])
    drifted = drift.model.predict(drives)
    in_model_gains = model.aligned(with_gains_of(powers, drifted), drifted)
    return Reconciled(
        _filled(model.aligned(powers, drifted), drifted, is_read),
        lit,
        model,
        as_powers(as_read),
        drives,
        doubt=float(np.hypot(model.held_out_error, drift.unseen_error)),
        missed=np.where(is_read, in_model_gains, drifted) - predicted,
    )


def _filled(measured: Complexes, predicted: Complexes, is_read: Flags) -> Complexes:
    """Where every input was lit, the connected outputs show how bright the laser is for the others too."""
    if is_read.all(axis=1).any():
        predicted = predicted * np.linalg.norm(measured) / np.linalg.norm(predicted * is_read)
    return np.where(is_read, measured, predicted)


def _completed(measured: Readouts, is_read: Flags) -> Complexes:
    """With nothing to tell the ports' gains, the rest is filled so that all of them count as equal."""
    power = as_powers(measured)
    if is_read.all() or not is_read.any():
        return np.array(measured, dtype=np.complex128)
    if not is_read.all(axis=0).any() and is_read.all(axis=1).any():
        return _completed(measured.T, is_read.T).T
    is_lit = is_read.any(axis=0)
    is_seen = is_read.any(axis=1)
    totals = power.sum(axis=0)
    if not is_seen.all():
        # Neither side is whole, so the entries that were read are taken for typical ones.
        totals = is_lit * max(len(power) * power[is_read].mean(), totals.max())
        power[~is_seen] = (totals - power.sum(axis=0)) / np.count_nonzero(~is_seen)
    shares = power[:, is_lit] / totals[is_lit]
    power[:, ~is_lit] = np.maximum(1 - shares.sum(axis=1, keepdims=True), 0.0) / np.count_nonzero(~is_lit)
    return np.where(is_read, measured, np.sqrt(power)).astype(np.complex128)
