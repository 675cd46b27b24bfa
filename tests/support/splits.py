"""One MZI of a simulated chip, on its own."""

import numpy as np

from photonctl.sim_backend.chip import SimulatedChip


def true_split(truth: SimulatedChip, inner_heater: str) -> float:
    """The part of the power that crosses, once the chip has settled."""
    chip, circuit = truth.description, truth.circuit
    closing = chip.heater_segments[chip.heater_names.index(inner_heater)] // 2
    arms = [2 * closing, 2 * closing + 1]
    angles_rad = (circuit.coupler_angle_rad + truth.coupler_error_rad)[
        [circuit.segment_start[arms[0]], closing]
    ]
    first, second = (np.cos(a) * np.eye(2) + 1j * np.sin(a) * np.eye(2)[::-1] for a in angles_rad)
    factors = np.exp(truth.log_amplitudes() + 1j * truth.phases_rad(settled=True))[arms]
    powers = np.abs(second @ (factors * first[:, 0])) ** 2
    return float(powers[1] / powers.sum())
