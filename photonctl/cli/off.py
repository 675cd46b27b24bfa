"""`photonctl off`, which must work when nothing else does."""

from __future__ import annotations

import time
from contextlib import suppress
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import TYPE_CHECKING

from photonctl.cli import options
from photonctl.cli.output import print_json, tell
from photonctl.cli.progress import controlling
from photonctl.cli.site import Site
from photonctl.core.errors import HardwareError, InputError, PhotonctlError, StoreError
from photonctl.core.signals import termination_interrupts

if TYPE_CHECKING:
    from photonctl.config.chip_file import ChipFile

_RAMP_DOWN_WAIT_S = 30.0
_POLL_S = 0.2


def off(
    chip_path: options.ChipPathUnlessServed = None,
    store: options.StorePath = options.DEFAULT_STORE,
    server: options.Server = None,
    as_json: options.AsJson = False,
) -> None:
    """Ramp the heaters down and turn the light off, also with a broken YAML file or a full disk."""
    try:
        if server is not None:
            _off_by_daemon(chip_path, store, server)
        elif chip_path is None:
            raise InputError("give the chip's YAML file, or a daemon's URL with --server")
        else:
            # A signal waits for the ramp to end, and must then not kill the process.
            with termination_interrupts():
                _off_here(chip_path, store)
    except PhotonctlError as error:
        error.add_note("HEATERS MAY STILL BE ON.")
        raise
    if as_json:
        print_json({"state": "off"})
    else:
        print("the heaters are off")


def _off_here(chip_path: Path, store: Path) -> None:
    from photonctl.config.off import load_despite_slips, turn_rack_off

    file, problem = load_despite_slips(chip_path)
    if problem is not None:
        tell(f"warning: {problem}")
    if file is not None and file.bench is not None and file.bench.kind == "simulated":
        return _off_simulated(file, chip_path, store)
    footprint = turn_rack_off(chip_path, file)
    if file is not None:
        from photonctl.config.chip_file import loaded

        for folder in {options.chosen_store(store, loaded(file, chip_path)), footprint.store}:
            _note_off(file, folder)


def _note_off(file: ChipFile, folder: Path | None) -> None:
    """A store that misses this does no harm: every run reads back what is on before it believes one."""
    from photonctl.control.records import Records
    from photonctl.runs.store import Store

    with suppress(PhotonctlError):
        if folder is not None:
            with Store(folder, create=False) as opened:
                records = Records(opened, file, own_bench=True)
                records.set_unprogrammed()
                records.set_lit_input(None)


def _off_simulated(file: ChipFile, chip_path: Path, store: Path) -> None:
    from photonctl.config.chip_file import loaded

    chip = loaded(file, chip_path)
    try:
        with controlling(chip, store) as controller:
            controller.off()
    except StoreError as error:
        tell(f"{error}; turning the heaters off without it")
        with TemporaryDirectory() as spare, controlling(chip, Path(spare)) as controller:
            controller.off()


def _off_by_daemon(chip_path: Path | None, store: Path, server: str) -> None:
    """Whoever asks for the heaters to be off must not wait behind a job, a lease or a pause."""
    file = None
    if chip_path is not None:
        from photonctl.config.off import load_despite_slips

        file = load_despite_slips(chip_path)[0]
    with Site(None, store, server).client() as client:
        status = client.status()
        if file is not None and file.chip.name != status["chip_name"]:
            raise InputError(
                f"the daemon serves '{status['chip_name']}', but {chip_path} describes '{file.chip.name}'"
            )
        state = status["state"]
        if state == "idle" and not status["queued"]:
            try:
                return client.off()
            except StoreError:
                state = "unable to store a job"
        tell(f"the daemon is {state}, so this is an emergency stop; lift it with `photonctl resume`")
        status = client.stop()
        deadline_s = time.monotonic() + _RAMP_DOWN_WAIT_S
        while (heaters := status["bench"]["heaters"]) != "off":
            if time.monotonic() > deadline_s:
                raise HardwareError(f"the daemon has stopped, but its heaters are still {heaters}")
            time.sleep(_POLL_S)
            status = client.status()
