"""One Gauss-Newton step of the fit, by preconditioned conjugate gradients."""

from collections.abc import Callable

import numpy as np
from scipy.linalg import cho_solve
from scipy.sparse import csr_array

from photonctl.calibration.characterize.fit_parameters import CURVATURE, NEAR, SLOPE, Parameters
from photonctl.calibration.characterize.jacobian import LANES, MeshJacobian, Singles
from photonctl.calibration.model.chip_model import ChipModel
from photonctl.core.arrays import Complexes, Reals
from photonctl.core.chip.heater_law import HeaterLaw
from photonctl.core.mesh.geometry import Mesh
from photonctl.core.mesh.propagation import segment_factors

_GRAM_SAMPLES = 8
_DENSE_UP_TO_PORTS = 80
"""The dense blocks take memory as N⁴."""


class Stepper:
    """Holds what changes little from step to step: the curvature of the offsets and of the gains."""

    def __init__(self, parameters: Parameters, drives: Reals, stepped: int) -> None:
        model = parameters.start
        self.parameters, self.drives, self.mesh = parameters, drives, parameters.mesh
        self._gain_to_segments = _gain_map(self.mesh)
        self._far = self._padded(
            parameters.basis.far_phases(parameters.warming_rad(model.heaters.law, drives))
        )
        self._far_mean = self._centre(self._far)
        self._far_gram: Reals | None = None
        self._grams = None
        if self.mesh.ports <= _DENSE_UP_TO_PORTS:
            gram = _segment_gram(model, drives, stepped)
            slots = self.mesh.slot_segment
            to_segments = self._gain_to_segments
            self._grams = gram[np.ix_(slots, slots)], to_segments.T @ (to_segments.T @ gram).T

    def solve(
        self,
        model: ChipModel,
        jacobian: MeshJacobian,
        residual: Complexes,
        pull: Reals,
        stiffness: Reals,
        on_iteration: Callable[[], None],
    ) -> Reals:
        """The step that minimises ‖J step − residual‖² + Σ stiffness (step − pull)²."""
        local = self._local_features(model.heaters.law)
        local_mean = self._centre(local)

        def normal(vector: Reals) -> Reals:
            on_iteration()
            return self._transpose(jacobian, local, self._apply(jacobian, local, vector)) + stiffness * vector

        right = self._transpose(jacobian, local, jacobian.pack(residual)) + stiffness * pull
        step = _conjugate_gradients(normal, self._preconditioner(jacobian, local, stiffness), right)
        parts = self.parameters.parts(step)
        parts.offset[:] -= (local_mean * parts.local).sum(axis=1) + parts.far @ self._far_mean
        return step

    def _padded(self, features: Reals) -> Singles:
        settings = features.shape[-1]
        padded = np.zeros((*features.shape[:-1], -(-settings // LANES) * LANES), dtype=np.float32)
        padded[..., :settings] = features
        return padded

    def _centre(self, features: Singles) -> Singles:
        """Take out the mean over settings, which the offsets can stand for: then the two barely couple."""
        used = features[..., : len(self.drives)]
        mean: Singles = used.mean(axis=-1)
        used -= mean[..., None]
        return mean

    def _local_features(self, law: HeaterLaw) -> Singles:
        """The derivative of each slot's phase by its local parameters: [slot, parameter, setting]."""
        parameters, basis = self.parameters, self.parameters.basis
        heat = self._padded(parameters.warming_rad(law, self.drives))
        features = np.zeros((self.mesh.slots, 2 + basis.real.shape[1], heat.shape[1]), dtype=np.float32)
        for place, derivative in ((SLOPE, law.warm_square), (CURVATURE, law.phase_per_curvature)):
            features[parameters.slots, place] = self._padded(
                (derivative(self.drives) * parameters.nominal.slope).T
            )
        np.multiply(heat[basis.neighbours], basis.real[..., None], out=features[:, NEAR])
        return features

    def _apply(self, jacobian: MeshJacobian, local: Singles, vector: Reals) -> Singles:
        parts, single = self.parameters.parts(vector), self.parameters.parts(vector.astype(np.float32))
        phase = np.zeros((self.mesh.segments, local.shape[2]), dtype=np.float32)
        near = np.einsum("hps,hp->hs", local, single.local)
        phase[self.mesh.slot_segment] = near + np.tensordot(single.far, self._far, 1) + single.offset[:, None]
        return jacobian.apply(phase, self._gain_to_segments @ parts.gain, parts.angle)

    def _transpose(self, jacobian: MeshJacobian, local: Singles, change: Singles) -> Reals:
        phase, log_gain, angle = jacobian.transpose(change)
        phase = phase[self.mesh.slot_segment]
        near, far = (local @ phase[..., None]).ravel(), np.tensordot(self._far, phase, 2)
        return np.concatenate([phase.sum(axis=1), near, far, angle, self._gain_to_segments.T @ log_gain])

    def _preconditioner(
        self, jacobian: MeshJacobian, local: Singles, stiffness: Reals
    ) -> Callable[[Reals], Reals]:
        """Block diagonal: phases, gains and couplers barely mix in a mesh that is nearly unitary."""
        parameters, stiff = self.parameters, self.parameters.parts(stiffness)
        transmission = jacobian.transmission
        weight = transmission * len(self.drives)
        blocks = transmission * (local @ local.swapaxes(1, 2)).astype(np.float64)
        np.einsum("hpp->hp", blocks)[:] += stiff.local + 1e-6 * weight
        local_inverse = np.linalg.inv(blocks)
        if self._far_gram is None:
            terms = np.zeros((len(stiff.far), parameters.size))
            for term, vector in enumerate(terms):
                parameters.parts(vector).far[term] = 1
            changes = np.array([self._apply(jacobian, local, vector).ravel() for vector in terms])
            self._far_gram = (changes @ changes.T).astype(np.float64)
        far_inverse = np.linalg.inv(self._far_gram + np.diag(stiff.far + 1e-6 * weight))

        def dense(which: int, ridge: Reals) -> Callable[[Reals], Reals]:
            if self._grams is None:
                return lambda vector: vector / (weight + ridge)
            matrix = transmission * self._grams[which].astype(np.float64)
            matrix[np.diag_indices_from(matrix)] += ridge + 1e-4 * weight
            # NumPy's lets go of the GIL, and SciPy's does not.
            factor = np.linalg.cholesky(matrix).T, False
            return lambda vector: cho_solve(factor, vector, check_finite=False)

        offsets, gains = dense(0, stiff.offset), dense(1, stiff.gain)

        def precondition(vector: Reals) -> Reals:
            parts = parameters.parts(vector)
            near = (local_inverse @ parts.local[..., None]).ravel()
            angle = parts.angle / (2 * weight + stiff.angle)
            return np.concatenate(
                [offsets(parts.offset), near, far_inverse @ parts.far, angle, gains(parts.gain)]
            )

        return precondition


def _conjugate_gradients(
    normal: Callable[[Reals], Reals], precondition: Callable[[Reals], Reals], right: Reals
) -> Reals:
    """Stops at a tenth of the *preconditioned* residual. SciPy's tests the plain one, which the unknowns'
    units would rule."""
    solution, residual = np.zeros_like(right), right.copy()
    direction = precondition(residual)
    size = first = float(residual @ direction)
    for _ in range(60):
        if size <= 0.01 * first:
            break
        image = normal(direction)
        length = size / float(direction @ image)
        solution += length * direction
        residual -= length * image
        better = precondition(residual)
        previous, size = size, float(residual @ better)
        direction = better + size / previous * direction
    return solution


def _gain_map(mesh: Mesh) -> csr_array:
    """The linear map of `segment_log_amplitudes`."""
    cells, arms = np.arange(mesh.cells), 4 * np.arange(mesh.cells) + 2
    rows = np.concatenate([arms, arms + 1, arms, arms + 1, mesh.input_segment, mesh.output_segment])
    ports = 2 * mesh.cells + np.arange(2 * mesh.ports)
    columns = np.concatenate([cells, cells, cells + mesh.cells, cells + mesh.cells, ports])
    values = np.repeat([1, 0.5, -0.5, 1], [2 * mesh.cells, mesh.cells, mesh.cells, 2 * mesh.ports])
    return csr_array((values.astype(np.float32), (rows, columns)), shape=(mesh.segments, ports[-1] + 1))


def _segment_gram(model: ChipModel, drives: Reals, stepped: int) -> Singles:
    """JᵀJ of the segments' phases on a lossless mesh, from a sample of the settings.

    The derivative by one segment has rank one, so the entry for two is the power that passes between them.
    """
    mesh, randoms = model.mesh, len(drives) - stepped
    sample = range(stepped, stepped + min(randoms, _GRAM_SAMPLES))
    weights = {0: stepped * 0.6, stepped // 3: stepped * 0.2, 2 * stepped // 3: stepped * 0.2}
    weights |= dict.fromkeys(sample, randoms / max(len(sample), 1))
    gram = np.zeros((mesh.segments, mesh.segments), dtype=np.float32)
    for setting, weight in weights.items():
        factors = segment_factors(mesh, model.heaters.phases_rad(drives[setting]))
        rows = np.array([model.couplers.trace(factors, field) for field in np.eye(mesh.ports, dtype=complex)])
        real, imag = (part.astype(np.float32) * np.float32(weight**0.25) for part in (rows.real, rows.imag))
        both = np.concatenate([real, imag])
        for other in (both.copy(), np.concatenate([imag, -real])):
            product = both.T @ other
            gram += np.square(product, out=product)
    return gram
