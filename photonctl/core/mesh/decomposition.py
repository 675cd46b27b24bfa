"""Reck and Clements decompositions, corrected for known coupler errors.

First the target becomes one 2×2 unitary for each MZI. Then each MZI takes the theta that gives its
block's splitting ratio, and the phases that are left over are swept along the mesh into the screen.
"""

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike

from photonctl.core.arrays import Complexes, Flags, Indices, Reals
from photonctl.core.compiled import compiled
from photonctl.core.errors import InputError
from photonctl.core.mesh.families import build_mesh
from photonctl.core.mesh.mzi_mesh import Mesh
from photonctl.core.mesh.propagation import Couplers, on_segments
from photonctl.core.mesh.splitting import Reach, splitting_phase

_UNITARY_WITHIN = 1e-6
"""The most by which an entry of U U† may differ from the identity's."""
_NOTHING_TO_NULL = 1e-14
"""Two entries with a smaller norm are rounding, and their block is the identity."""
_NO_PHASE = 1e-28
"""The square of that: a product of two such entries has no phase to speak of."""


@dataclass(frozen=True, eq=False)
class Decomposition:
    mesh: Mesh
    phases_rad: Reals
    """One for each name in `names`."""
    limited: tuple[str, ...]
    """The MZIs whose couplers cannot give the splitting ratio that the target needs."""

    @property
    def names(self) -> tuple[str, ...]:
        return self.mesh.circuit.slot_names

    @property
    def segment_phases_rad(self) -> Reals:
        return on_segments(self.mesh.circuit, self.phases_rad)

    def matrix(self, alpha_rad: ArrayLike = 0.0, beta_rad: ArrayLike = 0.0) -> Complexes:
        """What a lossless mesh with these coupler errors does at these phases."""
        couplers = Couplers(self.mesh.circuit, _interleave(self.mesh, alpha_rad, beta_rad))
        return couplers.matrix(np.exp(1j * self.segment_phases_rad))


def decompose(
    target: ArrayLike, mesh: str, alpha_rad: ArrayLike = 0.0, beta_rad: ArrayLike = 0.0
) -> Decomposition:
    """The phases that make a mesh carry out a unitary.

    `alpha_rad` and `beta_rad` are the errors of each MZI's first and second coupler: one number, or one
    for each MZI in order of column and then waveguide. With none, the decomposition is the ideal one.
    Where an MZI is at its splitting limit, others make up for it as far as they can.
    """
    unitary = np.array(target, dtype=np.complex128)
    if unitary.ndim != 2 or unitary.shape[0] != unitary.shape[1]:
        raise InputError(f"the target must be a square matrix, not of shape {unitary.shape}")
    geometry = build_mesh(mesh, len(unitary))
    if (
        not np.isfinite(unitary).all()
        or np.abs(unitary @ unitary.conj().T - np.eye(len(unitary))).max() > _UNITARY_WITHIN
    ):
        raise InputError("the target must be unitary")
    return within_reach(geometry, unitary, _interleave(geometry, alpha_rad, beta_rad))


def within_reach(
    mesh: Mesh, unitary: Complexes, error_rad: Reals, cold_rad: Reals | None = None
) -> Decomposition:
    """As `corrected`, but no block asks more than its MZI can give, and later blocks allow for that."""
    reach = Reach.of_couplers(error_rad[0::2], error_rad[1::2])
    blocks, limited = _nulled(mesh, unitary, np.abs(reach.bar_min), np.abs(reach.cross_min))
    return replace(corrected(mesh, blocks, error_rad, cold_rad), limited=_names(mesh, limited))


def corrected(
    mesh: Mesh, blocks: Complexes, error_rad: Reals, cold_rad: Reals | None = None
) -> Decomposition:
    """Phases for given blocks. With each slot's phase when cold, take the sign of theta that heats less."""
    reach = Reach.of_couplers(error_rad[0::2], error_rad[1::2])
    theta_rad, limited = splitting_phase(np.abs(blocks[:, 0, 0]), np.abs(blocks[:, 1, 0]), reach)
    phases_rad = sweep_phases(mesh, blocks, theta_rad, error_rad, cold_rad)
    return Decomposition(mesh, phases_rad, _names(mesh, limited))


def cell_blocks(mesh: Mesh, unitary: Complexes) -> Complexes:
    """A 2×2 unitary for each MZI. Their product along the mesh is `unitary`."""
    no_limit = np.zeros(mesh.cells)
    return _nulled(mesh, unitary, no_limit, no_limit)[0]


