"""The effects of the foreign chip and its instruments, and three presets of them."""

import math
from dataclasses import dataclass


@dataclass(frozen=True)
class Physics:
    """The defaults are an imperfect chip whose heat reaches only other heaters, on a sound bench."""

    coupler_sigma_rad: float = 0.02
    coupler_common_rad: float = 0.0
    offset_span_rad: float = 2 * math.pi
    current_drive: bool = False
    p_pi_mw: float = 20.0
    p_pi_spread: float = 0.05
    resistance_ohm: float = 1500.0
    resistance_spread: float = 0.01
    gamma_per_mw: float = 1e-3
    dac_step: float = 12 / (2**16 - 1)
    mzi_loss_db: float = 0.2
    port_spread_db: float = 0.5
    receiver_gain: float = 1.0
    iq_noise: float = 5e-4
    detector_noise: float = 5e-5
    extinction_db: float = 35.0
    crosstalk: float = 0.01
    """From heater to heater alone."""
    dead: tuple[str, ...] = ()

    # The keys of the YAML's `cell`. None keeps the mesh's own value.
    theta_arm: str | None = None
    phi_side: str | None = None
    phi_arm: str | None = None

    # A heater warms a stretch at distance r by heat_spread / (1 + (r / heat_reach_um)²)^(heat_tail_power / 2)
    # of what it warms its own. A power of 3 is a source above a cooled plane, and 1 is a slow tail.
    heat_spread: float = 0.0
    heat_reach_um: float = 220.0
    heat_tail_power: float = 3.0
    heat_scatter: float = 0.1
    """Relative, from pair to pair."""
    waveguide_pitch_um: float = 150.0
    arm_gap_um: float = 90.0
    column_pitch_um: float = 1050.0
    phi_distance_um: float = 320.0
    """From the middle of an MZI's arms to the stretches just before and after it."""

    ground_ohm: float = 0.0
    flicker: float = 0.0
    """Relative rms of the laser's power, from read to read."""
    power_noise_relative: float = 3e-3
    power_noise_floor: float = 1e-5
    """These two are of `ForeignPowerBench`."""

    # Faults, and effects that a model may lack. They change what is read.
    iq_exchanged: bool = False
    unsettled: float = 0.0
    """Of a step of heat, this part is still to come at the first read, and its square at the second."""
    soft_saturation: float = math.inf
    """I and Q, or a power, read as s tanh(x / s)."""
    stray_light: float = 0.0
    """The rms field that reaches each output past the mesh, from a unit input."""
    switch_phase_rad: float = 0.0
    """Each change of the input draws new input phases over this span."""

    # Random walks, rms for one read. They change the true matrix too.
    drift_rad: float = 0.0
    """Of each heater's offset."""
    port_walk_rad: float = 0.0
    """Of each input's and each output's phase."""

    def cell(self):
        """As the YAML would give it."""
        keys = {"theta_arm": self.theta_arm, "phi_side": self.phi_side, "phi_arm": self.phi_arm}
        return {key: value for key, value in keys.items() if value is not None}


EXACT = Physics(
    offset_span_rad=0,
    p_pi_spread=0,
    resistance_spread=0,
    gamma_per_mw=0,
    dac_step=0,
    mzi_loss_db=0,
    port_spread_db=0,
    iq_noise=0,
    detector_noise=0,
    extinction_db=math.inf,
    crosstalk=0,
    power_noise_relative=0,
    power_noise_floor=0,
)
LAB = Physics()
REALISTIC = Physics(crosstalk=0, heat_spread=0.022, ground_ohm=0.4, flicker=0.004, port_spread_db=1.2)
"""Heat reaches every waveguide (1.7 % on an MZI's other arm), with a shared ground and flicker."""
