"""A physical model of one chip, as fitted from outside measurements."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from itertools import count, takewhile
from typing import Any, Literal, TypeAlias, cast

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csr_array

from photonctl.calibration.measuring.powers import as_amplitudes
from photonctl.calibration.model.catalogue import stored_optional_terms
from photonctl.calibration.model.crosstalk import HEATED, Crosstalk, Distances
from photonctl.calibration.model.design import Design
from photonctl.calibration.model.heater_map import HeaterMap
from photonctl.calibration.model.term import Arrays, Term, arrays_under, as_light
from photonctl.calibration.model.terms.losses import GAINS
from photonctl.core.arrays import Complexes, Flags, Readouts, Reals
from photonctl.core.chip.description import Chip
from photonctl.core.chip.heater_law import HeaterLaw
from photonctl.core.mesh.circuit import Circuit
from photonctl.core.mesh.metrics import FreePhases, in_phase_with
from photonctl.core.mesh.propagation import Couplers, gain_map, on_segments

Basis: TypeAlias = Literal["fields", "fields without input phases", "amplitudes", "powers"]
"""What a model was fitted to. `amplitudes` come from an IQ receiver whose port phases wander."""
_FORMAT = 3
UNJUDGED: Arrays = {
    "format": np.array(_FORMAT),
    "noise": np.array(0.0),
    "held_out_error": np.array(np.nan),
    "basis": np.array("fields"),
    "blind_spots": np.zeros((0, 0)),
}
"""What a stored model holds beside its terms, before a fit has filled that in."""
_BUDGET = "budget/"
_ALTERNATIVE = "alternative/"
_BEFORE_FORMAT_3: Arrays = {"multiport_log_gain": np.zeros(0), "linked_inputs": np.zeros(0, dtype=np.int64)}


@dataclass(frozen=True, eq=False)
class ChipModel:
    """Gains are natural logarithms of field amplitudes. The ports' phases are part of the offsets."""

    heaters: HeaterMap
    coupler_error_rad: Reals
    cell_log_gain: Reals
    arm_log_gain: Reals
    """Of each cell's first arm over its second."""
    input_log_gain: Reals
    output_log_gain: Reals
    crossing_log_gain: Reals
    """One value, for any crossing."""
    multiport_log_gain: Reals = field(default_factory=lambda: np.zeros(0))
    """Of each of the circuit's `multiport_segments`."""
    noise: float = 0.0
    """Rms of one I or Q channel in one read; on a power bench, of the square root of one power."""
    held_out_error: float = float("nan")
    """Relative error on settings that the fit has not seen, with the noise of the reads taken out."""
    basis: Basis = "fields"
    linked_inputs: tuple[int, ...] = ()
    """They were lit together, which shows their phases against each other whatever the basis."""
    blind_spots: Reals = field(default_factory=lambda: np.zeros((0, 0)))
    """[direction, segment]: the phases that the readings left open, each one standard deviation long."""
    accepted_error: float | None = None
    """The held-out error up to which its owner trusts it, in place of the usual limit."""
    detectors: tuple[Term, ...] = ()
    """The terms that stand after the circuit."""
    budget: Mapping[str, float] = field(default_factory=dict)
    """By each term's name: the error that it explains."""
    alternatives: tuple["ChipModel", ...] = ()
    """If any: the fit's own estimate, and then others that the readings would allow. See `uncertainty.py`."""

    @property
    def optional_terms(self) -> tuple[Term, ...]:
        return (*self.heaters.terms, *self.detectors)

    @property
    def circuit(self) -> Circuit:
        return self.heaters.circuit

    @cached_property
    def couplers(self) -> Couplers:
        return Couplers(self.circuit, self.coupler_error_rad)

    @cached_property
    def log_amplitude(self) -> Reals:
        """Of each segment."""
        return np.asarray(gain_map(self.circuit) @ np.concatenate([getattr(self, name) for name in GAINS]))

    @property
    def dead(self) -> Flags:
        """Heaters that move no phase, or were never driven."""
        return self.heaters.law.slope <= 0

    @property
    def sees_phases(self) -> bool:
        return self.basis in ("fields", "fields without input phases")

    @property
    def unseen_ports(self) -> FreePhases:
        """The ports whose phases the bench did not show."""
        unseen = FreePhases.of_sides(self.circuit.ports, self.basis != "fields", not self.sees_phases)
        return unseen.but_inputs(self.linked_inputs)

    def factors(self, phases_rad: Reals) -> Complexes:
        return np.exp(self.log_amplitude + 1j * phases_rad)

    def predict(self, drives: Reals) -> Complexes:
        """The matrix that these drives give, once all their heat has arrived."""
        heaters = self.heaters
        factors = self.factors(heaters.phases_rad(drives))
        if lossy := [term for term in heaters.terms if type(term).log_gain is not Term.log_gain]:
            heating = heaters.heating(heaters.heat_rad(drives)[None])
            factors *= np.exp(np.ravel(sum(term.log_gain(heating) for term in lossy)))
        return self.couplers.matrix(factors)

    def as_light(self, measured: Readouts) -> Readouts:
        """Matrices [..., output, input] as perfect detectors would read them. Unread ports stay zero."""
        if not self.detectors or np.iscomplexobj(measured) != self.sees_phases:
            return measured
        each_input = np.eye(self.circuit.ports, dtype=np.bool_)
        light = as_light(self.detectors, measured.swapaxes(-1, -2), each_input).swapaxes(-1, -2)
        return np.asarray(
            light * np.any(measured, axis=-2, keepdims=True) * np.any(measured, axis=-1, keepdims=True)
        )

    def aligned(self, measured: Readouts, predicted: Complexes) -> Complexes:
        """A measured matrix of fields or powers, with the phases that the bench hides as predicted."""
        if self.basis == "fields":
            return in_phase_with(measured, predicted)
        if self.sees_phases:
            return np.asarray(measured * np.exp(1j * np.angle(np.vecdot(measured.T, predicted.T))))
        amplitudes = np.abs(measured) if np.iscomplexobj(measured) else as_amplitudes(measured)
        return np.asarray(amplitudes * np.exp(1j * np.angle(predicted)))

    def to_arrays(self) -> dict[str, NDArray[Any]]:
        heaters = self.heaters
        assert heaters.crosstalk is not None
        optional = (term.to_arrays(term.values, heaters.alive) for term in self.optional_terms)
        return {
            **{name: array for arrays in optional for name, array in arrays.items()},
            "format": np.array(_FORMAT),
            **{name: getattr(self, name) for name in ("coupler_error_rad", *GAINS)},
            "slope": heaters.law.slope,
            "curvature": heaters.law.curvature,
            "segment_offset_rad": heaters.offset_rad,
            "ground_share": heaters.ground_share,
            "kernel": heaters.crosstalk.kernel,
            "kernel_scale": heaters.crosstalk.kernel_scale,
            "pair_values": heaters.crosstalk.pairs.data,
            "pair_columns": heaters.crosstalk.pairs.indices,
            "pair_row_starts": heaters.crosstalk.pairs.indptr,
            "noise": np.array(self.noise),
            "held_out_error": np.array(self.held_out_error),
            "basis": np.array(self.basis),
            "linked_inputs": np.array(self.linked_inputs, dtype=np.int64),
            "blind_spots": self.blind_spots,
            **{f"{_BUDGET}{name}": np.array(error) for name, error in self.budget.items()},
            **{
                f"{_ALTERNATIVE}{number}/{name}": array
                for number, other in enumerate(self.alternatives)
                for name, array in other.to_arrays().items()
            },
            **({} if self.accepted_error is None else {"accepted_error": np.array(self.accepted_error)}),
        }

    @classmethod
    def from_arrays(cls, chip: Chip, arrays: Arrays) -> "ChipModel":
        design = Design(chip)
        distances = design.distances
        if "format" not in arrays:
            # Drift that was followed since is already in today's form.
            arrays = {**_from_format_1(chip, distances, arrays), **arrays}
        arrays = {**_BEFORE_FORMAT_3, **arrays}
        law = HeaterLaw(chip.heaters.drive, arrays["slope"], arrays["curvature"])
        sparse = (arrays["pair_values"], arrays["pair_columns"], arrays["pair_row_starts"])
        pairs = csr_array(sparse, shape=distances.matrix_shape)
        crosstalk = Crosstalk(distances, arrays["kernel"], arrays["kernel_scale"], pairs)
        offset_rad = arrays["segment_offset_rad"]
        terms = stored_optional_terms(design, arrays)
        others = takewhile(bool, (arrays_under(arrays, f"{_ALTERNATIVE}{number}/") for number in count()))
        before = tuple(term for term in terms if not term.follows_circuit)
        return cls(
            HeaterMap(
                chip.geometry,
                chip.heater_segments,
                law,
                offset_rad,
                arrays["ground_share"],
                crosstalk,
                before,
            ),
            arrays["coupler_error_rad"],
            detectors=tuple(term for term in terms if term.follows_circuit),
            budget={name: float(error) for name, error in arrays_under(arrays, _BUDGET).items()},
            alternatives=tuple(cls.from_arrays(chip, other) for other in others),
            noise=float(arrays["noise"]),
            held_out_error=float(arrays["held_out_error"]),
            blind_spots=arrays["blind_spots"],
            accepted_error=float(arrays["accepted_error"]) if "accepted_error" in arrays else None,
            linked_inputs=tuple(arrays["linked_inputs"].tolist()),
            basis=cast(Basis, str(arrays["basis"])),
            **{name: arrays[name] for name in GAINS},
        )


