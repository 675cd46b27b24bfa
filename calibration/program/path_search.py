"""Which heaters to turn on for a set of routes: a search over all paths at once, one heater at a time.

The amplitude t of a route is linear in the factor z = e^{ih} of any one heater: t = rest + part · z. So, with
the weights w = 1/|t|² of the moment, the cost −Σ log|t|² + price · h of that heater is

    −2 |g| cos(h + arg g) + price · h,      g = Σ w conj(rest) part,

whose least value over the heater's whole range is known in closed form. Heat is dear at first, which favours
the paths that are nearly open on the cold chip, and then ever cheaper, which closes their leaks.

The circuit is taken without loss here, so that all that a route does not pass is astray.
"""

import numpy as np

from photonctl.core.arrays import Complexes, Indices, Reals
from photonctl.core.compiled import compiled
from photonctl.core.mesh.propagation import Couplers

_LEAST_POWER = 1e-12
"""Keeps the weight of a dark route finite."""


def open_paths(
    couplers: Couplers,
    inputs: Indices,
    outputs: Indices,
    cold_rad: Reals,
    reach_rad: Reals,
    prices: Reals,
    heat_rad: Reals,
    sweeps: int,
) -> float:
    """Improve `heat_rad` in place, and give −Σ log|t|². The arrays have an entry for each segment."""
    circuit = couplers.circuit
    light = (circuit.coupler_rails, couplers.cos, couplers.sin, circuit.input_rail[inputs], outputs)
    return _sweep(*light, np.exp(1j * cold_rad), reach_rad, prices, heat_rad, sweeps)


@compiled
def _best_heat(pull: complex, price: float, reach: float) -> float:
    """The h in [0, reach] at which −2 Re(pull · e^{ih}) + price · h is least."""
    swing = 2 * np.sqrt(pull.real**2 + pull.imag**2)
    if swing <= price:
        return 0.0
    angle = np.arctan2(pull.imag, pull.real)
    heat = min((-angle - np.arcsin(price / swing)) % (2 * np.pi), reach)
    return float(heat) if price * heat - swing * np.cos(heat + angle) < -2 * pull.real else 0.0


@compiled
def _onward(rails: Indices, cos: Reals, sin: Reals, factor: Complexes, outputs: Indices) -> Complexes:
    """[segment, route]: the amplitude from the end of each segment to the route's output."""
    onward = np.empty((2 * len(rails), len(outputs)), dtype=np.complex128)
    back = np.zeros((len(factor) - 2 * len(rails), len(outputs)), dtype=np.complex128)
    for route in range(len(outputs)):
        back[outputs[route], route] = 1
    for j in range(len(rails) - 1, -1, -1):
        top = rails[j, 0]
        bottom = rails[j, 1]
        for route in range(len(outputs)):
            upper = onward[2 * j, route] = cos[j] * back[top, route] + 1j * sin[j] * back[bottom, route]
            lower = onward[2 * j + 1, route] = cos[j] * back[bottom, route] + 1j * sin[j] * back[top, route]
            back[top, route] = upper * factor[2 * j]
            back[bottom, route] = lower * factor[2 * j + 1]
    return onward


@compiled
def _sweep(
    rails: Indices,
    cos: Reals,
    sin: Reals,
    input_rails: Indices,
    outputs: Indices,
    cold: Complexes,
    reach: Reals,
    prices: Reals,
    heat: Reals,
    sweeps: int,
) -> float:
    """Each sweep follows the light, and gives every heater that it meets its best heat."""
    routes = len(outputs)
    factor = cold * np.exp(1j * heat)
    field = np.empty((len(factor) - 2 * len(rails), routes), dtype=np.complex128)
    passed = np.zeros(routes, dtype=np.complex128)
    # The first pass changes nothing, and only finds what each route passes.
    for sweep in range(sweeps + 1):
        onward = _onward(rails, cos, sin, factor, outputs)
        field[:] = 0
        for route in range(routes):
            field[input_rails[route], route] = 1
        for j in range(len(rails)):
            for arm in range(2):
                segment = 2 * j + arm
                if sweep == 0 or reach[segment] == 0:
                    continue
                rail = rails[j, arm]
                pull = 0j
                for route in range(routes):
                    part = onward[segment, route] * field[rail, route]
                    rest = passed[route] - part * factor[segment]
                    power = passed[route].real ** 2 + passed[route].imag ** 2 + _LEAST_POWER
                    pull += rest.conjugate() * part * (1 / power)
                best = _best_heat(pull * cold[segment], prices[segment], reach[segment])
                if best != heat[segment]:
                    heat[segment] = best
                    change = cold[segment] * complex(np.cos(best), np.sin(best)) - factor[segment]
                    factor[segment] += change
                    for route in range(routes):
                        passed[route] += onward[segment, route] * field[rail, route] * change
            for route in range(routes):
                upper = field[rails[j, 0], route] * factor[2 * j]
                lower = field[rails[j, 1], route] * factor[2 * j + 1]
                field[rails[j, 0], route] = cos[j] * upper + 1j * sin[j] * lower
                field[rails[j, 1], route] = cos[j] * lower + 1j * sin[j] * upper
        for route in range(routes):
            passed[route] = field[outputs[route], route]
    return float(-np.log(np.abs(passed) ** 2 + _LEAST_POWER).sum())
