"""The ports' gains and phases, and the heaters on the ports, in closed form from an estimate of the inside.

The relaxed cost is blind to the inputs, and an estimate from powers to the phases of both sides.

See "The relaxed start" in docs/theory.md.
"""

from dataclasses import replace

import numpy as np

from photonctl.calibration.characterize.estimate import DEAD_SLOPE, Estimate
from photonctl.calibration.characterize.survey import Survey
from photonctl.core.arrays import Complexes, Indices, Reals

_SLOPE_FACTORS = np.linspace(0, 2, 21)
"""Over the typical slope. 0 is a dead heater."""
_CLEARLY_BETTER = 0.2
"""How much longer a mean phasor must become for a heater's slope to be changed."""
_STEADY = 0.6
"""A shorter mean phasor is chance: the bench does not hold that port's phase."""


def with_ports(estimate: Estimate, survey: Survey) -> Estimate:
    circuit = estimate.design.circuit
    fields = estimate.predict(survey).fields
    estimate = _with_input_gains(estimate, survey, fields)
    if not survey.has_fields:
        return estimate
    heat = estimate.heat(survey.drives)
    settings, _ = np.nonzero(survey.taken)
    by_output = (survey.values * fields.conj())[survey.taken]
    by_output /= np.linalg.norm(by_output, axis=1, keepdims=True) + 1e-300
    estimate = _with_phases(estimate, by_output, heat[settings], circuit.output_segment)
    by_read = np.vecdot(estimate.predict(survey).fields, survey.values)[survey.taken]
    by_input = np.zeros((len(fields), circuit.ports), dtype=np.complex128)
    by_input[settings, survey.inputs[survey.taken]] = np.exp(1j * np.angle(by_read))
    return _with_phases(estimate, by_input, heat, circuit.input_segment)


def _with_input_gains(estimate: Estimate, survey: Survey, fields: Complexes) -> Estimate:
    design = estimate.design
    measured, modelled = (
        powers[survey.taken].sum(axis=-1) @ survey.launched[survey.taken]
        for powers in (survey.powers, np.abs(fields) ** 2 * survey.seen)
    )
    known = (measured > 0) & (modelled > 0)
    log_gain = 0.5 * np.log(measured[known] / modelled[known])
    gain = estimate.values["gain"].copy()
    inputs = design.split_gains(gain)[2]
    inputs += np.where(known, 0.0, np.median(log_gain))
    inputs[known] += log_gain
    return estimate.with_values(gain=gain)


def _with_phases(estimate: Estimate, turns: Complexes, heat: Reals, segments: Indices) -> Estimate:
    """`turns` [sample, port] are the readings against the estimate: each sample's phase plus each port's.

    A port that does not follow the others has a heater with another slope.
    """
    design = estimate.design
    slope = estimate.values["slope"].copy()
    candidates = _SLOPE_FACTORS * np.median(slope)
    for port, segment in enumerate(segments):
        for heater in np.flatnonzero((design.heater_segments == segment) & (np.ptp(heat, axis=0) > 0)):
            others = np.delete(turns * _leading(turns).conj(), port, axis=1).sum(axis=1)
            against_others = turns[:, port] * others.conj()
            against_others /= np.abs(against_others).sum() + 1e-300
            changes = np.exp(-1j * np.outer(candidates - slope[heater], heat[:, heater]))
            lengths = np.abs(changes @ against_others)
            best = int(np.argmax(lengths))
            if lengths[best] > max(abs(against_others.sum()) + _CLEARLY_BETTER, _STEADY):
                slope[heater] = candidates[best]
                turns[:, port] *= changes[best]
    offset_rad = np.zeros(design.circuit.segments)
    offset_rad[segments] = np.angle(_leading(turns))
    offset_rad = estimate.values["offset"] + offset_rad[design.offset_segments]
    return replace(estimate.with_values(slope=slope, offset=offset_rad), alive=slope > DEAD_SLOPE)


def _leading(turns: Complexes) -> Complexes:
    """The ports' phasors that explain most of the turns. Each port counts alike, however bright."""
    turns = turns / (np.linalg.norm(turns, axis=0) + 1e-300)
    return np.asarray(np.linalg.eigh(turns.T @ turns.conj())[1][:, -1], dtype=np.complex128)
