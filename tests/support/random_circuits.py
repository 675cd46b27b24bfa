"""Random circuits of every kind of part, for property tests."""

import numpy as np
from hypothesis import strategies as st

from photonctl.core.mesh.layout import ListedPart, lay_out


@st.composite
def circuits(draw):
    """(the list, its circuit, a seeded generator)"""
    ports = draw(st.integers(2, 6))
    random = np.random.default_rng(draw(st.integers(0, 10**6)))
    listed = [ListedPart(coupler=(0, 1)), ListedPart(heater="first", waveguide=1)]
    for number in range(draw(st.integers(0, 30))):
        a, b = random.choice(ports, 2, replace=False).tolist()
        choices = (
            ListedPart(coupler=(a, b), split=random.uniform(0.2, 0.8)),
            ListedPart(heater=f"h{number}", waveguide=a),
            ListedPart(crossing=(a, b)),
        )
        listed.append(choices[random.choice(3, p=[0.45, 0.45, 0.1])])
    return listed, lay_out(ports, listed), random


def listed_product(listed, ports, phases_rad):
    matrix, phases = np.eye(ports, dtype=complex), iter(phases_rad)
    for part in listed:
        rows = list(part.waveguides)
        if part.heater:
            matrix[rows] *= np.exp(1j * next(phases))
        elif part.crossing:
            matrix[rows] = matrix[rows[::-1]]
        else:
            cross = part.split or 0.5
            matrix[rows] = np.sqrt([[1 - cross, -cross + 0j], [-cross + 0j, 1 - cross]]) @ matrix[rows]
    return matrix
