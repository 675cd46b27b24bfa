"""A whole emulated rack around one simulated chip."""

import io
import json
import threading
import zlib
from collections import Counter
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from typing import Any, Self

from ruamel.yaml import YAML

from photonctl.core.arrays import Complexes, Reals
from photonctl.core.chip.description import Chip
from photonctl.core.clock import SystemClock
from photonctl.core.errors import InputError
from photonctl.core.spelling import did_you_mean
from photonctl.sim_backend.emulators.accidents import Accidents
from photonctl.sim_backend.emulators.catalogue import LOCK_INS
from photonctl.sim_backend.emulators.equipment import ALWAYS_ON, Equipment
from photonctl.sim_backend.emulators.faults import ACCIDENT_KINDS, LINK_FAULTS, Fault
from photonctl.sim_backend.emulators.loads import DriveLog
from photonctl.sim_backend.emulators.offers import LibraryInstrument
from photonctl.sim_backend.emulators.optics import Optics
from photonctl.sim_backend.emulators.wire.ports import HAS_TERMINALS, LOOPBACK
from photonctl.sim_backend.emulators.wire.server import Exchange, Server
from photonctl.sim_backend.emulators.wiring import EmulatedWiring
from photonctl.sim_backend.spec import SimulatedSpec

NAME_MARK = "-emulated-"
_HEADING = "# Written by `photonctl emulate`. These addresses are emulators, and last only while it runs.\n"
_QUIET_S = 0.02


