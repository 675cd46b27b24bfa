"""What the model so far says about the settings that `program` will use."""

import numpy as np

from photonctl.calibration.model.chip_model import ChipModel
from photonctl.calibration.program.planner import Planner
from photonctl.core.arrays import Reals
from photonctl.core.chip.description import Chip
from photonctl.core.mesh.metrics import port_levels


def ending_in_planned(chip: Chip, model: ChipModel, drives: Reals, count: int, seed: int) -> Reals:
    """With the last `count` settings replaced by those of random targets, as far as the chip has any."""
    planner = Planner(chip, model)
    random = np.random.default_rng(seed)
    drives = drives.copy()
    for setting in drives[-count:]:
        # The polar factor of a Gaussian matrix is uniform over the unitaries.
        left, _, right = np.linalg.svd(random.normal(size=(chip.ports, chip.ports, 2)) @ [1, 1j])
        if (planned := planner.sketch(left @ right)) is not None:
            setting[:] = planned
    return drives


def loss_floor(model: ChipModel, drives: Reals) -> float:
    """How far from any unitary the loss leaves the levelled matrix, as the rms over these settings."""
    squares = []
    for setting in drives:
        matrix = model.predict(setting)
        rows, columns = port_levels(matrix)
        squares.append(np.var(np.linalg.svd(rows[:, None] * matrix * columns, compute_uv=False)))
    return float(np.sqrt(np.mean(squares)))
