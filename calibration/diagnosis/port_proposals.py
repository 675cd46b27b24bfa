"""The mistakes in the order of the fibres that the readings speak for, and the other cells."""

import itertools
from typing import get_args

import numpy as np
from scipy.optimize import linear_sum_assignment

from photonctl.calibration.characterize.survey import Survey
from photonctl.calibration.diagnosis.mistakes import Mistake, Place
from photonctl.calibration.diagnosis.trial import MendTrial
from photonctl.core.arrays import Indices, Reals
from photonctl.core.chip.description import Chip
from photonctl.core.mesh.circuit import Circuit
from photonctl.core.mesh.mzi_mesh import Arm, Cell, Side

_BALANCING_ROUNDS = 30
"""Of scaling the rows and the columns in turn."""
_POWER_FLOOR = 0.02
"""Over N, so that a dark pair of ports does not rule a logarithm."""
_CLEAR_BY_MEANS = 0.02
"""The gain of a match that is worth a trial, in nats a port."""
_CLEAR_BY_MODEL = 0.05
"""The same, in correlation."""
_BEST_SWAPS = 2
"""How many swaps of two fibres are proposed, at most."""
_DOUBTFUL = 0.25
"""A heater's support, over the median."""


def port_proposals(trial: MendTrial, side: Place, least_gain: float = 1.0) -> list[Mistake]:
    """Fibres that seem to be on other ports, the likeliest first. `least_gain` is over a clear one."""
    lit = np.unique(trial.survey.inputs[trial.survey.taken])
    ports = lit if side == "inputs" else np.flatnonzero(trial.survey.seen)
    twin = _twins(trial.design.circuit, side)
    gains: dict[Mistake, float] = {}
    for match, clear in (
        (_by_means(trial, side), _CLEAR_BY_MEANS),
        (_by_model(trial, side), _CLEAR_BY_MODEL),
    ):
        match = np.maximum(match, match[twin])
        for mistake in _orders(match - np.diagonal(match), ports, side):
            gain = float(
                np.sum(match[mistake.members, mistake.channels] - match[mistake.members, mistake.members])
            )
            if gain > least_gain * clear:
                gains[mistake] = gains.get(mistake, 0.0) + gain / clear
    return sorted(gains, key=lambda mistake: (mistake.kind == "reordered", -gains[mistake]))


def twin_proposals(trial: MendTrial, side: Place) -> list[Mistake]:
    """Two ports of one coupler can change places unseen, but for the heaters on them."""
    design = trial.design
    segments = design.circuit.input_segment if side == "inputs" else design.circuit.output_segment
    doubtful = design.heater_segments[trial.seen & (trial.support < _DOUBTFUL * np.median(trial.support))]
    swaps = [one for one in twin_swaps(trial, side) if np.isin(segments[list(one.members)], doubtful).any()]
    # If many are in doubt, the bench does not hold their phases.
    return swaps if len(swaps) <= _BEST_SWAPS else []


def twin_swaps(trial: MendTrial, side: Place) -> list[Mistake]:
    """Of every two connected ports that share a coupler."""
    twins = _twins(trial.design.circuit, side).tolist()
    chip = trial.design.chip
    connected = chip.lit_inputs if side == "inputs" else chip.seen_outputs
    pairs = [(port, twins[port]) for port in connected if twins[port] in connected]
    return [Mistake.swap(side, port, twin) for port, twin in pairs if port < twin]


def other_cells(chip: Chip) -> list[Mistake]:
    """Theta stays on its arm: on the other it gives the same matrices, with other offsets."""
    mesh = chip.mzi_mesh
    if mesh is None or chip.has_diagonal:
        return []
    present = ("before" if mesh.input_phase[0] else "after", "lower" if mesh.phi_lower[0] else "upper")
    theta_arm = chip.cell.theta_arm if chip.cell else None
    return [
        Mistake("cell", cell=Cell(theta_arm=theta_arm, phi_side=side, phi_arm=arm))
        for side, arm in itertools.product(get_args(Side), get_args(Arm))
        if (side, arm) != present
    ]


