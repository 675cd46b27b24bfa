"""Opens the bench that a chip's file describes."""

from photonctl.chip_file import ChipFile
from photonctl.core.errors import InputError
from photonctl.core.role_bench import RoleBench


def open_bench(file: ChipFile) -> RoleBench:
    """The caller closes it."""
    if file.bench is None:
        raise InputError(f"chip '{file.chip.name}' has no bench: add a `bench:` section, or pass a Bench")
    from photonctl.sim_backend.bench import open_simulated

    return open_simulated(file.chip, file.bench)
