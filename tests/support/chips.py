"""Chips and checks that many tests share."""

import numpy as np

from photonctl import chip_from_dict, compare

MESHES = ("reck", "clements-diagonal", "clements")
RATIO_MESHES = MESHES[:2]
HEATERS = {"resistance_ohm": 1500, "p_pi_mw": 20, "max_v": 10}
EXACT = {"exact": True}


def make_chip(mesh="reck", ports=4, heaters=None, bench=None, **keys):
    section = {"name": "test", "mesh": mesh, "ports": ports, "heaters": HEATERS | (heaters or {}), **keys}
    return chip_from_dict({"chip": section, "bench": bench})


def true_metrics(lab, target, inputs=None):
    return compare(lab.bench.true_matrix(), target, lab.chip.free_phases(), inputs)


def plain_product(mesh, ports, phase, alpha, beta):
    """The mesh from its definition: 2×2 matrices, found by name, multiplied in turn."""

    def coupler(error):
        angle = np.pi / 4 + error
        return np.array([[np.cos(angle), 1j * np.sin(angle)], [1j * np.sin(angle), np.cos(angle)]])

    if mesh == "reck":
        places = [(c, w) for c in range(2 * ports - 3) for w in range(abs(c - (ports - 2)), ports - 1, 2)]
    else:
        places = [(c, w) for c in range(ports) for w in range(c % 2, ports - 1, 2)]
    before, after = np.eye(ports, dtype=complex), np.eye(ports, dtype=complex)
    for (c, w), first, second in zip(places, alpha, beta, strict=True):
        theta, phi = (np.exp(1j * phase[f"c{c}w{w}.{heater}"]) for heater in ("theta", "phi"))
        core = coupler(second) @ np.diag([theta, 1]) @ coupler(first)
        if mesh == "clements" or (mesh == "clements-diagonal" and c + w <= ports - 2):
            before[w : w + 2] = core @ np.diag([phi, 1]) @ before[w : w + 2]
        else:
            after[w : w + 2] = np.diag([1, phi]) @ core @ after[w : w + 2]
    return after @ np.diag([np.exp(1j * phase[f"screen{w}"]) for w in range(ports)]) @ before
