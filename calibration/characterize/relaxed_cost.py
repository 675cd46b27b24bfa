"""How far partly coherent light is from the readings, for a few samples at a time.

Each read is scaled to unit power, which takes out the inputs' gains and the laser's flicker. Where some
outputs are not read, its total is no measure of those, and it is scaled by its input's mean level instead.

With powers, a sample is one read, and its cost is the deviance Σ P ln(P / ρ[w, w]) + ρ[w, w] − P.

With fields, a sample is a whole setting. Its reads y are mixed with weights c that vary smoothly over the
inputs, and the cost is ‖ρ − Σ c y y†‖². One such sample tells about as much as its reads would one by one.

See "The relaxed start" in docs/theory.md.
"""

from collections.abc import Callable

import numpy as np

from photonctl.calibration.characterize.levels import levels_of
from photonctl.calibration.characterize.relaxed_mesh import RelaxedMesh
from photonctl.calibration.characterize.survey import Survey
from photonctl.core.arrays import Indices, Reals, SingleComplexes, Singles
from photonctl.core.lanes import LANES
from photonctl.core.mesh.circuit import Circuit

_POWER_FLOOR = 0.02
"""Over N. It is added to both sides, so that a dark output does not rule the deviance."""
_HALF_WAVES = (0.12, 0.55)
"""Of the weights across the inputs, over √N. Light spreads over about √N waveguides, which blurs finer
ones."""
_MIXED_BATCHES = 2
"""For one step, where a sample mixes all reads of a setting."""
_LEAST_BATCHES = 3
_PORTS_A_BATCH = 6
"""Where a sample is one read it lights only one input, so a step takes more batches on a wider chip."""


class RelaxedCost:
    def __init__(
        self, circuit: Circuit, survey: Survey, incoherent: Reals, random: np.random.Generator
    ) -> None:
        """`incoherent` is each segment's factor when nothing is known."""
        self.mesh = RelaxedMesh(circuit)
        self._ports = ports = circuit.ports
        self._survey = survey
        self._random = random
        # One output has no phase against another, and inputs in step cannot be mixed with other reads.
        self._uses_fields = survey.has_fields and survey.seen.sum() > 1 and survey.together is None
        self._mixes = self._uses_fields and survey.inputs.shape[1] > 1
        self.batches = _MIXED_BATCHES if self._mixes else _LEAST_BATCHES + ports // _PORTS_A_BATCH
        """Of `LANES` samples each, for one step."""
        self._reads = survey.taken.sum(axis=1)
        self._seen = survey.seen.astype(np.float32)[:, None]
        triangle = np.triu(np.full((ports, ports), 2, dtype=np.float32)) - np.eye(ports, dtype=np.float32)
        self._triangle = (triangle * self._seen * self._seen.T)[..., None]
        self._in_step = survey.together is not None

        levels = levels_of(survey, self._incoherent_powers(incoherent))
        self.output_log_gain: Reals = 0.5 * np.log(levels.outputs / np.median(levels.outputs))
        self.input_log_gain: Reals = 0.5 * np.log(levels.inputs / np.median(levels.inputs))
        launched = survey.launch**2 * levels.inputs
        total = launched.sum(axis=-1, keepdims=True) + 1e-300
        self._input_powers = (launched / total).astype(np.float32)
        powers = np.maximum(survey.powers, 0) * survey.taken[..., None]
        if not survey.unread:
            total = (powers / levels.outputs).sum(axis=-1, keepdims=True) + 1e-300
        scale = survey.taken[..., None] / (levels.outputs * total)
        if survey.has_fields:
            self._fields = (survey.values * np.sqrt(scale)).astype(np.complex64)
        self._powers = (powers * scale).astype(np.float32)

    def _incoherent_powers(self, incoherent: Reals) -> Reals:
        """[input, output]"""
        factors = np.repeat(incoherent[:, None], LANES, axis=1).astype(np.complex64)
        lit = np.eye(self._ports, -(-self._ports // LANES) * LANES, dtype=np.float32)
        rhos = [self.mesh.forward(factors, part) for part in np.split(lit, lit.shape[1] // LANES, axis=1)]
        return np.concatenate([np.einsum("wwl->lw", rho).real for rho in rhos])[: self._ports].astype(
            np.float64
        )

    def gradient(self, factors: SingleComplexes, settings: Indices) -> SingleComplexes:
        """By the factors [segment, lane], for a sample at each of these settings."""
        if self._uses_fields:
            return self._by_fields(factors, settings)
        return self._by_powers(factors, settings)

    def deviance_of(self, settings: Indices) -> Callable[[SingleComplexes], float]:
        """Of the powers of one fixed read at each setting, up to a constant, as a function of the factors."""
        lit, measured = self._draw_reads(settings)

        def deviance(factors: SingleComplexes) -> float:
            predicted = self._predicted(self.mesh.forward(factors, lit, self._in_step))
            return float(np.sum(self._seen * (predicted - measured * np.log(predicted))))

        return deviance

    def _draw_reads(self, settings: Indices) -> tuple[Singles, Singles]:
        """The input powers, and the output powers with their floor, as [port, lane]."""
        reads = (self._random.random(LANES) * self._reads[settings]).astype(np.int64)
        measured = self._powers[settings, reads].T + _POWER_FLOOR / self._ports
        return self._input_powers[settings, reads].T, measured

    def _predicted(self, rho: SingleComplexes) -> Singles:
        return np.asarray(np.abs(rho.diagonal().T) + _POWER_FLOOR / self._ports)

    def _by_powers(self, factors: SingleComplexes, settings: Indices) -> SingleComplexes:
        lit, measured = self._draw_reads(settings)
        rho = self.mesh.forward(factors, lit, self._in_step)
        ports = np.arange(self._ports)
        by_rho = np.zeros_like(rho)
        by_rho[ports, ports] = self._seen * (1 - measured / self._predicted(rho))
        return self.mesh.backward(by_rho)

    def _by_fields(self, factors: SingleComplexes, settings: Indices) -> SingleComplexes:
        inputs = self._survey.inputs[settings]
        weights = self._survey.taken[settings].astype(np.float32)
        if self._mixes:
            rate_rad = self._random.uniform(*_HALF_WAVES, (LANES, 1)) * np.pi / np.sqrt(self._ports)
            weights *= np.cos(rate_rad * inputs + self._random.uniform(0, 2 * np.pi, (LANES, 1)))
        input_powers = np.zeros((self._ports, LANES), dtype=np.float32)
        np.add.at(input_powers, (inputs, np.arange(LANES)[:, None]), weights)
        fields = self._fields[settings]
        measured = ((fields * weights[..., None]).swapaxes(1, 2) @ fields.conj()).transpose(1, 2, 0)
        return self.mesh.backward((self.mesh.forward(factors, input_powers) - measured) * self._triangle)