def block_product(mesh: Mesh, blocks: Complexes, chosen: Flags) -> Complexes:
    """The matrix of the chosen MZIs alone."""
    product = np.eye(mesh.ports, dtype=np.complex128)
    for w, block in zip(mesh.waveguide[chosen], blocks[chosen], strict=True):
        product[w : w + 2] = block @ product[w : w + 2]
    return product


def sweep_phases(
    mesh: Mesh, blocks: Complexes, theta_rad: Reals, error_rad: Reals, cold_rad: Reals | None = None
) -> Reals:
    """The phase of every slot, given each MZI's block and its theta."""
    signs = (1,) if cold_rad is None else (1, -1)
    thetas = np.column_stack([sign * theta_rad for sign in signs])
    cores = _mzi_matrices(thetas, error_rad[0::2, None], error_rad[1::2, None])
    if mesh.theta_lower:
        cores = cores[..., ::-1, ::-1].copy()
    # Turned end for end and upside down as need be, every cell has phi on its upper input.
    turned = ~mesh.input_phase
    blocks = blocks.copy()
    for matrices in (blocks, cores):
        matrices[turned] = matrices[turned].swapaxes(-1, -2)
        matrices[mesh.phi_lower] = matrices[mesh.phi_lower][..., ::-1, ::-1]
    phases_rad = np.zeros(mesh.slots)
    cold = phases_rad.copy() if cold_rad is None else cold_rad
    leftover = np.ones(mesh.ports, dtype=np.complex128)
    for cells in (np.flatnonzero(~turned), np.flatnonzero(turned)[::-1].copy()):
        carried = np.ones(mesh.ports, dtype=np.complex128)
        _sweep(cells, mesh.waveguide, mesh.phi_lower, blocks, cores, thetas, cold, carried, phases_rad)
        leftover *= carried
    phases_rad[mesh.screen_slots] = np.angle(leftover)
    return phases_rad % (2 * np.pi)


def _names(mesh: Mesh, chosen: Flags) -> tuple[str, ...]:
    names = mesh.circuit.cell_names
    return tuple(names[k] for k in np.flatnonzero(chosen))


def _nulled(mesh: Mesh, unitary: Complexes, least_bar: Reals, least_cross: Reals) -> tuple[Complexes, Flags]:
    """The blocks, and which of them were held at the least amplitude that a path of their MZI can have."""
    steps = mesh.nulling_steps
    remainder = np.array(unitary, order="C")
    blocks = np.empty((mesh.cells, 2, 2), dtype=np.complex128)
    limited = np.zeros(mesh.cells, dtype=np.bool_)
    _null(remainder, steps, least_bar, least_cross, blocks, limited)
    # The diagonal that remains lies between the two sets of steps. The last step on each waveguide
    # is next to it, and takes its phase.
    turns = np.exp(1j * np.angle(np.diagonal(remainder)))
    last = np.zeros(mesh.ports, dtype=np.int64)
    for row in (0, 1):
        np.maximum.at(last, steps[:, 1] + row, np.arange(len(steps)))
    for w, (cell, top, _, from_input) in enumerate(steps[last]):
        line = blocks[cell, w - top, :] if from_input else blocks[cell, :, w - top]
        line *= turns[w]
    return blocks, limited


def _interleave(mesh: Mesh, alpha_rad: ArrayLike, beta_rad: ArrayLike) -> Reals:
    error_rad = np.empty(2 * mesh.cells)
    try:
        error_rad[0::2] = alpha_rad
        error_rad[1::2] = beta_rad
    except ValueError as error:
        raise InputError(f"coupler errors must be one number or {mesh.cells}, one for each MZI") from error
    if not np.isfinite(error_rad).all():
        raise InputError("coupler errors must be finite")
    return error_rad


def _mzi_matrices(theta_rad: Reals, alpha_rad: Reals, beta_rad: Reals) -> Complexes:
    """S(π/4 + β) · diag(e^{iθ}, 1) · S(π/4 + α)"""
    first = np.pi / 4 + alpha_rad
    second = np.pi / 4 + beta_rad
    arm = np.exp(1j * theta_rad)
    ca = np.cos(first)
    sa = np.sin(first)
    cb = np.cos(second)
    sb = np.sin(second)
    top = np.stack([cb * ca * arm - sb * sa, 1j * (cb * sa * arm + sb * ca)], axis=-1)
    bottom = np.stack([1j * (sb * ca * arm + cb * sa), cb * ca - sb * sa * arm], axis=-1)
    return np.stack([top, bottom], axis=-2)


@compiled
def _raised(small: complex, large: complex, least: float) -> tuple[complex, complex]:
    """The nearest unit vector whose first entry has the size `least`."""
    turn = small / abs(small) if abs(small) > _NOTHING_TO_NULL else 1.0 + 0j
    return least * turn, large * (np.sqrt(1 - least**2) / abs(large))


