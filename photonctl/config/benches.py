"""Opens the bench that a chip's file describes."""

from photonctl.config.chip_file import ChipFile
from photonctl.core.bench.role_bench import RoleBench
from photonctl.core.errors import InputError


def open_bench(file: ChipFile) -> RoleBench:
    """The caller closes it. A rack is locked at once, and its instruments connect at first use."""
    if file.bench is None:
        raise InputError(f"chip '{file.chip.name}' has no bench: add a `bench:` section, or pass a Bench")
    if file.bench.kind == "rack":
        from photonctl.instruments.rack.bench import Rack

        return Rack(file.chip, file.bench)
    from photonctl.sim_backend.bench import open_simulated

    return open_simulated(file.chip, file.bench)
