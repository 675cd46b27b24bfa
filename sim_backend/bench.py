"""The simulated bench, and the factory that other projects use in their tests."""

from dataclasses import dataclass

from pydantic import ValidationError

from photonctl.core.arrays import Complexes
from photonctl.core.bench.conditions import BenchConditions
from photonctl.core.bench.role_bench import RoleBench
from photonctl.core.chip.description import Chip
from photonctl.core.clock import Clock, VirtualClock
from photonctl.core.errors import InputError
from photonctl.core.spec import KeyProblemError
from photonctl.formats.validation import describe_problems
from photonctl.sim_backend import devices
from photonctl.sim_backend.chip import SimulatedChip
from photonctl.sim_backend.spec import SimulatedSpec


@dataclass(kw_only=True, eq=False)
class SimulatedBench(RoleBench):
    truth: SimulatedChip
    """For tests and benchmarks only."""

    def true_matrix(self, settled: bool = False) -> Complexes:
        """What the chip does now, or once all its heat has arrived. For tests and benchmarks only."""
        return self.truth.matrix(settled)

    def let_heat_arrive(self) -> None:
        """As if the present drives had been on for long. No time passes."""
        self.truth.let_heat_arrive()

    def read_conditions(self) -> BenchConditions:
        """The source gives 1 mW at an amplitude of 1, and is always on. Its inputs may be dark."""
        spec = self.truth.spec
        return BenchConditions(
            wavelength_nm=self.truth.wavelength_nm, laser_power_mw=spec.source_amplitude**2, laser_on=True
        )

    def snapshot(self) -> dict[str, object]:
        return {"simulated": True, "profile": self.truth.spec.profile, "seed": self.truth.spec.seed}


def open_simulated(chip: Chip, spec: SimulatedSpec, clock: Clock | None = None) -> SimulatedBench:
    clock = clock or VirtualClock()
    truth = SimulatedChip(chip, spec, clock)
    receiver = devices.SimulatedReceiver(truth)
    diagonal = chip.has_diagonal
    return SimulatedBench(
        truth=truth,
        dac=devices.SimulatedDac(truth),
        source=devices.SimulatedSource(truth),
        receiver=receiver if spec.receiver == "iq" else None,
        power_meters=receiver if spec.receiver == "power" else None,
        switches=devices.SimulatedSwitches(truth) if diagonal else None,
        detectors=devices.SimulatedDetectors(truth) if diagonal else None,
        temperature=devices.SimulatedThermometer(truth),
        clock=clock,
        heater_settle_s=spec.heater_settle_s,
    )


def simulated_bench(chip: Chip, profile: str = "lab", seed: int = 0, **effects: object) -> SimulatedBench:
    """A bench with a simulated chip on it. `effects` are the keys of a simulated `bench:` section."""
    try:
        spec = SimulatedSpec.model_validate({"profile": profile, "seed": seed, **effects})
        spec.check_against(chip)
    except ValidationError as error:
        raise InputError("\n".join(map(str, describe_problems(error, SimulatedSpec)))) from None
    except KeyProblemError as error:
        raise InputError(f"{error.path[0]}: {error}") from None
    return open_simulated(chip, spec)
