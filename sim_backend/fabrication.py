"""The hidden truth of one chip, drawn from a seed."""

import zlib
from dataclasses import dataclass, replace

import numpy as np
from scipy.sparse import csr_array

from photonctl.core.arrays import Complexes, Flags, Indices, Reals
from photonctl.core.chip.description import Chip, match_heaters
from photonctl.core.chip.heater_law import HeaterLaw
from photonctl.core.chip.routes import Routes, with_cell
from photonctl.core.mesh.circuit import Circuit
from photonctl.core.mesh.multiport import even_multimode, inner_values
from photonctl.core.mesh.propagation import gain_map
from photonctl.sim_backend.heat_spread import crosstalk_matrix
from photonctl.sim_backend.spec import SimulatedSpec

_NEPER_PER_DB = np.log(10) / 20
_OF_EACH_HEATER = (
    "heater_slots",
    "heater_segments",
    "resistance_ohm",
    "p_pi_mw",
    "gamma_per_mw",
    "law",
    "dead",
    "shorted",
    "warming_slope",
    "ground_share",
)


@dataclass(frozen=True, eq=False)
class Fabrication:
    """What there is one of for each heater is in the order of the channels that drive them."""

    circuit: Circuit
    heater_slots: Indices
    heater_segments: Indices
    coupler_error_rad: Reals
    offset_rad: Reals
    """Of each slot."""
    bare_offset_rad: Reals
    """Of each segment. In a built-in mesh the slots' offsets can stand for these, so they are zero."""
    resistance_ohm: Reals
    p_pi_mw: Reals
    gamma_per_mw: Reals
    law: HeaterLaw
    """A dead or shorted heater has no slope."""
    dead: Flags
    shorted: Flags
    cell_log_amplitude: Reals
    log_amplitude: Reals
    """Of each segment."""
    input_gain: Complexes
    output_gain: Complexes
    crosstalk: csr_array | None
    """From each heater's warming to the phase of each segment."""
    warming_slope: Reals
    """Takes the place of the law's slope in a heater's warming."""
    ground_share: Reals
    """The shared ground's resistance over each heater's."""
    stray_light: Complexes | None
    """[output, input]: the field that passes by the circuit."""


def stream(spec: SimulatedSpec, effect: str) -> np.random.Generator:
    """Each effect has its own stream, so turning one off leaves the rest of the chip the same."""
    return np.random.default_rng([spec.seed, zlib.crc32(effect.encode())])


def fabricate(chip: Chip, spec: SimulatedSpec) -> Fabrication:
    made = _as_labelled(chip if spec.true_cell is None else with_cell(chip, spec.true_cell), spec)
    if spec.miswired is None:
        return made
    order = np.argsort(Routes.of(chip, spec.miswired).heaters)
    return replace(
        made,
        crosstalk=None if made.crosstalk is None else made.crosstalk[:, order],
        **{name: getattr(made, name)[order] for name in _OF_EACH_HEATER},
    )


def _multiport_matrices(circuit: Circuit, spec: SimulatedSpec) -> list[Complexes]:
    """Each is scaled so that it amplifies no field."""
    random = stream(spec, "multiports")
    matrices = []
    for multiport in circuit.multiports:
        size = len(multiport.waveguides)
        drawn, error = random.normal(0, (2 * size) ** -0.5, (2, size, 2 * size)).view(np.complex128)
        left, _, right = np.linalg.svd(drawn)
        meant = even_multimode(size) if spec.multiport_matrix == "multimode" else left @ right
        matrix = meant + spec.multiport_spread * error
        matrices.append(matrix / np.linalg.norm(matrix, 2))
    return matrices


