"""Which experiments are run, and how many of each."""

import zlib
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from itertools import product

from photonctl.core.mesh.families import MeshKind
from photonctl.reproduce import laws
from photonctl.reproduce.samples import MESHES, Method, Study, Trial

PROGRAM_SIGMA_RAD = 0.02


@dataclass(frozen=True, kw_only=True)
class StudyPlan:
    name: str
    chips: dict[int, int]
    """For each number of ports, the chips at each sigma. Each chip has its own target."""
    sigmas_rad: tuple[float, ...]
    other_chips: dict[tuple[int, float], int]
    """Another count for some (ports, sigma): more at the boundary, where chips differ most."""
    map_sigmas_rad: tuple[float, ...]
    program_chips: int
    """How many of the chips at `PROGRAM_SIGMA_RAD` are also characterized and programmed."""
    local_ports: int
    local_chips: int
    spreads_rad: tuple[float, ...]
    """Sigma for local correction, and mu for correlated errors."""
    coverage_ports: tuple[int, ...]
    coverage_chips: int
    common_ratio_chips: int

    @property
    def most_ports(self) -> int:
        return max(self.chips)

    def trials(self) -> list[Trial]:
        return [*self._on_chip(), *self._statistics()]

    def _on_chip(self) -> Iterator[Trial]:
        for (ports, chips), sigma_rad in product(self.chips.items(), self.sigmas_rad):
            count = self.other_chips.get((ports, sigma_rad), chips)
            yield from _trials("sweep", ("uncorrected", "direct", "ratio"), MESHES, ports, count, sigma_rad)
        for sigma_rad in self.map_sigmas_rad:
            yield from _trials("maps", ("direct", "ratio"), MESHES, self.most_ports, 1, sigma_rad)
        for ports in self.chips:
            yield from _trials("program", ("program",), MESHES, ports, self.program_chips, PROGRAM_SIGMA_RAD)

    def _statistics(self) -> Iterator[Trial]:
        reck = MESHES[:1]
        ports = self.local_ports
        chips = self.local_chips
        for spread_rad in self.spreads_rad:
            yield from _trials("local", ("uncorrected", "local"), reck, ports, chips, spread_rad)
            methods: tuple[Method, ...] = ("uncorrected", "random-signs", "local")
            yield from _trials("common", methods, reck, ports, chips, 0.0, spread_rad)
            yield from _trials(
                "common", ("ratio",), reck, self.most_ports, self.common_ratio_chips, 0.0, spread_rad
            )
        for ports, limited in product(self.coverage_ports, (0.1, 0.3, 0.6, 1.0, 2.0, 3.0)):
            sigma_rad = float(f"{laws.sigma_rad_for(ports, limited):.3g}")
            yield from _trials("coverage", ("local",), reck, ports, self.coverage_chips, sigma_rad)


def _trials(
    study: Study,
    methods: Iterable[Method],
    meshes: Iterable[MeshKind],
    ports: int,
    chips: int,
    sigma_rad: float,
    mu_rad: float = 0.0,
) -> Iterator[Trial]:
    """Every method meets the same chips and targets. Each point of a curve has its own."""
    for method, mesh, chip in product(methods, meshes, range(chips)):
        seed = zlib.crc32(f"{ports} {sigma_rad} {mu_rad} {chip}".encode())
        yield Trial(study, method, mesh, ports, sigma_rad, mu_rad, seed)


FULL = StudyPlan(
    name="full",
    chips={8: 21, 11: 21, 16: 21, 23: 11, 32: 7, 45: 5, 64: 7},
    sigmas_rad=(0.001, 0.002, 0.0035, 0.005, 0.01, 0.02, 0.05, 0.1),
    other_chips={(16, 0.02): 201, (32, 0.02): 41, (64, 0.001): 3, (64, 0.005): 15},
    map_sigmas_rad=(0.005, 0.01, 0.02),
    program_chips=3,
    local_ports=128,
    local_chips=25,
    spreads_rad=(0.0005, 0.001, 0.002, 0.005, 0.01, 0.02, 0.05, 0.1),
    coverage_ports=(8, 16, 32, 64),
    coverage_chips=500,
    common_ratio_chips=5,
)
QUICK = StudyPlan(
    name="quick",
    chips={8: 5, 16: 3, 32: 3, 64: 3},
    sigmas_rad=(0.002, 0.005, 0.01, 0.02, 0.05),
    other_chips={(16, 0.02): 15, (32, 0.02): 5, (64, 0.002): 1, (64, 0.05): 1},
    map_sigmas_rad=(0.01,),
    program_chips=1,
    local_ports=128,
    local_chips=5,
    spreads_rad=(0.001, 0.003, 0.01, 0.03, 0.1),
    coverage_ports=(8, 16, 32),
    coverage_chips=100,
    common_ratio_chips=1,
)
