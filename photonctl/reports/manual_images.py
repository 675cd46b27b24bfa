"""The manual's pictures of the meshes.

Redraw them with `python -m photonctl.reports.manual_images docs/images`.
"""

import sys
from pathlib import Path

from photonctl.core.chip.description import Chip, Heaters
from photonctl.core.mesh.families import FAMILIES
from photonctl.core.mesh.known_circuits import butterfly
from photonctl.core.mesh.mzi_mesh import Cell
from photonctl.reports.mesh_drawing import draw_named_mesh
from photonctl.runs.export import write_whole


def manual_images() -> dict[str, str]:
    """The text of each file, by its name."""
    heaters = Heaters(resistance_ohm=1500, p_pi_mw=20, max_v=10)
    chips = {kind: Chip(name=kind, mesh=kind, ports=4, heaters=heaters) for kind in FAMILIES}
    cell = Cell(theta_arm="lower", phi_side="after")
    chips["clements-cell"] = Chip(name="another cell", mesh="clements", ports=4, cell=cell, heaters=heaters)
    circuit = tuple(butterfly(8))
    chips["butterfly"] = Chip(name="butterfly", mesh="custom", ports=8, circuit=circuit, heaters=heaters)
    return {f"{name}.svg": f"{draw_named_mesh(chip)}\n" for name, chip in chips.items()}


if __name__ == "__main__":
    (folder,) = sys.argv[1:]
    for name, text in manual_images().items():
        write_whole(Path(folder, name), text.encode())
