"""Circuits from the literature, as the `circuit:` list of a custom chip. `init` writes them."""

from collections.abc import Callable

from photonctl.core.errors import InputError
from photonctl.core.mesh.circuit import Coupler, Slot
from photonctl.core.mesh.families import build_mesh
from photonctl.core.mesh.layout import ListedPart
from photonctl.core.mesh.mzi_mesh import Mesh


def bell(ports: int) -> list[ListedPart]:
    """Bell and Walmsley's compact rectangle (arXiv:2104.07561): both arms heated, nothing between MZIs.

    Each MZI of the first and last columns has one heater at its ports. The last waveguide has one wherever
    it passes a column by.
    """
    parts = [_heater(f"in{w}", w) for w in range(0, ports - 1, 2)]
    last = ports - 1
    for column in range(ports):
        for w in range(column % 2, last, 2):
            name = f"c{column}w{w}"
            coupler = ListedPart(coupler=(w, w + 1))
            parts += [coupler, _heater(f"{name}.upper", w), _heater(f"{name}.lower", w + 1), coupler]
        if (last - column) % 2 == 0:
            parts.append(_heater(f"c{column}w{last}.edge", last))
    return parts + [_heater(f"out{w}", w) for w in range(ports % 2, last, 2)]


def three_coupler(ports: int) -> list[ListedPart]:
    """The Clements rectangle with a third coupler in front of each phi: the 3-MZI of Hamerly et al."""
    parts = []
    for column in range(ports):
        for w in range(column % 2, ports - 1, 2):
            parts += [ListedPart(coupler=(w, w + 1)), *_mzi(column, w, w + 1)]
    return parts + _screen(ports)


def butterfly(ports: int) -> list[ListedPart]:
    """The graph of the FFT: column c joins the waveguides that are 2^c apart. It is not universal."""
    columns = ports.bit_length() - 1
    if ports != 2**columns:
        raise InputError(
            f"a butterfly needs a power of two of ports, such as {2**columns} or {2 ** (columns + 1)}, "
            f"not {ports}"
        )
    parts = []
    for column in range(columns):
        stride = 2**column
        for w in range(ports):
            if not w & stride:
                parts += _mzi(column, w, w + stride)
    return parts + _screen(ports)


def written_out(mesh: Mesh) -> list[ListedPart]:
    """A built-in mesh. Its heaters keep their names, but come in the order in which light meets them."""
    circuit = mesh.circuit
    slots = map(Slot, circuit.slot_names, circuit.slot_x.tolist(), circuit.slot_y.tolist())
    # The sort is stable, so a heater stays in front of the coupler that it feeds.
    placed: list[Slot | Coupler] = [*slots, *circuit.couplers]
    return [
        _heater(part.name, part.waveguide) if isinstance(part, Slot) else ListedPart(coupler=part.waveguides)
        for part in sorted(placed, key=lambda part: part.x)
    ]


KNOWN_CIRCUITS: dict[str, Callable[[int], list[ListedPart]]] = {
    "bell": bell,
    "three-coupler": three_coupler,
    "butterfly": butterfly,
}


def named_circuit(name: str, ports: int) -> list[ListedPart]:
    """One of the known circuits, or a built-in mesh written out."""
    return KNOWN_CIRCUITS[name](ports) if name in KNOWN_CIRCUITS else written_out(build_mesh(name, ports))


def _heater(name: str, waveguide: int) -> ListedPart:
    return ListedPart(heater=name, waveguide=waveguide)


def _mzi(column: int, upper: int, lower: int) -> list[ListedPart]:
    name = f"c{column}w{upper}"
    coupler = ListedPart(coupler=(upper, lower))
    return [_heater(f"{name}.phi", upper), coupler, _heater(f"{name}.theta", upper), coupler]


def _screen(ports: int) -> list[ListedPart]:
    return [_heater(f"screen{w}", w) for w in range(ports)]
