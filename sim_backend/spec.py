"""The `bench:` section for a simulated chip."""

from typing import TYPE_CHECKING, Annotated, Any, Literal

from pydantic import Field, create_model, model_validator

from photonctl.core.chip.description import Chip, match_heaters
from photonctl.core.chip.rewired import Connections
from photonctl.core.discovery import gather
from photonctl.core.mesh.mzi_mesh import Cell
from photonctl.core.spec import Count, KeyProblemError, NonNegative, Number, Positive, Spec
from photonctl.core.spelling import did_you_mean
from photonctl.sim_backend import effects
from photonctl.sim_backend.effect import Effect

EFFECTS: dict[str, type[Effect[Any]]] = gather(effects, "EFFECTS")
"""By the name of each one's random stream. At a hook that several use, they act in this order."""
_LAB: dict[str, object] = {
    "random_offsets": True,
    "random_port_phases": True,
    "p_pi_spread": 0.05,
    "resistance_spread": 0.01,
    "gamma_per_mw": 0.001,
    "dac_bits": 16,
    "mzi_loss_db": 0.2,
    "mzi_loss_spread": 0.15,
    "port_loss_rms_db": 0.5,
    "iq_noise": 5e-4,
    "detector_noise": 5e-5,
    "drop_extinction_db": 35.0,
    "crosstalk": 0.01,
}
_PACKAGED: dict[str, object] = {
    **_LAB,
    "crosstalk_onto": "waveguides",
    "crosstalk_spread": 0.1,
    "ground_ohm": 0.3,
    "port_loss_rms_db": 1.5,
    "laser_flicker": 0.005,
    "power_noise_part": 0.003,
    "power_noise": 1e-5,
}
_ROUGH: dict[str, object] = {
    **_PACKAGED,
    "receiver_compression": 0.01,
    "iq_dark_offset": 3e-4,
    "drift_rad_per_sqrt_h": 0.002,
    "heater_settle_s": 0.1,
    "read_time_s": 0.1,
    **{key: value for effect in EFFECTS.values() for key, value in effect.rough.items()},
}
_PROFILES = {"lab": _LAB, "packaged": _PACKAGED, "rough": _ROUGH}
_MOST_PORTS_WITH_A_TAIL = 48
"""A tail links every heater with every stretch, which takes memory as N⁴."""
_Spread = Annotated[float, Field(ge=0, le=0.3)]


