"""The `chip:` section of the YAML: what the user knows of the chip before measuring it."""

from collections.abc import Iterable
from dataclasses import replace
from fnmatch import fnmatchcase
from functools import cached_property
from typing import Annotated, Any, Self

import numpy as np
from numpy.typing import NDArray
from pydantic import Field, model_validator

from photonctl.core.arrays import Flags, Indices, Reals
from photonctl.core.chip.heater_law import DriveKind, HeaterLaw, cold_power_mw_per_drive2
from photonctl.core.chip.limits import Limits
from photonctl.core.chip.rewired import Rewired
from photonctl.core.mesh.circuit import MAX_PORTS, Circuit
from photonctl.core.mesh.families import FAMILIES, MeshKind, build_mesh
from photonctl.core.mesh.floor_plan import stretch_positions_um
from photonctl.core.mesh.layout import ListedPart, lay_out
from photonctl.core.mesh.metrics import FreePhases
from photonctl.core.mesh.mzi_mesh import Cell, Mesh
from photonctl.core.mesh.port_phases import circuit_free_phases, mesh_free_phases
from photonctl.core.spec import Count, KeyProblemError, NonNegative, Number, Positive, Spec
from photonctl.core.spelling import did_you_mean, name_some


class HeaterOverride(Spec):
    """Values for one heater. A key that is left out keeps the chip's value."""

    resistance_ohm: Positive | None = None
    """Cold resistance."""
    p_pi_mw: Positive | None = None
    """Power for a phase of pi."""
    gamma_per_mw: NonNegative | None = None
    """Rise of the resistance with power."""
    max_v: Positive | None = None
    """Voltage limit."""
    max_ma: Positive | None = None
    """Current limit."""
    max_power_mw: Positive | None = None
    """Power limit."""
    disabled: bool = False
    """Never drive this heater, as for one that is shorted."""


class Heaters(Spec):
    """Nominal values and limits of the heaters. Where several limits are given, the lowest holds."""

    drive: DriveKind = "voltage"
    """What the DAC sets. Drives are in volts or in amperes."""
    resistance_ohm: Positive
    """Cold resistance."""
    p_pi_mw: Positive
    """Power for a phase of pi."""
    gamma_per_mw: NonNegative = 0.0
    """Rise of the resistance with power: R = R0 (1 + gamma P)."""
    max_v: Positive | None = None
    """Voltage limit of each heater."""
    max_ma: Positive | None = None
    """Current limit of each heater."""
    max_power_mw: Positive | None = None
    """Power limit of each heater."""
    max_slew_v_per_s: Positive | None = None
    """Fastest change of a voltage drive."""
    max_slew_ma_per_s: Positive | None = None
    """Fastest change of a current drive."""
    exact: bool = False
    """True only for an ideal chip, with just these values and no offsets or loss. `calibrate` needs no
    model."""
    absent: tuple[str, ...] = ()
    """Phi or screen heaters that the chip lacks. `*` matches anything, as in `screen*` or `c0w*.phi`."""
    overrides: dict[str, HeaterOverride] = Field(default_factory=dict)
    """Values for single heaters, by name."""

    @model_validator(mode="after")
    def _check_limits(self) -> Self:
        if self.max_v is None and self.max_ma is None and self.max_power_mw is None:
            raise ValueError("a heater limit is required: give max_v, max_ma or max_power_mw")
        other = "max_slew_ma_per_s" if self.drive == "voltage" else "max_slew_v_per_s"
        if getattr(self, other) is not None:
            raise KeyProblemError((other,), f"this limit does not apply to {self.drive} drive")
        return self


def _or_a_file_name(schema: dict[str, Any]) -> None:
    """The file is read before the chip is made, so only the schema knows of this form."""
    schema["anyOf"].insert(1, {"type": "string"})


