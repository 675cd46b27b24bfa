"""Targets given by name: `haar:SEED`, `identity`, `dft`, `hadamard`, `permutation:2,0,1`, `route:0=6`."""

import numpy as np

from photonctl.core.arrays import Complexes
from photonctl.core.errors import InputError
from photonctl.core.mesh.circuit import MAX_PORTS
from photonctl.core.spelling import did_you_mean
from photonctl.targets.checks import Target

NAMES = ("haar", "identity", "dft", "hadamard", "permutation", "route")
USAGE = "haar:SEED, identity, dft, hadamard, permutation:2,0,1 or route:0=2,1=0"


def is_named(text: str) -> bool:
    name, colon, _ = _parts(text)
    # A file may be called `route`.
    return name in NAMES and (name != "route" or bool(colon))


def target_by_name(text: str, ports: int) -> Target:
    """Never looks at the file system."""
    name, _, argument = _parts(text)
    return Target(named_target(text, ports), text, routes=_routes(argument, ports) if name == "route" else ())


def name_of_routes(routes: tuple[tuple[int, int], ...]) -> str:
    return "route:" + ",".join(f"{input_port}={output_port}" for input_port, output_port in routes)


def named_target(text: str, ports: int) -> Complexes:
    """The matrix alone. That of routes has a column for each."""
    name, colon, argument = _parts(text)
    if name not in NAMES:
        raise InputError(f"unknown target '{text[:80]}': use {USAGE}{did_you_mean(name, NAMES)}")
    if not 2 <= ports <= MAX_PORTS:
        raise InputError(f"a mesh has 2 to {MAX_PORTS} ports, not {ports}")
    if name == "haar":
        return haar_unitary(ports, *_whole_numbers(argument, 1, "haar needs one seed, as in haar:1"))
    if name == "permutation":
        problem = f"permutation needs each of 0 to {ports - 1} once, as the output of each input in turn"
        outputs = _whole_numbers(argument, ports, problem)
        if sorted(outputs) != list(range(ports)):
            raise InputError(f"{problem}, not '{argument[:80]}'")
        return np.eye(ports, dtype=np.complex128)[:, outputs]
    if name == "route":
        return np.eye(ports, dtype=np.complex128)[:, [output for _, output in _routes(argument, ports)]]
    if colon:
        raise InputError(f"the target {name} takes no argument, but got '{argument[:80]}'")
    if name == "identity":
        return np.eye(ports, dtype=np.complex128)
    if name == "dft":
        return np.fft.fft(np.eye(ports), norm="ortho")
    if ports & (ports - 1):
        raise InputError(f"hadamard needs a power of two of ports, not {ports}; dft is its like for any size")
    odd = np.bitwise_count(np.arange(ports)[:, None] & np.arange(ports)) % 2
    return np.asarray(np.where(odd, -1, 1) / np.sqrt(ports), dtype=np.complex128)


def haar_unitary(ports: int, seed: int) -> Complexes:
    gaussian = np.random.default_rng(seed).standard_normal((ports, ports, 2)) @ np.array([1, 1j])
    unitary, triangle = np.linalg.qr(gaussian)
    return np.asarray(unitary * np.exp(1j * np.angle(np.diagonal(triangle))), dtype=np.complex128)


def _parts(text: str) -> tuple[str, str, str]:
    name, colon, argument = text.strip().lower().partition(":")
    return name.strip(), colon, argument


def _routes(text: str, ports: int) -> tuple[tuple[int, int], ...]:
    problem = "a route is INPUT=OUTPUT, with commas between routes, as in route:0=2,1=0"
    routes: list[tuple[int, int]] = []
    for part in text.split(","):
        input_port, output_port = route = _whole_numbers(part, 2, problem, separator="=")
        if max(route) >= ports:
            raise InputError(f"the route {input_port}={output_port} needs ports from 0 to {ports - 1}")
        for side, name in enumerate(("input", "output")):
            if any(route[side] == earlier[side] for earlier in routes):
                raise InputError(
                    f"{name} {route[side]} is in two routes; to split or join light, give a matrix"
                )
        routes.append((input_port, output_port))
    return tuple(routes)


def _whole_numbers(text: str, count: int, problem: str, separator: str = ",") -> list[int]:
    parts = [part.strip() for part in text.split(separator)]
    if len(parts) != count or not all(part.isascii() and part.isdigit() and len(part) < 40 for part in parts):
        raise InputError(f"{problem}, not '{text[:80]}'")
    return [int(part) for part in parts]
