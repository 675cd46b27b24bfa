import os
import threading
from contextlib import closing

import pytest

from photonctl import chip_from_dict
from photonctl.config.benches import open_bench
from photonctl.core.errors import HardwareError
from photonctl.instruments.instrument_specs import InstrumentSpec
from photonctl.instruments.rack.bench_lock import lock_instruments
from tests.instruments.racks import edited, emulated


def at(**addresses):
    return {name: InstrumentSpec(driver="any", address=address) for name, address in addresses.items()}


@pytest.fixture(autouse=True)
def folder(monkeypatch, tmp_path):
    monkeypatch.setenv("PHOTONCTL_LOCK_DIR", str(tmp_path / "locks"))
    return tmp_path / "locks"


def test_two_files_for_one_rack_collide_and_the_holder_is_named():
    with emulated() as rack:
        first, second = (chip_from_dict(edited(rack.config(), {"chip.name": name})).file for name in "ab")
        with closing(open_bench(first)), pytest.raises(HardwareError, match=f"process {os.getpid()} .*'a'"):
            open_bench(second)
        open_bench(second).close()
        assert rack.exchanges() == []


def test_one_shared_instrument_is_enough_and_a_refused_program_holds_nothing():
    with lock_instruments(at(tec="COM9"), "a"):
        with pytest.raises(HardwareError, match=r"cooler \(ASRL9::INSTR\) is in use"):
            lock_instruments(at(dac="COM1", cooler="ASRL9::INSTR"), "b")
        lock_instruments(at(dac="COM1"), "c").close()


def test_another_thread_may_let_go():
    held = lock_instruments(at(dac="COM1"), "a")
    thread = threading.Thread(target=held.close)
    thread.start()
    thread.join(10)
    lock_instruments(at(dac="COM1"), "b").close()


def test_the_lock_holds_without_its_note(folder):
    with lock_instruments(at(dac="COM1"), "a"):
        next(folder.glob("*.json")).write_text("[", encoding="utf-8")
        with pytest.raises(HardwareError, match="in use by another process"):
            lock_instruments(at(dac="COM1"), "b")


def test_a_folder_that_cannot_hold_locks_is_an_error_that_says_what_to_do(folder):
    folder.write_text("", encoding="utf-8")
    with pytest.raises(HardwareError, match="Set PHOTONCTL_LOCK_DIR"):
        lock_instruments(at(dac="COM1"), "a")
