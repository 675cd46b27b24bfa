"""The chip's matrix, from a measurement and, for what the bench cannot show, from the model."""

from dataclasses import dataclass

import numpy as np

from photonctl.calibration.measuring.powers import as_amplitudes, as_powers, lit_columns
from photonctl.calibration.model.chip_model import ChipModel
from photonctl.calibration.model.drift import drift_from_powers, with_gains_of
from photonctl.core.arrays import Complexes, Indices, Readouts, Reals


@dataclass(frozen=True, eq=False)
class Reconciled:
    matrix: Complexes
    """The amplitudes of lit inputs are as measured, and so are their phases unless `powers` is given."""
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
    has_phases = np.iscomplexobj(measured) and (model is None or model.sees_phases)
    if model is None or drives is None:
        if has_phases:
            return Reconciled(_completed(measured, lit), lit, model)
        return Reconciled(_completed(as_amplitudes(measured), lit), lit, powers=as_powers(measured))
    predicted = model.predict(drives)
    is_lit = np.isin(np.arange(len(predicted)), lit)
    if has_phases:
        missed = (model.aligned(measured, predicted) - predicted) * is_lit
        return Reconciled(np.where(is_lit, measured, predicted), lit, model, missed=missed)
    powers = as_powers(measured)
    drift = drift_from_powers(model, drives[None], powers[None])
    drifted = drift.model.predict(drives)
    in_model_gains = model.aligned(with_gains_of(powers, drifted), drifted)
    return Reconciled(
        np.where(is_lit, model.aligned(powers, drifted), drifted),
        lit,
        model,
        powers,
        drives,
        doubt=float(np.hypot(model.held_out_error, drift.unseen_error)),
        missed=np.where(is_lit, in_model_gains, drifted) - predicted,
    )


def _completed(measured: Readouts, lit: Indices) -> Complexes:
    """With nothing to tell the outputs' gains, the unlit columns are filled so that all count as equal."""
    matrix = np.array(measured, dtype=np.complex128)
    unlit = np.setdiff1d(np.arange(len(matrix)), lit)
    if len(unlit):
        shares = as_powers(matrix[:, lit]) / as_powers(matrix[:, lit]).sum(axis=0)
        rest = np.maximum(1 - shares.sum(axis=1), 0.0) / len(unlit)
        matrix[:, unlit] = np.sqrt(rest)[:, None]
    return matrix