class Chip(Spec):
    """A mesh of Mach-Zehnder interferometers."""

    name: Annotated[str, Field(min_length=1, max_length=200)]
    """Stored characterizations belong to this name, so give each physical chip its own."""
    mesh: MeshKind
    """The layout. A `custom` chip lists its parts under `circuit`."""
    ports: Annotated[int, Field(ge=2, le=MAX_PORTS)]
    """Number of waveguides."""
    cell: Cell | None = None
    """Where the heaters of each MZI really are, on `reck` and `clements`."""
    circuit: Annotated[tuple[ListedPart, ...] | None, Field(json_schema_extra=_or_a_file_name)] = None
    """The parts of a `custom` chip, in an order that light can follow; or a CSV file that lists them."""
    positions_um: Annotated[
        dict[str, tuple[Number, Number]] | None, Field(json_schema_extra=_or_a_file_name)
    ] = None
    """Of a built-in mesh: x and y on the mask of every heater, by its name; or a table that lists them."""
    heaters: Heaters
    """Nominal values and limits."""
    connected_inputs: tuple[Count, ...] | None = None
    """The input ports that can be lit, if not all can."""
    connected_outputs: tuple[Count, ...] | None = None
    """The output ports that are read, if not all are."""
    power_budget_mw: Positive | None = None
    """Limit on the power of all heaters together."""
    rewired: Rewired | None = None
    """How the bench is really connected, where `characterize` has named a wiring mistake."""

    @model_validator(mode="after")
    def _check_layout(self) -> Self:
        family = FAMILIES.get(self.mesh)
        if self.cell is not None and (family is None or family.has_diagonal):
            raise KeyProblemError(("cell",), f"a {self.mesh} mesh has no choice of cell; leave this out")
        if family is not None:
            if self.circuit is not None:
                raise KeyProblemError(("circuit",), "only `mesh: custom` lists its parts")
            return self
        listed = self.circuit or ()
        if not any(part.coupler or part.multiport for part in listed) or not any(
            part.heater for part in listed
        ):
            raise KeyProblemError(
                ("circuit",), "a custom chip lists at least one coupler and one heater here"
            )
        names: set[str] = set()
        for position, part in enumerate(listed):
            if max(part.waveguides) >= self.ports:
                problem = (
                    f"there is no waveguide {max(part.waveguides)}: they count from 0 to {self.ports - 1}"
                )
                raise KeyProblemError(("circuit", position), problem)
            if part.heater is not None:
                if part.heater.lower() in names:
                    problem = f"two heaters are called '{part.heater}', if case does not count"
                    raise KeyProblemError(("circuit", position), problem)
                names.add(part.heater.lower())
        return self

    @model_validator(mode="after")
    def _check_connected_ports(self) -> Self:
        for key in ("connected_inputs", "connected_outputs"):
            given = getattr(self, key)
            if given is not None and not (
                given and len(set(given)) == len(given) and max(given) < self.ports
            ):
                problem = f"give at least one port from 0 to {self.ports - 1}, and each only once"
                raise KeyProblemError((key,), problem)
        return self

    @model_validator(mode="after")
    def _check_heater_names(self) -> Self:
        slot_names = self._unplaced.slot_names
        for position, pattern in enumerate(self.heaters.absent):
            matches = match_heaters([pattern], slot_names)
            if not matches:
                problem = f"no heater matches '{pattern}'{did_you_mean(pattern, slot_names)}"
                raise KeyProblemError(("heaters", "absent", position), problem)
            if self.mzi_mesh and any(name.endswith("theta") for name in matches):
                problem = "a theta heater cannot be absent; give it `disabled: true` under overrides"
                raise KeyProblemError(("heaters", "absent", position), problem)
        if not self.heater_names:
            raise KeyProblemError(("heaters", "absent"), "this leaves the chip no heater at all")
        seen: set[str] = set()
        for name in self.heaters.overrides:
            if name.lower() not in self.heater_index:
                problem = f"this chip has no heater '{name}'{did_you_mean(name, self.heater_names)}"
                raise KeyProblemError(("heaters", "overrides", name), problem)
            if name.lower() in seen:
                raise KeyProblemError(("heaters", "overrides", name), "this heater is given twice")
            seen.add(name.lower())
        if self.rewired is not None:
            self.rewired.check_against(self.heater_names, self.ports, self.heaters.overrides)
        return self

    @model_validator(mode="after")
    def _check_positions(self) -> Self:
        if self.positions_um is None:
            return self
        if self.mzi_mesh is None:
            raise KeyProblemError(("positions_um",), "a custom chip gives x_um and y_um with its parts")
        slot_names = self._unplaced.slot_names
        known = set(slot_names)
        seen: set[str] = set()
        taken: dict[tuple[float, float], str] = {}
        for name, position in self.positions_um.items():
            if name.lower() not in known:
                problem = f"this chip has no heater '{name}'{did_you_mean(name, slot_names)}"
                raise KeyProblemError(("positions_um", name), problem)
            if name.lower() in seen:
                raise KeyProblemError(("positions_um", name), "this heater is given twice")
            seen.add(name.lower())
            if (other := taken.setdefault(position, name)) != name:
                raise KeyProblemError(("positions_um", name), f"'{name}' is in the very place of '{other}'")
        if lacking := [name for name in self.heater_names if name not in seen]:
            raise KeyProblemError(("positions_um",), f"every heater needs one, also {name_some(lacking)}")
        return self

    @property
    def mzi_mesh(self) -> Mesh | None:
        """The built-in mesh, with the chip's own cell. None for a custom circuit."""
        return build_mesh(self.mesh, self.ports, self.cell) if self.mesh in FAMILIES else None

    @cached_property
    def geometry(self) -> Circuit:
        circuit = self._unplaced
        if self.positions_um is None:
            return circuit
        given = self.heater_positions_um
        slots = np.flatnonzero([name in given for name in circuit.slot_names])
        given_um = np.array([given[circuit.slot_names[slot]] for slot in slots])
        return circuit.placed_at(stretch_positions_um(circuit, slots, given_um))

    @property
    def heater_positions_um(self) -> dict[str, tuple[float | None, float | None]]:
        """By the heater's name, as far as the file gives them."""
        if self.positions_um is not None:
            return {name.lower(): position for name, position in self.positions_um.items()}
        placed = [part for part in self.circuit or () if part.x_um is not None]
        return {part.heater: (part.x_um, part.y_um) for part in placed if part.heater}

    @cached_property
    def _unplaced(self) -> Circuit:
        return self.mzi_mesh.circuit if self.mzi_mesh else lay_out(self.ports, self.circuit or ())

    @property
    def lit_inputs(self) -> tuple[int, ...]:
        return tuple(sorted(self.connected_inputs or range(self.ports)))

    @property
    def seen_outputs(self) -> tuple[int, ...]:
        return tuple(sorted(self.connected_outputs or range(self.ports)))

    @property
    def is_seen(self) -> Flags:
        """Of each output. Readings have a place for every output, and hold zero where it is not read."""
        return np.isin(np.arange(self.ports), self.seen_outputs)

    @cached_property
    def leads_to_meter(self) -> Flags:
        """Of each segment: whether its light can reach a connected output."""
        circuit = self.geometry
        leads = np.isin(np.arange(circuit.nodes), circuit.output_nodes[self.is_seen])
        for segment in reversed(range(circuit.segments)):
            leads[circuit.segment_start[segment]] |= leads[circuit.segment_end[segment]]
        return np.asarray(leads[circuit.segment_end])

    @property
    def is_all_connected(self) -> bool:
        return len(self.lit_inputs) == len(self.seen_outputs) == self.ports

    def listed_outputs(self, count: int) -> tuple[int, ...]:
        """The outputs that a list of this length stands for: all, or the connected ones as listed."""
        if self.connected_outputs is None or count == self.ports:
            return tuple(range(self.ports))
        return self.connected_outputs

    def on_every_output(self, read: NDArray[Any]) -> NDArray[Any]:
        """A read of the connected outputs alone gets zeros for the rest. Any other comes back as it is."""
        outputs = self.listed_outputs(read.size)
        if read.shape != (len(outputs),) or read.size == self.ports:
            return read
        whole = np.zeros(self.ports, dtype=read.dtype)
        whole[list(outputs)] = read
        return whole

    @property
    def has_diagonal(self) -> bool:
        return self.mesh in FAMILIES and FAMILIES[self.mesh].has_diagonal

    @cached_property
    def heater_names(self) -> tuple[str, ...]:
        """Every heater, in the order of all drive vectors."""
        absent = match_heaters(self.heaters.absent, self._unplaced.slot_names)
        return tuple(name for name in self._unplaced.slot_names if name not in absent)

    @cached_property
    def heater_index(self) -> dict[str, int]:
        """By the name in lower case."""
        return {name.lower(): index for index, name in enumerate(self.heater_names)}

    @property
    def heater_slots(self) -> Indices:
        return np.flatnonzero([name.lower() in self.heater_index for name in self._unplaced.slot_names])

    @property
    def heater_segments(self) -> Indices:
        return self.geometry.slot_segment[self.heater_slots]

    @property
    def drive_unit(self) -> str:
        return "V" if self.heaters.drive == "voltage" else "A"

    def heater_values(self, key: str) -> Reals:
        """One key of `heaters` for every heater, overrides applied. A limit that is not given is infinite."""
        common = getattr(self.heaters, key)
        values = np.full(len(self.heater_names), np.inf if common is None else common)
        for name, override in self.heaters.overrides.items():
            if getattr(override, key) is not None:
                values[self.heater_index[name.lower()]] = getattr(override, key)
        return values

    def nominal_law(self) -> HeaterLaw:
        values = map(self.heater_values, ("resistance_ohm", "p_pi_mw", "gamma_per_mw"))
        return HeaterLaw.from_physical(self.heaters.drive, *values)

    def limits(self) -> Limits:
        heaters = self.heaters
        resistance_ohm = self.heater_values("resistance_ohm")
        max_v = self.heater_values("max_v")
        max_a = self.heater_values("max_ma") / 1e3
        cold_mw = cold_power_mw_per_drive2(heaters.drive, resistance_ohm)
        # Power is reckoned on the safe side: warming lowers it under voltage drive, and raises it under
        # current drive, so only there does gamma count.
        if heaters.drive == "voltage":
            gamma_per_mw = np.zeros_like(cold_mw)
            slew = heaters.max_slew_v_per_s
            highest = np.minimum(max_v, max_a * resistance_ohm)
        else:
            gamma_per_mw = self.heater_values("gamma_per_mw")
            slew = heaters.max_slew_ma_per_s and heaters.max_slew_ma_per_s / 1e3
            highest = np.minimum(max_a, _current_at_voltage_a(max_v, resistance_ohm, gamma_per_mw))
        with np.errstate(divide="ignore"):
            power_square = 1 / (cold_mw * (1 / self.heater_values("max_power_mw") + gamma_per_mw))
        highest = np.minimum(highest, np.sqrt(power_square))
        for name, override in heaters.overrides.items():
            if override.disabled:
                highest[self.heater_index[name.lower()]] = 0.0
        law = replace(self.nominal_law(), curvature=gamma_per_mw * cold_mw)
        return Limits(self.heater_names, self.drive_unit, highest, law, cold_mw, self.power_budget_mw, slew)

    def free_phases(self) -> FreePhases:
        """The port phases that this chip lacks the heaters to set."""
        if self.mzi_mesh is None:
            return self._circuit_free_phases
        return mesh_free_phases(self.mzi_mesh, self.heater_slots)

    @cached_property
    def _circuit_free_phases(self) -> FreePhases:
        return circuit_free_phases(self.geometry, self.heater_segments)


def match_heaters(patterns: Iterable[str], names: Iterable[str]) -> set[str]:
    """Case does not count. A name with a bracket or a star in it matches itself, and then no other."""
    by_lower = {name.lower(): name for name in names}
    matches: set[str] = set()
    for wanted in (pattern.strip().lower() for pattern in patterns):
        if wanted in by_lower:
            matches.add(by_lower[wanted])
        else:
            matches.update(name for lower, name in by_lower.items() if fnmatchcase(lower, wanted))
    return matches


def _current_at_voltage_a(voltage_v: Reals, resistance_ohm: Reals, gamma_per_mw: Reals) -> Reals:
    limited = np.isfinite(voltage_v)
    voltage_v = np.where(limited, voltage_v, 1.0)
    cold_mw = 1e3 * voltage_v**2 / resistance_ohm
    warm_ohm = resistance_ohm * (1 + np.sqrt(1 + 4 * gamma_per_mw * cold_mw)) / 2
    return np.where(limited, voltage_v / warm_ohm, np.inf)
