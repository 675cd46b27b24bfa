"""Custom circuits for tests and benchmarks."""

from typing import Any

from photonctl.core.mesh.families import FAMILIES, build_mesh
from photonctl.core.mesh.known_circuits import KNOWN_CIRCUITS, written_out


def circuit_list(name: str, ports: int) -> list[dict[str, Any]]:
    """For `circuit:`. The name is `bell`, `three-coupler`, `butterfly`, or that of a built-in mesh."""
    parts = written_out(build_mesh(name, ports)) if name in FAMILIES else KNOWN_CIRCUITS[name](ports)
    return [part.model_dump(exclude_none=True) for part in parts]
