"""How many reads a run takes, and about how long."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from photonctl.calibration.characterize import settings as survey
from photonctl.calibration.model.heater_map import TURN_RAD
from photonctl.calibration.self_configure import procedure
from photonctl.config.chip_file import ChipFile
from photonctl.core.bench.guard import RAMP_STEP_S
from photonctl.core.chip.description import Chip
from photonctl.core.mesh.families import build_mesh
from photonctl.instruments.rack.wiring import heater_slew_per_s

# As parts of the drive for a full turn: the longest move of any heater in a typical setting.
_SURVEY_MOVE, _ON_CHIP_MOVE = 0.5, 0.45


@dataclass
class Pace:
    """Seconds for each thing that a run asks of the bench."""

    read_s: float = 0.0
    input_s: float = 0.0
    write_s: float = 0.0
    """One step of a ramp of every heater."""
    settle_s: float = 0.0
    slew_per_s: float | None = None

    @classmethod
    def of_waits(cls, file: ChipFile) -> "Pace":
        """From the waits in the file alone, as if the instruments took no time."""
        bench, slew_per_s = file.bench, file.chip.limits().slew_per_s
        if bench is None:
            return cls(slew_per_s=slew_per_s)
        if bench.kind == "simulated":
            return cls(read_s=bench.read_time_s, settle_s=bench.heater_settle_s, slew_per_s=slew_per_s)
        slew_per_s = heater_slew_per_s(bench, file.chip)
        return cls(input_s=bench.source.settle_s, settle_s=bench.heaters.settle_s, slew_per_s=slew_per_s)

    def setting_s(self, distance: float) -> float:
        if self.slew_per_s is None:
            return self.write_s + self.settle_s
        steps = math.ceil(distance / (self.slew_per_s * RAMP_STEP_S))
        return max(distance / self.slew_per_s + self.write_s, steps * self.write_s) + self.settle_s


class Cost(NamedTuple):
    reads: int
    seconds: float


def has_vector_source(file: ChipFile) -> bool:
    if file.bench is None:
        return False
    if file.bench.kind == "simulated":
        return file.bench.source == "vector"
    return file.bench.source.modulators is not None


def characterize_cost(chip: Chip, pace: Pace) -> Cost:
    """At most, and without the fits, which need no bench."""
    settings = survey.round_ends(chip, has_fields=True)[-1]
    reads = settings * chip.ports + survey.checking_reads(chip)
    setting_s = pace.setting_s(_SURVEY_MOVE * _turn_drive(chip))
    return Cost(reads, reads * (pace.read_s + pace.input_s) + settings * setting_s)


def calibrate_cost(chip: Chip, method: procedure.Method, vector: bool, pace: Pace, repeats: int = 1) -> Cost:
    mesh = procedure.usual_mesh(chip)
    reads = procedure.expected_reads(mesh, method, vector, repeats)
    single = procedure.expected_reads(mesh, method, vector)
    # Each probing has a setting of its own. A one-port source makes some up from a read for each input,
    # and then has as many as a triangle takes. Three whole matrices are read at one setting each.
    probings = single if vector else procedure.expected_reads(build_mesh("reck", mesh.ports), method, vector)
    settings, inputs = probings - 3 * mesh.ports, 4 * mesh.ports + max(single - probings, 0)
    setting_s = pace.setting_s(_ON_CHIP_MOVE * _turn_drive(chip))
    return Cost(reads, reads * pace.read_s + inputs * pace.input_s + settings * setting_s)


def in_words(seconds: float) -> str:
    for unit, size in (("h", 3600), ("min", 60)):
        if seconds >= 1.5 * size:
            return f"{seconds / size:.{0 if seconds >= 10 * size else 1}f} {unit}"
    return f"{seconds:.0f} s" if seconds >= 10 else f"{seconds:.2g} s"


def _turn_drive(chip: Chip) -> float:
    full_turn = chip.nominal_law().drives(np.full(len(chip.heater_names), TURN_RAD))
    return float(np.median(np.minimum(full_turn, chip.limits().highest)))
