"""Circuit objects of other packages as targets. None of those packages is imported."""

from typing import Any, Protocol, TypeAlias

from photonctl.core.errors import InputError

_METHODS = (
    "calculate_transformation",  # interferometer
    "compute_unitary",  # Perceval's circuits
)


class _HoldsCircuit(Protocol):
    def linear_circuit(self) -> Any: ...


class _ComputesUnitary(Protocol):
    def compute_unitary(self) -> Any: ...


class _CalculatesTransformation(Protocol):
    def calculate_transformation(self) -> Any: ...


class _HasMatrix(Protocol):
    @property
    def U(self) -> Any: ...  # noqa: N802 (Lightworks' name)


CircuitLike: TypeAlias = _HoldsCircuit | _ComputesUnitary | _CalculatesTransformation | _HasMatrix


def is_circuit(given: object) -> bool:
    # `dir` does not run a property, which may be slow or fail.
    return not {"linear_circuit", *_METHODS, "U"}.isdisjoint(dir(given))


def circuit_matrix(circuit: Any, label: str) -> Any:
    """What the circuit gives as its matrix, still unchecked. Raises `InputError`."""
    try:
        # Perceval's processors hold a circuit.
        if "linear_circuit" in dir(circuit):
            circuit = circuit.linear_circuit()
        # Methods come first, since Perceval's `U` is symbolic.
        for method in _METHODS:
            if method in dir(circuit):
                return getattr(circuit, method)()
        return circuit.U if "U" in dir(circuit) else circuit
    except Exception as error:
        # This is another package's code, which may raise anything, as for a parameter with no value.
        problem = f"{type(error).__name__}: {str(error)[:200]}"
        raise InputError(f"{label}: the {type(circuit).__name__} gave no matrix: {problem}") from error
