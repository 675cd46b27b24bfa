"""Rack files for the tests. Those with made-up addresses are only ever loaded."""

import copy
from contextlib import contextmanager
from pathlib import Path

from photonctl import chip_from_dict, load_chip
from photonctl.config.benches import open_bench
from photonctl.core.bench.guard import GuardedBench
from photonctl.sim_backend.emulators.equipment import Equipment
from photonctl.sim_backend.emulators.rack import EmulatedRack
from tests.support.chips import make_chip

CONFIGS = Path(__file__).parents[2] / "configs"


def example(mesh):
    return load_chip(CONFIGS / f"rack-{mesh}.yaml").file.model_dump(mode="json", exclude_none=True)


def edited(document, changes):
    """`changes` maps dotted paths below `bench`, or from `chip`, to values. None takes the key out."""
    document = copy.deepcopy(document)
    for path, value in changes.items():
        *parents, key = path if isinstance(path, tuple) else path.split(".")
        node = document if parents[:1] == ["chip"] else document["bench"]
        for parent in parents:
            node = node[int(parent) if isinstance(node, list) else parent]
        if value is None:
            del node[key]
        else:
            node[int(key) if isinstance(node, list) else key] = value
    return document


def emulated(mesh="reck", ports=3, heaters=None, equipment=None, **effects):
    chip = make_chip(mesh, ports, heaters, {"kind": "simulated", "seed": 1, "heater_settle_s": 0, **effects})
    return EmulatedRack(chip, chip.file.bench, Equipment(**(equipment or {})))


@contextmanager
def opened(rack, changes=None):
    """The guard of a bench on that emulated rack."""
    chip = chip_from_dict(edited(rack.config(), changes or {}))
    bench = open_bench(chip.file)
    try:
        yield GuardedBench(bench, chip.limits())
    finally:
        bench.close()