class _CommonKeys(Spec):
    """A simulated chip. The profile gives the defaults, and any key given beside it overrides them."""

    kind: Literal["simulated"] = "simulated"
    """Selects the simulator."""
    profile: Literal["paper", "lab", "packaged", "rough"] = "lab"
    """`paper` has coupler errors only. `lab`, `packaged` and `rough` each add to the one before."""
    seed: Count = 0
    """Fixes the chip and its noise."""
    source: Literal["vector", "one-port"] = "vector"
    """Whether any complex input can be launched, or one port at a time."""
    receiver: Literal["iq", "power"] = "iq"
    """Whether the outputs are read as complex fields, or by power meters."""

    coupler_sigma_rad: NonNegative = 0.02
    """Standard deviation of the coupler angles."""
    coupler_mu_rad: Number = 0.0
    """Error common to all couplers. 0.07 is a split of 57:43."""
    coupler_slope_rad_per_nm: Number = 0.0
    """Change of every coupler angle with wavelength."""
    wavelength_nm: Positive = 1550.0
    """Of the source."""
    design_wavelength_nm: Positive = 1550.0
    """Where the slope adds no error."""
    multiport_matrix: Literal["multimode", "random"] = "multimode"
    """What each multiport is meant to be: an even multimode coupler, or a random unitary of its own."""
    multiport_spread: _Spread = 0.05
    """Rms error of each entry of a multiport, over the rms entry. It makes the matrix not unitary."""
    random_offsets: bool = False
    """Each heater's phase at zero drive is uniform over 2 pi (`lab`: true)."""
    random_port_phases: bool = False
    """Each port's phase is uniform over 2 pi (`lab`: true)."""
    p_pi_spread: _Spread = 0.0
    """Relative standard deviation of P_pi about the nominal value (`lab`: 0.05)."""
    p_pi_factor: Annotated[float, Field(ge=0.1, le=10)] = 1.0
    """The chip's typical P_pi over the nominal value."""
    ground_ohm: NonNegative = 0.0
    """Resistance of the ground wire that all heaters share (`packaged`: 0.3, `rough`: 0)."""
    resistance_spread: _Spread = 0.0
    """Relative standard deviation of the cold resistance (`lab`: 0.01)."""
    gamma_per_mw: NonNegative | None = None
    """True rise of the resistance with power; null takes the chip's nominal value (`lab`: 0.001)."""
    dac_bits: Annotated[int, Field(ge=4, le=32)] | None = None
    """Resolution of the DAC; null is exact (`lab`: 16)."""
    dac_full_scale_v: Positive = 12.0
    """Range of the DAC under voltage drive, when it has `dac_bits`."""
    dac_full_scale_ma: Positive = 24.0
    """Range of the DAC under current drive, when it has `dac_bits`."""
    mzi_loss_db: NonNegative = 0.0
    """Mean loss of an MZI (`lab`: 0.2)."""
    mzi_loss_spread: _Spread = 0.0
    """Relative standard deviation of that loss (`lab`: 0.15)."""
    crossing_loss_db: NonNegative = 0.0
    """Loss of each crossing of a custom circuit."""
    port_loss_db: NonNegative = 0.0
    """Mean loss of each input and output port."""
    port_loss_rms_db: NonNegative = 0.0
    """Standard deviation of the ports' gains (`lab`: 0.5, `packaged`: 1.5)."""
    iq_noise: NonNegative = 0.0
    """Rms noise of each I and Q channel, as a part of the launched field (`lab`: 5e-4)."""
    detector_noise: NonNegative = 0.0
    """Rms noise of a diagonal detector, as a part of the launched power (`lab`: 5e-5)."""
    power_noise: NonNegative = 0.0
    """Rms noise of an output's power meter, as a part of the launched power (`packaged`: 1e-5)."""
    power_noise_part: _Spread = 0.0
    """More noise of that meter, as a part of its reading (`packaged`: 0.003)."""
    laser_flicker: _Spread = 0.0
    """Relative standard deviation of the laser's power from read to read (`packaged`: 0.005)."""
    stray_light_db: Positive | None = None
    """How far below the launched power the light is that reaches each output past the circuit."""
    photons_per_read: Positive | None = None
    """Photons launched in one read, for shot noise; null is none."""
    drop_extinction_db: Positive | None = None
    """Of a drop switch, in either state; null is perfect (`lab`: 35)."""
    crosstalk: Annotated[float, Field(ge=0, le=0.2)] = 0.0
    """Part of a heater's phase that reaches a place at the distance d = 1 (`lab`: 0.01)."""
    crosstalk_onto: Literal["heaters", "waveguides"] = "heaters"
    """Whether heat reaches only other heaters' places, or every stretch of waveguide (`packaged`)."""
    crosstalk_falloff: Literal["exponential", "inverse-square", "slow", "logarithmic"] = "exponential"
    """exp((1 - d) / crosstalk_length); 1 / d² out to d = 16; 2 / (1 + d); or 1 - ln d / ln 80."""
    crosstalk_length: Annotated[float, Field(gt=0, le=3)] = 1.0
    """Decay length of the exponential fall-off."""
    crosstalk_spread: _Spread = 0.2
    """Relative standard deviation of each pair (`packaged`: 0.1, for pairs out to d = 4)."""
    crosstalk_length_um: Positive = 250.0
    """For heat onto waveguides: the distance on the floor plan at which d = 1."""
    waveguide_pitch_um: Positive = 127.0
    """Of the floor plan."""
    half_column_um: Positive = 400.0
    """Of the floor plan."""
    floor_plan: Literal["straight", "folded"] = "straight"
    """A folded chip makes a U-turn halfway, so that its second half lies beside its first."""
    thermal_time_constant_s: NonNegative = 0.0
    """A heater's phase follows its drive with this lag."""
    heater_settle_s: NonNegative = 0.01
    """Virtual time that the bench waits after setting drives (`rough`: 0.1)."""
    read_time_s: NonNegative = 0.001
    """Virtual time that one read takes (`rough`: 0.1)."""
    drift_rad_per_sqrt_h: NonNegative = 0.0
    """Random walk of each heater's offset (`rough`: 0.002)."""
    lo_drift_rad_per_sqrt_s: NonNegative = 0.0
    """Random walk of the local oscillator's phase, common to all outputs."""
    port_phase_walk_rad: NonNegative = 0.0
    """Random walk of each input's and each output's phase, from one read to the next."""
    switch_scrambles_phase: bool = False
    """Each move of the input gives the light a new phase."""
    iq_exchanged: bool = False
    """The I and Q cables of every output are exchanged."""
    iq_gain_imbalance: Annotated[float, Field(gt=-0.5, lt=0.5)] = 0.0
    """Relative excess gain of the Q channels."""
    iq_quadrature_error_rad: Annotated[float, Field(gt=-0.5, lt=0.5)] = 0.0
    """How far the Q channels are from quadrature."""
    iq_dark_offset: NonNegative = 0.0
    """Standard deviation of the fixed offsets of the I and Q channels (`rough`: 3e-4)."""
    source_amplitude: NonNegative = 1.0
    """Scale of the launched field. 0 is a laser that gives no light."""
    receiver_full_scale: Positive | None = None
    """An I or Q channel saturates here; null is never."""
    receiver_compression: Annotated[float, Field(ge=0, le=10)] = 0.0
    """Gentle saturation, which nothing reports: a power P reads as P / (1 + this × P) (`rough`: 0.01)."""
    ambient_c: Number = 25.0
    """Temperature of the chip with its heaters off."""
    thermal_resistance_c_per_w: NonNegative = 0.0
    """Rise of the chip's temperature with total heater power (`rough`: 1)."""
    max_temperature_c: Number = 60.0
    """The interlock trips above this."""
    dead_heaters: tuple[str, ...] = ()
    """Heaters that are open circuits."""
    shorted_heaters: tuple[str, ...] = ()
    """Heaters that are short circuits."""
    miswired: Connections | None = None
    """Wiring mistakes, in the form of the `chip.rewired` that mends them."""
    true_cell: Cell | None = None
    """Where the heaters of each MZI are, whatever `chip.cell` says; null takes that."""

    @model_validator(mode="before")
    @classmethod
    def _fill_from_profile(cls, given: Any) -> Any:
        if isinstance(given, dict) and isinstance(profile := given.get("profile", "lab"), str):
            return {**_PROFILES.get(profile, {}), **given}
        return given

    def check_against(self, chip: Chip) -> None:
        """Raise `KeyProblemError` if this bench does not fit the chip."""
        for key in ("dead_heaters", "shorted_heaters"):
            for position, name in enumerate(getattr(self, key)):
                if not match_heaters([name], chip.heater_names):
                    problem = f"this chip has no heater '{name}'{did_you_mean(name, chip.heater_names)}"
                    raise KeyProblemError((key, position), problem)
        if self.miswired is not None:
            self.miswired.check_names("miswired", chip.heater_names, chip.ports)
        if self.true_cell is not None and (chip.mzi_mesh is None or chip.has_diagonal):
            raise KeyProblemError(("true_cell",), f"a {chip.mesh} mesh has no choice of cell; leave this out")
        if self.crosstalk_falloff in ("slow", "logarithmic") and chip.ports > _MOST_PORTS_WITH_A_TAIL:
            problem = f"such a tail is simulated for up to {_MOST_PORTS_WITH_A_TAIL} ports"
            raise KeyProblemError(("crosstalk_falloff",), problem)
        key = "dac_full_scale_v" if chip.heaters.drive == "voltage" else "dac_full_scale_ma"
        if self.dac_bits is not None and chip.limits().highest.max() > self.dac_full_scale(chip):
            raise KeyProblemError((key,), "the DAC's range ends below the heaters' limit; raise it")

    def dac_full_scale(self, chip: Chip) -> float:
        """In the chip's drive unit."""
        return self.dac_full_scale_v if chip.heaters.drive == "voltage" else self.dac_full_scale_ma / 1e3


if TYPE_CHECKING:
    SimulatedSpec = _CommonKeys
else:
    # Pydantic lists the fields of the last base first.
    SimulatedSpec = create_model(
        "SimulatedSpec",
        __base__=(*(effect.key_model for effect in reversed(EFFECTS.values())), _CommonKeys),
        __doc__=_CommonKeys.__doc__,
        __module__=__name__,
    )
