"""Custom circuits for tests and benchmarks."""

from typing import Any

from photonctl.core.mesh.known_circuits import named_circuit


def circuit_list(name: str, ports: int) -> list[dict[str, Any]]:
    """For `circuit:`. The name is `bell`, `three-coupler`, `butterfly`, or that of a built-in mesh."""
    return [part.model_dump(exclude_none=True) for part in named_circuit(name, ports)]
