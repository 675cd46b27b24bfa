"""Emulated racks for the tests, and a bare client that shares nothing with the drivers."""

import json
import socket
import subprocess
import sys
from contextlib import contextmanager
from pathlib import Path

import pytest

from photonctl.config.chip_file import chip_from_dict
from photonctl.sim_backend.emulators.equipment import Equipment
from photonctl.sim_backend.emulators.rack import EmulatedRack
from photonctl.sim_backend.emulators.wire.ports import HAS_TERMINALS

HEATERS = {"resistance_ohm": 1500, "p_pi_mw": 20, "max_v": 10}
PATIENCE_S = 60
needs_terminals = pytest.mark.skipif(not HAS_TERMINALS, reason="needs pseudo-terminals")
needs_signals = pytest.mark.skipif(sys.platform == "win32", reason="sends POSIX signals")


def simulated_chip(mesh="reck", ports=4, heaters=None, power_budget_mw=None, **effects):
    chip = {"name": "test", "mesh": mesh, "ports": ports, "heaters": {**HEATERS, **(heaters or {})}}
    chip["power_budget_mw"] = power_budget_mw
    return chip_from_dict({"chip": chip, "bench": {"kind": "simulated", "heater_settle_s": 0, **effects}})


def rack_for(chip, **equipment):
    return EmulatedRack(chip.file.chip, chip.file.bench, Equipment(**{"timeout_s": PATIENCE_S, **equipment}))


def write_config(rack, path="rack.yaml", **heaters):
    """Without ramps, unless `max_slew_v_per_s` is given."""
    config = rack.config()
    config["bench"]["heaters"] |= {"max_slew_v_per_s": 1e6, **heaters}
    config["bench"]["temperature"]["interval_s"] = 0
    Path(path).write_text(json.dumps(config), encoding="utf-8")


@contextmanager
def photonctl_process(*arguments):
    command = [sys.executable, "-m", "photonctl", *arguments]
    with subprocess.Popen(
        command, stdout=subprocess.PIPE, stderr=subprocess.PIPE, encoding="utf-8"
    ) as process:
        try:
            yield process
        finally:
            process.kill()


def channel_of(rack, heater):
    return int(rack._wiring.section["heaters"]["pins"][heater].split("/")[1])


def tell(rack, name, command):
    """One command straight to an emulator, with no link between."""
    received = bytearray(command if isinstance(command, bytes) else command.encode())
    instrument, reply = rack.instruments[name], b""
    while (taken := instrument.take_command(received)) is not None:
        instrument.faults.commands += 1
        reply += instrument.answer(taken)
        rack._optics.finish_change()
    return reply


@contextmanager
def connect(rack, name):
    _, host, port, _ = rack.addresses[name].split("::")
    with socket.create_connection((host, int(port)), PATIENCE_S) as client:
        yield client


def receive_until(client, ending):
    """Less than asked for, if the other end hangs up."""
    received = b""
    while not received.endswith(ending) and (byte := client.recv(1)):
        received += byte
    return received


def skip_without_port_list():
    """PyMeasure and `qontrol` import it."""
    try:
        import serial.tools.list_ports  # noqa: F401
    except AttributeError:
        pytest.skip("Wine 8 lacks a call with which pyserial lists ports", allow_module_level=True)