@compiled
def _null(
    matrix: Complexes, steps: Indices, least_bar: Reals, least_cross: Reals, blocks: Complexes, limited: Flags
) -> None:
    """One Givens rotation for each step, in place, until the matrix M is diagonal.

    The unit vector (a, b) comes from the entry to keep and the one to clear. From the output side, the block
    is T = [[a, −b̄], [b, ā]], and rows w and w + 1 become T† M. From the input side it is
    T = [[a, b̄], [−b, ā]], and those columns become M T†.

    An MZI at its limit clears its entry only in part. What it leaves there is lost, but all else that it does
    to M is taken into account by the later steps.
    """
    for step in range(len(steps)):
        cell = steps[step, 0]
        w = steps[step, 1]
        line = steps[step, 2]
        from_input = steps[step, 3]
        if from_input:
            keep = matrix[line, w + 1].conjugate()
            zero = -matrix[line, w]
        else:
            keep = matrix[w, line]
            zero = matrix[w + 1, line]
        norm = np.sqrt(keep.real**2 + keep.imag**2 + zero.real**2 + zero.imag**2)
        a, b = (keep * (1 / norm), zero * (1 / norm)) if norm > _NOTHING_TO_NULL else (1.0 + 0j, 0j)
        if a.real**2 + a.imag**2 < least_bar[cell] ** 2:
            a, b = _raised(a, b, least_bar[cell])
            limited[cell] = True
        elif b.real**2 + b.imag**2 < least_cross[cell] ** 2:
            b, a = _raised(b, a, least_cross[cell])
            limited[cell] = True
        a_bar = a.conjugate()
        b_bar = b.conjugate()
        blocks[cell, 0, 0] = a
        blocks[cell, 0, 1] = -b_bar
        blocks[cell, 1, 0] = b
        blocks[cell, 1, 1] = a_bar
        # Beyond `line`, both of the lines that are mixed hold only what earlier steps have left.
        if from_input:
            blocks[cell, 0, 1] = b_bar
            blocks[cell, 1, 0] = -b
            for i in range(line + 1):
                x = matrix[i, w]
                y = matrix[i, w + 1]
                matrix[i, w] = x * a_bar + y * b
                matrix[i, w + 1] = y * a - x * b_bar
        else:
            upper = matrix[w, line:]
            lower = matrix[w + 1, line:]
            for i in range(len(upper)):
                x = upper[i]
                y = lower[i]
                upper[i] = a_bar * x + b_bar * y
                lower[i] = a * y - b * x


@compiled
def _sweep(
    cells: Indices,
    waveguide: Indices,
    phi_lower: Flags,
    blocks: Complexes,
    cores: Complexes,
    thetas: Reals,
    cold: Reals,
    carried: Complexes,
    phases: Reals,
) -> None:
    """Solve block · diag(carried) = diag(carried on) · core · diag(e^{i phi}, 1) for each cell in turn."""
    for k in cells:
        near = waveguide[k] + phi_lower[k]
        far = waveguide[k] + 1 - phi_lower[k]
        p = carried[near]
        q = carried[far]
        least = np.inf
        for choice in range(thetas.shape[1]):
            z00 = blocks[k, 0, 0] * p * cores[k, choice, 0, 0].conjugate()
            z10 = blocks[k, 1, 0] * p * cores[k, choice, 1, 0].conjugate()
            z01 = blocks[k, 0, 1] * q * cores[k, choice, 0, 1].conjugate()
            z11 = blocks[k, 1, 1] * q * cores[k, choice, 1, 1].conjugate()
            turn = z00 * z01.conjugate() + z10 * z11.conjugate()
            # In a perfect cross or bar state any phi will do.
            phi = (
                np.arctan2(turn.imag, turn.real)
                if abs(turn.real) + abs(turn.imag) > _NO_PHASE
                else cold[2 * k + 1]
            )
            heat = (thetas[k, choice] - cold[2 * k]) % (2 * np.pi) + (phi - cold[2 * k + 1]) % (2 * np.pi)
            if heat < least:
                least = heat
                back = complex(np.cos(phi), -np.sin(phi))
                upper = z00 * back + z01
                lower = z10 * back + z11
                carried[near] = upper * (1 / np.sqrt(upper.real**2 + upper.imag**2))
                carried[far] = lower * (1 / np.sqrt(lower.real**2 + lower.imag**2))
                phases[2 * k] = thetas[k, choice]
                phases[2 * k + 1] = phi
