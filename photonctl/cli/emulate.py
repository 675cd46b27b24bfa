"""`photonctl emulate`: a rack of emulated instruments around a simulated chip."""

from __future__ import annotations

import json
import time
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, TextIO

import typer

from photonctl.cli import options
from photonctl.cli.output import tell
from photonctl.core.errors import InputError
from photonctl.sim_backend.emulators.equipment import BY_HAND, DropChoice, Equipment

if TYPE_CHECKING:
    from photonctl.sim_backend.emulators.loads import Drive

_USUAL = Equipment()
_FAULT_HELP = (
    "KIND:INSTRUMENT, then maybe :AFTER and :TIMES, as in garbled:laser:20:always. Kinds: late, partial, "
    "garbled, disconnect, overload, over-current, over-temperature, reset, power-cut, knob, power-knob, "
    "lost-fibre, set-point. The last four take a value, as in knob=1560:laser:40. Repeat it for several."
)


def emulate(
    chip_path: options.ChipPath,
    write_config: Annotated[
        Path, typer.Option(metavar="OUT.yaml", help="Written once the rack is ready. It points at the rack.")
    ],
    dac: Annotated[str, typer.Option(help="For the heaters.")] = _USUAL.dac,
    bias_dac: Annotated[str, typer.Option(help="For modulators and switches.")] = _USUAL.bias_dac,
    laser: Annotated[str, typer.Option(help="The laser, or always-on.")] = _USUAL.laser,
    switch: Annotated[str, typer.Option(help="At the inputs of a one-port source.")] = _USUAL.switch,
    receiver: Annotated[str, typer.Option(help="What reads the outputs.")] = _USUAL.receiver,
    output_switch: Annotated[
        str | None, typer.Option(help="Read powers with one detector behind this switch.")
    ] = None,
    power_reference: Annotated[
        bool, typer.Option("--power-reference", help="Add a detector that watches the laser.")
    ] = False,
    drop_ports: Annotated[DropChoice, typer.Option(help="What moves the drop switches.")] = _USUAL.drop_ports,
    diagonal: Annotated[str, typer.Option(help="What reads the drop ports.")] = _USUAL.diagonal,
    tcp_only: Annotated[bool, typer.Option("--tcp-only", help="Use no pseudo-terminals.")] = False,
    vxi11: Annotated[bool, typer.Option("--vxi11", help="Use VXI-11 for all that have it or GPIB.")] = False,
    fault: Annotated[list[str] | None, typer.Option("--fault", metavar="FAULT", help=_FAULT_HELP)] = None,
    drive_log: Annotated[
        Path | None,
        typer.Option(metavar="FILE.jsonl", help="Add every drive that a DAC is sent to this file."),
    ] = None,
) -> None:
    """Start emulated instruments around a simulated chip, and run until stopped.

    An instrument that has no emulator is refused with a list of the choices.
    """
    from photonctl.config.chip_file import load_chip
    from photonctl.core.signals import termination_interrupts
    from photonctl.runs.export import write_whole
    from photonctl.sim_backend.emulators.faults import Fault
    from photonctl.sim_backend.emulators.rack import EmulatedRack
    from photonctl.sim_backend.spec import SimulatedSpec

    file = load_chip(chip_path).file
    if not isinstance(file.bench, SimulatedSpec):
        raise InputError(
            f"{chip_path}: only a simulated chip can be emulated: give it `bench: {{kind: simulated}}`"
        )
    _require_replaceable(write_config)
    equipment = Equipment(
        dac=dac,
        bias_dac=bias_dac,
        laser=laser,
        switch=switch,
        receiver=receiver,
        output_switch=output_switch,
        power_reference=power_reference,
        drop_ports=drop_ports,
        diagonal=diagonal,
        tcp_only=tcp_only,
        vxi11=vxi11,
    )
    rack = EmulatedRack(file.chip, file.bench, equipment)
    if rack.in_process or switch == BY_HAND:
        names = ", ".join(rack.in_process) or "the fibre"
        raise InputError(f"no other process could reach {names}: use `EmulatedRack` in Python for this rack")
    for text in fault or ():
        rack.inject(Fault.parse(text))
    with suppress(KeyboardInterrupt), termination_interrupts(), ExitStack() as opened:
        if drive_log is not None:
            log = opened.enter_context(_open_log(drive_log, [chip_path, write_config]))
            rack.drive_log.listeners.append(lambda drive: _write_drive(log, drive))
        opened.enter_context(rack)
        write_whole(write_config, rack.config_text().encode())
        for name, instrument in rack.instruments.items():
            tell(f"  {name:<15}{instrument.model:<11}{rack.addresses[name]}")
        tell(f"the rack is ready. In another terminal: photonctl check {write_config}\nCtrl-C stops it")
        while True:
            time.sleep(0.2)
    tell(
        f"stopped after {rack.drive_log.count} drives, {rack.drive_log.count_past_limit} of them past a "
        f"limit; {len(rack.live_outputs())} outputs were on"
    )


def _require_replaceable(path: Path) -> None:
    """The file that describes a real bench must not be lost to a slip of the keyboard."""
    from photonctl.sim_backend.emulators.rack import NAME_MARK

    with suppress(OSError):
        if path.is_file() and (content := path.read_bytes()) and NAME_MARK.encode() not in content:
            raise InputError(f"{path} exists, and `photonctl emulate` did not write it: name another file")


def _open_log(path: Path, others: list[Path]) -> TextIO:
    if any(path.resolve() == other.resolve() for other in others):
        raise InputError(f"--drive-log needs a file of its own, not {path}")
    try:
        return path.open("a", buffering=1, encoding="utf-8")
    except OSError as error:
        raise InputError(f"cannot write {path}: {error.strerror}") from None


def _write_drive(log: TextIO, drive: Drive) -> None:
    log.write(json.dumps({"version": 1, **drive._asdict()}) + "\n")
