"""The manual's pictures of the meshes.

Redraw them with `python -m photonctl.reports.manual_images docs/images`.
"""

import sys
from pathlib import Path

from photonctl.core.chip.description import Chip, Heaters
from photonctl.core.mesh.families import FAMILIES
from photonctl.reports.mesh_drawing import draw_named_mesh
from photonctl.runs.export import write_whole


def manual_images() -> dict[str, str]:
    """The text of each file, by its name."""
    heaters = Heaters(resistance_ohm=1500, p_pi_mw=20, max_v=10)
    chips = (Chip(name=kind, mesh=kind, ports=4, heaters=heaters) for kind in FAMILIES)
    return {f"{chip.mesh}.svg": f"{draw_named_mesh(chip)}\n" for chip in chips}


if __name__ == "__main__":
    (folder,) = sys.argv[1:]
    for name, text in manual_images().items():
        write_whole(Path(folder, name), text.encode())
