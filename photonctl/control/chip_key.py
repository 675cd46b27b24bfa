"""The key under which a store keeps one chip's models and runs."""

import hashlib
import json

from photonctl.config.chip_file import ChipFile
from photonctl.core.mesh.families import build_mesh
from photonctl.core.mesh.layout import ListedPart
from photonctl.runs.store import Store
from photonctl.sim_backend.spec import SimulatedSpec


def key_in(store: Store, file: ChipFile, own_bench: bool) -> str:
    """Earlier releases took a simulated chip at another wavelength for another chip. Their runs keep that."""
    key = chip_key(file, own_bench)
    if not (own_bench and isinstance(file.bench, SimulatedSpec)):
        return key
    usual_nm = SimulatedSpec.model_fields["wavelength_nm"].default
    if file.bench.wavelength_nm != usual_nm and not store.runs(key, limit=1):
        at_usual = file.bench.model_copy(update={"wavelength_nm": usual_nm})
        return chip_key(file.model_copy(update={"bench": at_usual}), own_bench)
    return key


def chip_key(file: ChipFile, own_bench: bool) -> str:
    """Names one physical chip. Limits, nominal values and wiring may change without making it another."""
    chip = file.chip
    identity: list[object] = [
        chip.name,
        chip.mesh,
        chip.ports,
        chip.heaters.drive,
        chip.heater_slots.tolist(),
    ]
    if chip.mzi_mesh is None:
        identity.append([_shape_of(part) for part in chip.circuit or ()])
    elif (
        chip.geometry.slot_segment.tolist() != build_mesh(chip.mesh, chip.ports).circuit.slot_segment.tolist()
    ):
        identity.append(chip.geometry.slot_segment.tolist())
    if own_bench and isinstance(file.bench, SimulatedSpec):
        # The simulator makes its chip from these, so other values are another chip.
        nominal = [chip.heater_values(key).tolist() for key in ("resistance_ohm", "p_pi_mw", "gamma_per_mw")]
        identity += [file.bench.model_dump(mode="json", exclude_defaults=True), nominal]
        if chip.positions_um is not None:
            identity.append(chip.heater_positions_um)
    return hashlib.sha256(json.dumps(identity, sort_keys=True).encode()).hexdigest()[:16]


def _shape_of(part: ListedPart) -> object:
    if part.multiport is not None:
        return {"multiport": sorted(part.multiport)}
    return part.model_dump(include={"coupler", "crossing", "waveguide"})
