"""Make an imperfect mesh of Mach-Zehnder interferometers carry out the unitary that you ask for."""

from importlib import import_module
from pathlib import Path

__version__ = "0.1.0"

# A checkout without symbolic links (the default on Windows) has plain files in place of the three links.
_here = Path(__file__).resolve().parent
if not (_here / "calibration").is_dir():
    __path__.append(str(_here.parent))

# Loaded on first use, so that the command line starts without numba or scipy.
_PUBLIC = {
    "Bench": "core.bench.protocol",
    "CancelledError": "core.errors",
    "Chip": "core.chip.description",
    "Client": "client",
    "Controller": "control.controller",
    "HardwareError": "core.errors",
    "InputError": "core.errors",
    "LimitError": "core.errors",
    "NoLightError": "core.errors",
    "PhotonctlError": "core.errors",
    "PoorFitError": "core.errors",
    "Run": "runs.run",
    "SaturationError": "core.errors",
    "StoreError": "core.errors",
    "chip_from_dict": "config.chip_file",
    "compare": "core.mesh.metrics",
    "decompose": "core.mesh.decomposition",
    "load_chip": "config.chip_file",
    "load_target": "targets",
    "simulated_bench": "sim_backend.bench",
}
__all__ = list(_PUBLIC)


def __getattr__(name: str) -> object:
    if name not in _PUBLIC:
        raise AttributeError(f"module 'photonctl' has no attribute '{name}'")
    return getattr(import_module(f"photonctl.{_PUBLIC[name]}"), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
