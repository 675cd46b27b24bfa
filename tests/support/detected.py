"""What the detectors see of a true matrix. None of this uses the product's metrics."""

import numpy as np


def astray(matrix, routes):
    """For each {input: output}, the part of that input's detected light which is at other outputs."""
    powers = np.abs(matrix) ** 2
    return np.array([1 - powers[output, port] / powers[:, port].sum() for port, output in routes.items()])


def scaled_error(block, wanted, any_port_phases=False):
    """After one complex factor. Power meters leave each port's phase open too."""
    for _ in range(200 if any_port_phases else 0):
        for axis in (0, 1):
            block = block * np.exp(1j * np.angle((block.conj() * wanted).sum(axis=axis, keepdims=True)))
    fitted = block * np.vdot(block, wanted) / np.vdot(block, block)
    return float(np.linalg.norm(fitted - wanted) / np.linalg.norm(wanted))
