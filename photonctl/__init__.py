"""Make an imperfect mesh of Mach-Zehnder interferometers carry out the unitary that you ask for."""

from importlib import import_module
from pathlib import Path
from typing import TYPE_CHECKING

__version__ = "0.1.0"

# A checkout without symbolic links (the default on Windows) has plain files in place of the three links.
_here = Path(__file__).resolve().parent
if not (_here / "calibration").is_dir():
    __path__.append(str(_here.parent))

if TYPE_CHECKING:
    from photonctl.client import Client
    from photonctl.config.chip_file import chip_from_dict, load_chip
    from photonctl.control.controller import Controller
    from photonctl.control.model import Model, load_model
    from photonctl.core.bench.protocol import Bench
    from photonctl.core.chip.description import Chip
    from photonctl.core.errors import (
        CancelledError,
        HardwareError,
        InputError,
        LimitError,
        NoLightError,
        PhotonctlError,
        PoorFitError,
        SaturationError,
        StoreError,
    )
    from photonctl.core.mesh.decomposition import decompose
    from photonctl.core.mesh.metrics import compare
    from photonctl.runs.run import Run
    from photonctl.sim_backend.bench import simulated_bench
    from photonctl.targets import load_target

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
    "Model": "control.model",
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
    "load_model": "control.model",
    "load_target": "targets",
    "simulated_bench": "sim_backend.bench",
}
__all__ = [
    "Bench",
    "CancelledError",
    "Chip",
    "Client",
    "Controller",
    "HardwareError",
    "InputError",
    "LimitError",
    "Model",
    "NoLightError",
    "PhotonctlError",
    "PoorFitError",
    "Run",
    "SaturationError",
    "StoreError",
    "chip_from_dict",
    "compare",
    "decompose",
    "load_chip",
    "load_model",
    "load_target",
    "simulated_bench",
]

# Hidden from type checkers, which would otherwise accept any misspelt name.
if not TYPE_CHECKING:

    def __getattr__(name: str) -> object:
        if name not in _PUBLIC:
            raise AttributeError(f"module 'photonctl' has no attribute '{name}'")
        return getattr(import_module(f"photonctl.{_PUBLIC[name]}"), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