def _as_labelled(chip: Chip, spec: SimulatedSpec) -> Fabrication:
    circuit = chip.geometry
    heaters = len(chip.heater_names)

    def scatter(effect: str, spread: float, count: int) -> Reals:
        return np.maximum(1 + spread * stream(spec, effect).standard_normal(count), 0.1)

    def phases(effect: str, random: bool, count: int) -> Reals:
        return stream(spec, effect).uniform(0, 2 * np.pi * random, count)

    def port_gains(side: str) -> Complexes:
        gain_db = stream(spec, f"{side} gain").normal(
            -spec.port_loss_db, spec.port_loss_rms_db, circuit.ports
        )
        phase_rad = phases(f"{side} phase", spec.random_port_phases, circuit.ports)
        return np.asarray(np.exp(gain_db * _NEPER_PER_DB + 1j * phase_rad), dtype=np.complex128)

    def named(patterns: tuple[str, ...]) -> Flags:
        names = match_heaters(patterns, chip.heater_names)
        return np.array([name in names for name in chip.heater_names])

    detuning_nm = spec.wavelength_nm - spec.design_wavelength_nm
    common_rad = spec.coupler_mu_rad + spec.coupler_slope_rad_per_nm * detuning_nm
    resistance_ohm = chip.heater_values("resistance_ohm") * scatter("R", spec.resistance_spread, heaters)
    typical_p_pi_mw = chip.heater_values("p_pi_mw") * spec.p_pi_factor
    p_pi_mw = typical_p_pi_mw * scatter("P_pi", spec.p_pi_spread, heaters)
    gamma = chip.heater_values("gamma_per_mw")
    if spec.gamma_per_mw is not None:
        gamma[:] = spec.gamma_per_mw
    dead, shorted = named(spec.dead_heaters), named(spec.shorted_heaters)
    law = HeaterLaw.from_physical(chip.heaters.drive, resistance_ohm, p_pi_mw, gamma)
    law.slope[dead | shorted] = 0.0
    loss_db = spec.mzi_loss_db * scatter("loss", spec.mzi_loss_spread, circuit.cells)
    others = np.zeros(circuit.cells + 2 * circuit.ports)
    inner = inner_values(circuit, _multiport_matrices(circuit, spec))
    log_gains = -_NEPER_PER_DB * np.concatenate([loss_db, others, [spec.crossing_loss_db]])
    log_gains = np.append(log_gains, inner.log_factors.real[circuit.multiport_segments])
    error_rad = stream(spec, "couplers").normal(common_rad, spec.coupler_sigma_rad, len(circuit.couplers))
    bare_rad = phases("bare offsets", spec.random_offsets and not chip.mzi_mesh, circuit.segments)
    # Bare waveguide is warmed by a heater's power, however well that heater turns its own phase.
    warming_slope = law.slope * (p_pi_mw / typical_p_pi_mw if spec.crosstalk_onto == "waveguides" else 1.0)
    crosstalk = None
    if spec.crosstalk:
        crosstalk = crosstalk_matrix(circuit, chip.heater_slots, spec, stream(spec, "crosstalk"))
    stray_light = None
    if spec.stray_light_db is not None:
        size = np.exp(-spec.stray_light_db * _NEPER_PER_DB) / np.sqrt(2)
        parts = stream(spec, "stray light").normal(0, size, (circuit.ports, 2 * circuit.ports))
        stray_light = parts.view(np.complex128)
    return Fabrication(
        circuit=circuit,
        heater_slots=chip.heater_slots,
        heater_segments=chip.heater_segments,
        coupler_error_rad=np.where(circuit.is_inner, inner.coupler_error_rad, error_rad),
        offset_rad=phases("offsets", spec.random_offsets, circuit.slots),
        bare_offset_rad=bare_rad * ~circuit.is_inner_segment + inner.log_factors.imag,
        resistance_ohm=resistance_ohm,
        p_pi_mw=p_pi_mw,
        gamma_per_mw=gamma,
        law=law,
        dead=dead,
        shorted=shorted,
        cell_log_amplitude=-loss_db * _NEPER_PER_DB,
        log_amplitude=gain_map(circuit) @ log_gains,
        input_gain=port_gains("input"),
        output_gain=port_gains("output"),
        crosstalk=crosstalk,
        warming_slope=warming_slope,
        ground_share=np.where(dead | shorted, 0.0, spec.ground_ohm / resistance_ohm),
        stray_light=stray_light,
    )