def _orders(gain: Reals, ports: Indices, side: Place) -> list[Mistake]:
    """`gain` is [port, fibre]."""
    members = tuple(ports.tolist())
    pairs = sorted(itertools.combinations(members, 2), key=lambda pair: -gain[pair] - gain[pair[::-1]])
    orders = [Mistake.swap(side, *pair) for pair in pairs[:_BEST_SWAPS]]
    if len(members) > 3:
        orders.append(Mistake("reversed", side, members, members[::-1]))
    # A fibre stays where it is if nothing speaks against that.
    staying = 1e-9 * np.eye(len(ports))
    best = ports[linear_sum_assignment(gain[np.ix_(ports, ports)] + staying, maximize=True)[1]]
    moved = best != ports
    if moved.sum() > 2:
        orders.append(Mistake("reordered", side, tuple(ports[moved].tolist()), tuple(best[moved].tolist())))
    return orders


def _twins(circuit: Circuit, side: Place) -> Indices:
    """For each port, the other one on its coupler if that splits evenly, and else itself."""
    if side == "inputs":
        nodes = circuit.segment_end[circuit.input_segment]
    else:
        nodes = circuit.segment_start[circuit.output_segment]
    twin = np.arange(circuit.ports)
    for coupler in np.intersect1d(nodes, np.flatnonzero(np.isclose(circuit.coupler_angle_rad, np.pi / 4))):
        on_it = np.flatnonzero(nodes == coupler)
        twin[on_it] = on_it[::-1]
    return twin


def _by_means(trial: MendTrial, side: Place) -> Reals:
    """[port, fibre]. Over random settings the mean powers are those of incoherent light, however the heaters
    are wired. The match is Σ measured · ln expected."""
    survey = trial.survey
    circuit = trial.design.circuit
    measured = np.zeros((circuit.ports, circuit.ports))
    np.add.at(measured, survey.inputs[survey.taken], np.maximum(survey.powers[survey.taken], 0))
    expected = np.eye(circuit.ports)[circuit.input_rail]
    for rails, angle_rad in zip(circuit.coupler_rails, circuit.coupler_angle_rad, strict=True):
        expected[:, rails] += np.sin(angle_rad) ** 2 * (expected[:, rails[::-1]] - expected[:, rails])
    expected *= measured.any(axis=1, keepdims=True) * survey.seen
    logarithm = np.log(_balanced(expected) + _POWER_FLOOR / circuit.ports)
    measured = _balanced(measured)
    return np.asarray(logarithm @ measured.T if side == "inputs" else logarithm.T @ measured)


def _balanced(powers: Reals) -> Reals:
    """Without the ports' gains: every row and column adds up to about one."""
    for _ in range(_BALANCING_ROUNDS):
        powers = powers / (powers.sum(axis=0) + 1e-30)
        powers = powers / (powers.sum(axis=1, keepdims=True) + 1e-30)
    return powers


def _by_model(trial: MendTrial, side: Place) -> Reals:
    """[port, fibre]: the correlation of the estimate's amplitudes with the measured ones."""
    survey = trial.survey
    ports = trial.design.circuit.ports
    amplitudes = np.sqrt(np.maximum(survey.powers, 0))
    if side == "outputs":
        return _standardised(np.abs(trial.fields[survey.taken])).T @ _standardised(amplitudes[survey.taken])
    settings = len(survey.drives)
    every = np.tile(np.arange(ports), (settings, 1))
    whole = Survey(
        survey.drives, every, np.zeros((settings, ports, ports)), 0, survey.repeats, survey.round_ends
    )
    modelled = np.abs(trial.estimate.predict(whole).fields)
    match = np.zeros((ports, ports))
    for fibre in np.unique(survey.inputs[survey.taken]):
        at, reads = np.nonzero(survey.inputs == fibre)
        by_port = _standardised(modelled[at].swapaxes(1, 2).reshape(-1, ports))
        match[:, fibre] = _standardised(amplitudes[at, reads].reshape(-1, 1))[:, 0] @ by_port
    return match


def _standardised(columns: Reals) -> Reals:
    centred = columns - columns.mean(axis=0)
    return np.asarray(centred / (np.linalg.norm(centred, axis=0) + 1e-30))
