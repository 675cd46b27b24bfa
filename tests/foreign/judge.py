"""Targets and error measures from their definitions, so that photonctl does not mark its own work."""

import copy

import numpy as np
from scipy.optimize import least_squares
from scipy.stats import unitary_group


def haar(ports, seed):
    return unitary_group.rvs(ports, random_state=seed)


def sparse_and_structured(ports):
    identity = np.eye(ports, dtype=complex)
    block, cycle = identity.copy(), identity.copy()
    block[-2:, -2:] = [[0.6, 0.8j], [-0.8, 0.6j]]
    cycle[:3] = np.roll(cycle[:3], 1, axis=0)
    dft = np.fft.fft(identity) / np.sqrt(ports)
    return {"identity": identity, "reversal": identity[::-1], "cycle": cycle, "dft": dft, "block": block}


def error_raw(matrix, target):
    """After one complex factor."""
    return np.linalg.norm(misses(matrix * np.sqrt(len(target)) / np.linalg.norm(matrix), target))


def error(matrix, target):
    """After one global phase and a positive gain for each port."""
    return np.linalg.norm(misses(levelled(matrix, 100), target))


def error_up_to_port_phases(matrix, target):
    matrix = levelled(matrix, 100)
    for _ in range(100):
        matrix = matrix * np.exp(1j * np.angle((target * matrix.conj()).sum(axis=0)))
        matrix = matrix * np.exp(1j * np.angle((target * matrix.conj()).sum(axis=1, keepdims=True)))
    return np.linalg.norm(misses(matrix, target))


def floor(truth, target):
    """The least error near the present drives, by a search that sees the truth and ignores the limits."""
    probe = copy.copy(truth)

    def residuals(drives):
        probe.drives = drives
        probe.known = None
        return misses(levelled(probe.true_matrix(), 10), target).view(float)

    return np.linalg.norm(least_squares(residuals, truth.drives, ftol=1e-3, max_nfev=12).fun)


def levelled(matrix, rounds):
    power, rows = abs(matrix) ** 2, np.ones(len(matrix))
    for _ in range(rounds):
        columns = 1 / (rows @ power)
        rows = 1 / (power @ columns)
    return np.sqrt(rows)[:, None] * matrix * np.sqrt(columns)


def misses(matrix, target):
    turned = matrix * np.exp(-1j * np.angle(np.vdot(target, matrix)))
    return (turned - target).ravel() / np.sqrt(len(target))
