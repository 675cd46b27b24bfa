"""The hidden truth of one chip, drawn from a seed."""

import zlib
from dataclasses import dataclass

import numpy as np
from scipy.sparse import csr_array

from photonctl.core.arrays import Complexes, Flags, Reals
from photonctl.core.chip.description import Chip, match_heaters
from photonctl.core.chip.heater_law import HeaterLaw
from photonctl.sim_backend.spec import SimulatedSpec

_NEPER_PER_DB = np.log(10) / 20
_FARTHEST_CROSSTALK = 16.0


@dataclass(frozen=True, eq=False)
class Fabrication:
    coupler_error_rad: Reals
    offset_rad: Reals
    """Of each slot."""
    resistance_ohm: Reals
    p_pi_mw: Reals
    gamma_per_mw: Reals
    law: HeaterLaw
    """A dead or shorted heater has no slope."""
    dead: Flags
    shorted: Flags
    cell_log_amplitude: Reals
    input_gain: Complexes
    output_gain: Complexes
    crosstalk: csr_array | None
    """From the phase that each heater makes to the phase of each slot."""


def stream(spec: SimulatedSpec, effect: str) -> np.random.Generator:
    """Each effect has its own stream, so turning one off leaves the rest of the chip the same."""
    return np.random.default_rng([spec.seed, zlib.crc32(effect.encode())])


def fabricate(chip: Chip, spec: SimulatedSpec) -> Fabrication:
    mesh, heaters = chip.geometry, len(chip.heater_names)

    def scatter(effect: str, spread: float, count: int) -> Reals:
        return np.maximum(1 + spread * stream(spec, effect).standard_normal(count), 0.1)

    def phases(effect: str, random: bool, count: int) -> Reals:
        return stream(spec, effect).uniform(0, 2 * np.pi * random, count)

    def port_gains(side: str) -> Complexes:
        gain_db = stream(spec, f"{side} gain").normal(-spec.port_loss_db, spec.port_loss_rms_db, mesh.ports)
        phase_rad = phases(f"{side} phase", spec.random_port_phases, mesh.ports)
        return np.asarray(np.exp(gain_db * _NEPER_PER_DB + 1j * phase_rad), dtype=np.complex128)

    def named(patterns: tuple[str, ...]) -> Flags:
        names = match_heaters(patterns, chip.heater_names)
        return np.array([name in names for name in chip.heater_names])

    detuning_nm = spec.wavelength_nm - spec.design_wavelength_nm
    common_rad = spec.coupler_mu_rad + spec.coupler_slope_rad_per_nm * detuning_nm
    resistance_ohm = chip.heater_values("resistance_ohm") * scatter("R", spec.resistance_spread, heaters)
    p_pi_mw = chip.heater_values("p_pi_mw") * scatter("P_pi", spec.p_pi_spread, heaters)
    gamma = chip.heater_values("gamma_per_mw")
    if spec.gamma_per_mw is not None:
        gamma[:] = spec.gamma_per_mw
    dead, shorted = named(spec.dead_heaters), named(spec.shorted_heaters)
    law = HeaterLaw.from_physical(chip.heaters.drive, resistance_ohm, p_pi_mw, gamma)
    law.slope[dead | shorted] = 0.0
    loss_db = spec.mzi_loss_db * scatter("loss", spec.mzi_loss_spread, mesh.cells)
    return Fabrication(
        coupler_error_rad=stream(spec, "couplers").normal(common_rad, spec.coupler_sigma_rad, 2 * mesh.cells),
        offset_rad=phases("offsets", spec.random_offsets, mesh.slots),
        resistance_ohm=resistance_ohm,
        p_pi_mw=p_pi_mw,
        gamma_per_mw=gamma,
        law=law,
        dead=dead,
        shorted=shorted,
        cell_log_amplitude=-loss_db * _NEPER_PER_DB,
        input_gain=port_gains("input"),
        output_gain=port_gains("output"),
        crosstalk=_crosstalk(chip, spec) if spec.crosstalk else None,
    )


def _crosstalk(chip: Chip, spec: SimulatedSpec) -> csr_array:
    mesh = chip.geometry
    if spec.crosstalk_falloff == "exponential":
        # Out to where it has fallen by a factor of a million.
        warmed, warming, distance = mesh.near_slots(1 + 14 * spec.crosstalk_length)
        falloff = np.exp((1 - distance) / spec.crosstalk_length)
    else:
        warmed, warming, distance = mesh.near_slots(_FARTHEST_CROSSTALK)
        falloff = distance**-2.0
    scatter = 1 + spec.crosstalk_spread * stream(spec, "crosstalk").standard_normal(len(distance))
    values = spec.crosstalk * falloff * np.maximum(scatter, 0)
    return csr_array(csr_array((values, (warmed, warming)), shape=(mesh.slots,) * 2)[:, chip.heater_slots])
