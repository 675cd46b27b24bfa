"""One emulator of a rack, served alone over VXI-11 or a raw socket, with a bare client or its driver."""

import threading
from contextlib import closing, contextmanager

import pyvisa
from pydantic import TypeAdapter

from photonctl.core.clock import SystemClock
from photonctl.instruments.rack.built_in import AnyInstrumentSpec
from photonctl.instruments.rack.registry import build_driver
from photonctl.sim_backend.emulators.wire.server import Server
from tests.rack.racks import PATIENCE_S


@contextmanager
def served(instrument, bus=True, late_s=600.0, after_command=lambda: None):
    """Gives its address. A late reply comes a little after `late_s`."""
    with closing(Server(threading.RLock(), after_command, late_s, seed=0)) as server:
        if bus:
            address = f"TCPIP::127.0.0.1,{server.add_vxi11('unit', instrument)}::INSTR"
        else:
            address = f"TCPIP::127.0.0.1::{server.add_tcp('unit', instrument)}::SOCKET"
        server.start()
        yield address
    assert server.crash is None


def visa_client(address):
    return pyvisa.ResourceManager("@py").open_resource(address, timeout=1e3 * PATIENCE_S)


def driver_at(address, driver, clock=None, **keys):
    """It never repeats an exchange unless it is told to, so that a retry cannot hide a fault."""
    keys = {"driver": driver, "address": address, "timeout_s": PATIENCE_S, "retries": 0, **keys}
    spec = TypeAdapter(AnyInstrumentSpec).validate_python(keys)
    return closing(build_driver("unit", spec, "@py", clock or SystemClock()))