def _from_format_1(chip: Chip, distances: Distances, arrays: Arrays) -> Arrays:
    """It has offsets and crosstalk only at the slots, and a substrate that warms every slot alike."""
    circuit = chip.geometry
    heaters = len(chip.heater_names)
    sparse = (arrays["crosstalk_values"], arrays["crosstalk_columns"], arrays["crosstalk_row_starts"])
    by_slot = csr_array(sparse, shape=(circuit.slots, heaters)).tocoo()
    pairs = csr_array(
        (by_slot.data, (circuit.slot_segment[by_slot.row], by_slot.col)), distances.matrix_shape
    )
    pairs = csr_array(pairs + csr_array((arrays["substrate"], distances.own), distances.matrix_shape))
    typical = float(arrays["substrate"].mean())
    kernel = np.zeros(distances.kernel_shape)
    kernel[HEATED] = typical
    return {
        "crossing_log_gain": np.zeros(1),
        "segment_offset_rad": on_segments(circuit, arrays["offset_rad"]),
        "ground_share": np.zeros(heaters),
        "kernel": kernel,
        "kernel_scale": arrays["substrate"] / (typical or 1.0),
        "pair_values": pairs.data,
        "pair_columns": pairs.indices,
        "pair_row_starts": pairs.indptr,
        "basis": np.array("fields"),
        "blind_spots": np.zeros((0, circuit.segments)),
    }
