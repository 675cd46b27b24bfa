"""How many reads a run takes, and about how long."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from photonctl.calibration.characterize import settings as survey
from photonctl.calibration.measuring.moves import SURVEY_MOVE, Moves, turn_drive
from photonctl.calibration.self_configure import procedure, requirements
from photonctl.config.chip_file import ChipFile
from photonctl.core.bench.guard import RAMP_STEP_S
from photonctl.core.chip.description import Chip
from photonctl.core.mesh.families import build_mesh
from photonctl.instruments.rack.wiring import heater_slew_per_s

_ON_CHIP_MOVE = 0.45
"""As a part of the drive for a full turn: the longest move of any heater in a typical setting."""


@dataclass
class Pace:
    """Seconds for each thing that a run asks of the bench."""

    read_s: float = 0.0
    """Of all the outputs, with any moves of their switch."""
    input_s: float = 0.0
    write_s: float = 0.0
    """One step of a ramp of every heater."""
    settle_s: float = 0.0
    slew_per_s: float | None = None
    output_s: float | None = None
    """One move of the switch before a single meter."""
    power_bench: bool = False
    manual_input: bool = False

    @classmethod
    def of_waits(cls, file: ChipFile) -> "Pace":
        """From the waits in the file alone, as if the instruments took no time."""
        bench = file.bench
        slew_per_s = file.chip.limits().slew_per_s
        if bench is None:
            return cls(slew_per_s=slew_per_s)
        if bench.kind == "simulated":
            return cls(
                read_s=bench.read_time_s,
                settle_s=bench.heater_settle_s,
                slew_per_s=slew_per_s,
                power_bench=bench.receiver == "power",
            )
        slew_per_s = heater_slew_per_s(bench, file.chip)
        meters = bench.power_meters
        output_s = meters.settle_s if meters and meters.switch else None
        return cls(
            read_s=(len(file.chip.seen_outputs) - 1) * (output_s or 0.0),
            input_s=bench.source.settle_s if bench.source else 0.0,
            settle_s=bench.heaters.settle_s,
            slew_per_s=slew_per_s,
            output_s=output_s,
            power_bench=meters is not None,
            manual_input=bench.source is not None and bench.source.manual is not None,
        )

    def moves(self, chip: Chip) -> Moves:
        input_s = 0.0 if self.manual_input else self.input_s
        return Moves(
            self.setting_s(SURVEY_MOVE * turn_drive(chip)), input_s, self.output_s, self.manual_input
        )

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
    return file.bench.source is not None and file.bench.source.modulators is not None


def characterize_cost(chip: Chip, pace: Pace) -> Cost:
    """At most, and without the fits, which need no bench, or the time that a person takes."""
    moves = pace.moves(chip)
    inputs = len(chip.lit_inputs)
    ends = survey.round_ends(chip, not pace.power_bench, one_round=pace.manual_input)
    # One setting is read twice.
    rounds = np.diff(ends, prepend=-1).tolist()
    light_reads = 0 if pace.manual_input else survey.checking_reads(chip) - inputs
    surveyed = sum(rounds) * inputs
    metering_s = max(pace.read_s - len(chip.seen_outputs) * (pace.output_s or 0.0), 0.0)
    moving_s = sum(
        moves.seconds(moves.best_order(count, chip, not pace.power_bench), count, chip) for count in rounds
    )
    light_s = light_reads * (pace.read_s + moves.input_s)
    return Cost(surveyed + light_reads, surveyed * metering_s + moving_s + light_s)


def calibrate_cost(chip: Chip, method: str, vector: bool, pace: Pace, repeats: int = 1) -> Cost:
    """Raises `InputError` on a power bench."""
    requirements.require_fields(pace.power_bench, method)
    mesh = procedure.usual_mesh(chip)
    reads = procedure.expected_reads(mesh, method, vector, repeats)
    single = procedure.expected_reads(mesh, method, vector)
    # Each probing has a setting of its own. A one-port source makes some up from a read for each input,
    # and then has as many as a triangle takes. Three whole matrices are read at one setting each.
    probings = single if vector else procedure.expected_reads(build_mesh("reck", mesh.ports), method, vector)
    settings = probings - 3 * mesh.ports
    inputs = 4 * mesh.ports + max(single - probings, 0)
    setting_s = pace.setting_s(_ON_CHIP_MOVE * turn_drive(chip))
    return Cost(reads, reads * pace.read_s + inputs * pace.input_s + settings * setting_s)


def in_words(seconds: float) -> str:
    for unit, size in (("h", 3600), ("min", 60)):
        if seconds >= 1.5 * size:
            return f"{seconds / size:.{0 if seconds >= 10 * size else 1}f} {unit}"
    return f"{seconds:.0f} s" if seconds >= 10 else f"{seconds:.2g} s"