class EmulatedRack:
    """Serves from a thread of its own inside a `with` block. Any thread may call its methods."""

    def __init__(self, chip: Chip, spec: SimulatedSpec, equipment: Equipment | None = None) -> None:
        self.chip = chip
        self._spec = spec
        self._equipment = equipment or Equipment()
        # The links take the time of a read, and a lock-in makes X and Y from one signal, in balance.
        balanced = {"iq_gain_imbalance": 0.0, "iq_quadrature_error_rad": 0.0}
        changes = {"read_time_s": 0.0, **(balanced if self._equipment.receiver in LOCK_INS else {})}
        self._optics = Optics(chip, spec.model_copy(update=changes), SystemClock())
        self.drive_log = DriveLog()
        terminals = HAS_TERMINALS and not self._equipment.tcp_only
        self._wiring = EmulatedWiring(self._optics, self._equipment, self.drive_log, terminals)
        self.instruments = {name: unit.instrument for name, unit in self._wiring.units.items()}
        self.in_process = [
            name for name, one in self.instruments.items() if isinstance(one, LibraryInstrument)
        ]
        """The instruments that no other process can reach."""
        self._libraries = ExitStack()
        self._accidents = Accidents(self.instruments, self._optics, self._break_link)
        self._name = f"{chip.name[:150]}{NAME_MARK}{self._fingerprint()}"
        self.addresses: dict[str, str] = {}
        self._optics.finish_change()
        # Compiles the propagation now, or the first reading would be late.
        self._optics.fields()
        self._lock = threading.RLock()

    def __enter__(self) -> Self:
        server = Server(self._lock, self._after_command, self._equipment.timeout_s, self._spec.seed)
        self._server = server
        try:
            for name, unit in self._wiring.units.items():
                if name in self.in_process:
                    self.addresses[name] = f"Dev{self.in_process.index(name) + 1}"
                elif self._equipment.vxi11 and unit.instrument.has_bus:
                    port = server.add_vxi11(name, unit.instrument)
                    self.addresses[name] = f"TCPIP::{LOOPBACK},{port}::INSTR"
                elif unit.serial:
                    self.addresses[name] = str(server.add_terminal(name, unit.instrument))
                else:
                    self.addresses[name] = (
                        f"TCPIP::{LOOPBACK}::{server.add_tcp(name, unit.instrument)}::SOCKET"
                    )
            self._install_libraries()
            server.start()
        except BaseException:
            self._libraries.close()
            server.close()
            raise
        return self

    def __exit__(self, *details: object) -> None:
        self._libraries.close()
        self._server.close()
        if self._server.crash is not None:
            raise RuntimeError("an emulator failed") from self._server.crash

    def config(self) -> dict[str, Any]:
        """A chip's file that points at this rack, as plain data.

        The chip's name says which simulated chip it is, since a store keeps models by name.
        """
        chip = self.chip.model_dump(mode="json", exclude_defaults=True)
        chip["name"] = self._name
        waits = {"timeout_s": self._equipment.timeout_s, "quiet_s": _QUIET_S}
        instruments = {
            name: {"driver": unit.keys["driver"], "address": self.addresses[name], **unit.keys, **waits}
            for name, unit in self._wiring.units.items()
        }
        bench = {"kind": "rack", "instruments": instruments, **self._wiring.section}
        return {"version": 1, "chip": chip, "bench": json.loads(json.dumps(bench))}

    def config_text(self) -> str:
        text = io.StringIO()
        YAML().dump(self.config(), text)
        return _HEADING + text.getvalue()

    def inject(self, fault: Fault) -> None:
        """Raises `InputError` if this rack has no such instrument, or it cannot have such a fault."""
        if fault.instrument not in self._accidents.possible:
            hint = did_you_mean(fault.instrument, list(self._accidents.possible))
            last = self.chip.ports - 1
            fibres = f"the fibres input0 to input{last} and output0 to output{last}"
            names = f"{', '.join(self.instruments)}, and {fibres}"
            raise InputError(f"this rack has no instrument '{fault.instrument}'{hint} (it has {names})")
        if fault.kind not in self.fault_kinds(fault.instrument):
            kinds = ", ".join(self.fault_kinds(fault.instrument))
            raise InputError(f"'{fault.instrument}' cannot have the fault {fault.kind} (it can have {kinds})")
        with self._lock:
            if fault.kind in ACCIDENT_KINDS:
                self._accidents.add(fault)
            else:
                self.instruments[fault.instrument].faults.add(fault)

    def fault_kinds(self, instrument: str) -> tuple[str, ...]:
        accidents = tuple(self._accidents.possible[instrument])
        if (one := self.instruments.get(instrument)) is None:
            return accidents
        faults = one.fault_kinds() if isinstance(one, LibraryInstrument) else LINK_FAULTS + one.own_faults
        return faults + accidents

    def move_fibre(self, port: int | None) -> None:
        """What the person does on a rack with `switch="manual"`. None blocks the light."""
        with self._working():
            self._optics.light_port(-1 if port is None else port)

    def mend(self) -> None:
        """End every fault, and plug in what was disconnected. Outputs, knobs and fibres stay as they are."""
        with self._lock:
            self._accidents.clear()
            for instrument in self.instruments.values():
                instrument.mend()
            self._server.plug_in()

    def wait_until_idle(self) -> None:
        """A client that waits for no reply may finish before its commands have been carried out."""
        self._server.wait_until_idle()

    def faults_struck(self) -> Counter[tuple[str, str]]:
        """How often each kind of fault has happened to each instrument."""
        with self._lock:
            return Counter(self._accidents.struck) + Counter(
                (kind, name) for name, one in self.instruments.items() for kind in one.faults.struck
            )

    def drives(self) -> Reals:
        """What is really on each heater."""
        with self._lock:
            return self._optics.drives.copy()

    def laser_on(self) -> bool:
        with self._lock:
            return self._optics.laser_mw > 0

    def live_outputs(self) -> list[str]:
        """The pin of each DAC channel that is not at zero, and `laser` if one that we control is on."""
        with self._lock:
            pins = [output.pin for output in self._wiring.outputs if output.is_live()]
            return pins + ["laser"] * (self.laser_on() and self._equipment.laser != ALWAYS_ON)

    def true_matrix(self) -> Complexes:
        """What the chip does now, without noise. For tests and benchmarks only."""
        with self._lock:
            return self._optics.chip.matrix()

    def exchanges(self) -> list[Exchange]:
        """The latest commands to all instruments, with their replies, oldest first."""
        with self._lock:
            return list(self._server.exchanges)

    def _install_libraries(self) -> None:
        devices = {self.addresses[name]: self.instruments[name] for name in self.in_process}
        for kind in {type(one) for one in devices.values() if isinstance(one, LibraryInstrument)}:
            own = {address: one for address, one in devices.items() if isinstance(one, kind)}
            self._libraries.enter_context(kind.installed(own, self._working))

    @contextmanager
    def _working(self) -> Iterator[None]:
        with self._lock:
            try:
                yield
            finally:
                self._after_command()

    def _after_command(self) -> None:
        self._optics.finish_change()
        self._accidents.strike_due()

    def _break_link(self, name: str) -> None:
        if name in self.in_process:
            self.instruments[name].faults.add(Fault("disconnect", name))
        elif name in self.addresses:
            self._server.break_link(name)

    def _fingerprint(self) -> str:
        """Of the hidden truth that a model describes. Limits and noise may change without changing it."""
        made = self._optics.chip.fabrication
        parts = (made.coupler_error_rad, made.offset_rad, made.law.slope, made.law.curvature)
        gains = (made.cell_log_amplitude, made.input_gain, made.output_gain)
        # Empty without a shared ground, so that such a chip keeps the name that its stores know.
        ground = made.ground_share[made.ground_share > 0]
        crosstalk = b"" if made.crosstalk is None else made.crosstalk.data.tobytes()
        return f"{zlib.crc32(b''.join(part.tobytes() for part in (*parts, *gains, ground)) + crosstalk):08x}"
