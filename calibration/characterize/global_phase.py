"""The part of the crosstalk that turns only the global phase, to which the descent is blind.

A kernel that does not change with Δy warms all waveguides of a column alike. The Ratio method adds up fields
from different settings, so it needs that phase too. It is linear in the heat, and is fitted apart.

See "The cost" in docs/theory.md.
"""

from dataclasses import replace

import numpy as np
from scipy.sparse import csr_array

from photonctl.calibration.characterize.estimate import Estimate
from photonctl.calibration.characterize.readouts import FieldResidual
from photonctl.calibration.characterize.residual import Residual
from photonctl.calibration.model.chip_model import ChipModel
from photonctl.calibration.model.terms.slow_heat import SlowHeat
from photonctl.calibration.model.terms.spill import Spill
from photonctl.core.arrays import Reals

_WIDEST_TURN_RAD = 40.0
"""The rms global phase that the search for whole turns allows. A logarithmic tail at N = 16 gives about
half."""
_SEARCH_STEP_RAD = 0.25
"""The grid of that search, in the same rms phase. Least squares find the rest."""
_RIDGES = np.logspace(-4, 3, 15)
"""Those that are tried, over the mean squared singular value of the heats."""
_LEAST_OWN_PART = 0.1
"""Of the die's swing, what the present heat must leave unexplained for the two to be told apart."""
_STEADY = 0.8
"""The length of the settings' mean phasor, below which the bench does not hold its global phase."""


def with_global_phase(estimate: Estimate, residual: Residual) -> Estimate:
    """Where the readings do not show that phase, the kernel is left as small as it can be far away."""
    design = estimate.design
    basis = estimate.design.basis
    if design.circuit.positions_um is not None:
        return estimate
    # [term, column of knots]: the kernels that do not change with Δy.
    level = (basis.knot_column[:, None] == np.arange(basis.knot_column.max() + 1)) & ~basis.only_heated[
        :, None
    ]
    weight = level * (1 + basis.distance[:, None]) ** 2
    amounts = -(estimate.values["kernel"] @ weight) / weight.sum(axis=0)
    common_rad = 0.0
    slow = estimate.find(SlowHeat)
    on_outputs = np.isin(np.arange(design.circuit.segments), design.circuit.output_segment)
    if isinstance(residual, FieldResidual):
        by_distance = np.array([basis.kernel(terms)[0, :, 0] for terms in 1.0 * level.T])
        distance = np.abs(np.arange(design.circuit.width)[:, None] - basis.distances.heaters[0])
        heating = estimate.heating(estimate.heat(residual.survey.drives), residual.survey.timing)
        heat = estimate.spilling(heating) * estimate.alive
        features = heat @ by_distance[:, distance].sum(axis=1).T
        missed_rad = residual.setting_rad - features @ amounts
        # The warm die turns the global phase too, which must not be laid to the kernel.
        besides = np.zeros((len(heat), 0))
        if slow is not None and _lags_behind(arrived_w := slow.arrived_w(heating), features):
            besides = arrived_w[:, None]
        if (found := _regression(features, besides, missed_rad)) is not None:
            amounts += found[: len(amounts)]
            common_rad = found[-1]
    terms = level @ amounts
    values = estimate.values
    own = basis.onto_own_segments(terms) * estimate.alive
    slope = values["slope"] + own
    if slow is not None:
        slow, slope = slow.with_own_spill(own, values["slope"])
        estimate = estimate.with_term(slow)
    return estimate.with_values(
        offset=values["offset"] + common_rad * on_outputs[design.offset_segments],
        slope=slope,
        kernel=values["kernel"] + terms,
        pair=values["pair"] + estimate[Spill].pairs.from_kernel @ terms,
    )


def _lags_behind(arrived_w: Reals, features: Reals) -> bool:
    """If not, the die and the kernel could take any two amounts that cancel, and only one would be kept."""
    with_constant = np.column_stack([features, np.ones(len(features))])
    own_w = arrived_w - with_constant @ np.linalg.lstsq(with_constant, arrived_w)[0]
    return bool(own_w.std() > _LEAST_OWN_PART * arrived_w.std())


def _regression(features: Reals, besides: Reals, phases_rad: Reals) -> Reals | None:
    """The amounts of the features, those `besides` and a constant that give these phases, up to turns."""
    total = features.sum(axis=1)
    rates = np.arange(-_WIDEST_TURN_RAD, _WIDEST_TURN_RAD, _SEARCH_STEP_RAD) / (total.std() + 1e-9)
    phasors = np.exp(-1j * np.outer(rates, total)) @ np.exp(1j * phases_rad) / len(total)
    best = int(np.argmax(np.abs(phasors)))
    if abs(phasors[best]) < _STEADY:
        return None
    found = np.repeat([rates[best], 0.0, np.angle(phasors[best])], [features.shape[1], besides.shape[1], 1])
    with_constant = np.column_stack([features, besides, np.ones(len(features))])
    left_rad = np.angle(np.exp(1j * (phases_rad - with_constant @ found)))
    return np.asarray(found + np.linalg.lstsq(with_constant, left_rad)[0])


def with_each_heaters_global_phase(model: ChipModel, residual: FieldResidual) -> ChipModel:
    """What is left differs from heater to heater, and matters most on a small chip. It goes on the outputs.

    It is fitted by ridge regression, with the ridge that predicts best when each setting is left out in turn.
    """
    heaters = model.heaters
    circuit = model.circuit
    assert heaters.crosstalk is not None
    mean_phasor = np.exp(1j * residual.setting_rad).mean()
    if abs(mean_phasor) < _STEADY:
        return model
    left_rad = np.angle(np.exp(1j * residual.setting_rad) * mean_phasor.conj())
    heat_rad = heaters.heat_rad(residual.survey.drives)
    by_setting, sizes, by_heater = np.linalg.svd(heat_rad - heat_rad.mean(axis=0), full_matrices=False)
    along = by_setting.T @ (left_rad - left_rad.mean())

    def left_out_miss(ridge: float) -> float:
        kept = sizes**2 / (sizes**2 + ridge)
        missed_rad = left_rad - left_rad.mean() - by_setting @ (kept * along)
        leverage = by_setting**2 @ kept + 1 / len(left_rad)
        return float(np.sum((missed_rad / (1 - leverage + 1e-12)) ** 2))

    ridge = min(_RIDGES * float(np.mean(sizes**2) + 1e-30), key=left_out_miss)
    each = (sizes / (sizes**2 + ridge) * along) @ by_heater
    on_outputs = np.isin(np.arange(circuit.segments), circuit.output_segment)
    pairs = csr_array(heaters.crosstalk.pairs + csr_array(on_outputs[:, None] * 1.0) @ csr_array(each[None]))
    common_rad = np.angle(mean_phasor) + np.mean(left_rad - heat_rad @ each)
    offset_rad = heaters.offset_rad + common_rad * on_outputs
    crosstalk = replace(heaters.crosstalk, pairs=pairs)
    return replace(model, heaters=replace(heaters, offset_rad=offset_rad, crosstalk=crosstalk))
