"""Simulated chips with a wiring mistake, and whether a diagnosis of one is right."""

import numpy as np

from photonctl.calibration.diagnosis.mistakes import Mistake, chip_of, routes_of
from photonctl.calibration.diagnosis.port_proposals import other_cells

KINDS = (
    "swapped heaters",
    "reversed heaters",
    "shifted heaters",
    "bridged heaters",
    "swapped inputs",
    "reversed inputs",
    "swapped outputs",
    "reversed outputs",
    "cell",
)
CONNECTOR_WIDTHS = (8, 10, 16, 20, 32)


def random_mistake(chip, kind, random) -> Mistake:
    if kind == "cell":
        return other_cells(chip)[random.integers(3)]
    how, place = kind.split()
    count = len(chip.heater_names) if place == "heaters" else chip.ports
    pair = tuple(sorted(random.choice(count, 2, replace=False).tolist()))
    if how == "swapped":
        return Mistake.swap(place, *pair)
    if how == "bridged":
        return Mistake(how, place, (first := min(pair[0], count - 2), first + 1), (first, first + 1))
    width = min(int(random.choice(CONNECTOR_WIDTHS)), count) if place == "heaters" else count
    first = int(random.integers(count - width + 1))
    members = tuple(range(first, first + width))
    step = int(random.choice([-1, 1]))
    return Mistake(
        how, place, members, members[::-1] if how == "reversed" else members[step:] + members[:step]
    )


def bench_keys(chip, *mistakes):
    """The keys of a simulated bench that make these mistakes."""
    routes, names = routes_of(chip, mistakes), chip.heater_names
    miswired = {
        "heaters": {names[heater]: names[channel] for heater, channel in enumerate(routes.heaters)},
        "inputs": routes.inputs,
        "outputs": routes.outputs,
        "bridged": [[names[first], names[second]] for first, second in routes.bridged],
    }
    return {"miswired": miswired, "true_cell": chip_of(chip, mistakes).cell, "iq_exchanged": routes.conjugate}


def same_to_the_bench(chip, made, named, receiver) -> bool:
    """Whether two explanations differ only in what that receiver cannot show, by the circuit alone."""
    return _visible(chip, made, receiver) == _visible(chip, named, receiver)


def _visible(chip, explanation, receiver):
    routes, true_chip = routes_of(chip, explanation), chip_of(chip, explanation)
    circuit, segments = true_chip.geometry, true_chip.heater_segments.tolist()
    # A heater on a port belongs to that port's fibre, and a fibre to the coupler that it meets.
    fibre_on = {}
    meets = set()
    for side, order, of_port, node in (
        ("in", routes.inputs, circuit.input_segment, circuit.segment_end),
        ("out", routes.outputs, circuit.output_segment, circuit.segment_start),
    ):
        for fibre, segment in zip(order, of_port.tolist(), strict=True):
            fibre_on[segment] = (side, fibre)
            meets.add((side, fibre, int(node[segment])))
    drives = {heater: (channel,) for heater, channel in enumerate(routes.heaters)}
    drives |= {heater: pair for pair in routes.bridged for heater in pair}
    turns = {
        (fibre_on.get(segment, segment), drives[heater])
        for heater, segment in enumerate(segments)
        if receiver == "iq" or segment not in fibre_on
    }
    return meets, turns, routes.conjugate


def can_be_seen(chip, mistake, receiver) -> bool:
    return not same_to_the_bench(chip, (mistake,), (), receiver)


def visible_mistake(chip, kind, receiver, seed) -> Mistake:
    random = np.random.default_rng(seed)
    while not can_be_seen(chip, mistake := random_mistake(chip, kind, random), receiver):
        pass
    return mistake
