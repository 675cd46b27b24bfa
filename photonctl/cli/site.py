"""Where a verb is carried out: in this process, or by a daemon."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING

from photonctl.cli.options import DEFAULT_STORE, chosen_store
from photonctl.cli.output import miss_of, tell
from photonctl.cli.progress import controlling, progress_bar
from photonctl.core.errors import InputError

if TYPE_CHECKING:
    from photonctl.client import Client
    from photonctl.control.controller import Controller
    from photonctl.core.chip.description import Chip
    from photonctl.runs.run import Run


class Site:
    def __init__(self, chip_path: Path | None, store: Path, server: str | None) -> None:
        self._chip_path = chip_path
        self._store = store
        self._server = server
        if server is not None and store != DEFAULT_STORE:
            tell("--store is not used: the daemon keeps the runs in its own")

    @cached_property
    def chip(self) -> Chip:
        from photonctl.config.chip_file import load_chip

        if self._chip_path is None:
            raise InputError("give the chip's YAML file, or a daemon's URL with --server")
        return load_chip(self._chip_path)

    @cached_property
    def any_chip(self) -> Chip:
        """That of the file, or else the one that the daemon serves."""
        from photonctl.config.chip_file import chip_from_dict

        if self._server is None or self._chip_path is not None:
            return self.chip
        with self.client() as client:
            return chip_from_dict({"chip": client.description()["chip"]})

    @property
    def store(self) -> Path:
        return chosen_store(self._store, self.chip)

    @staticmethod
    def note_misses(verbs: Controller | Client, runs: list[Run], tolerance: float | None) -> None:
        """So that `restore` does not take a run that missed its tolerance for the last good one."""
        for run in runs:
            if miss := miss_of(run, tolerance):
                verbs.reject(run.id, miss)

    @property
    def ports(self) -> int:
        if self._server is None or self._chip_path is not None:
            return self.chip.ports
        with self.client() as client:
            return int(client.chip()["ports"])

    def refuse_server(self, option: str) -> None:
        if self._server is not None:
            raise InputError(
                f"{option} opens no instrument: leave out --server, and give the daemon's --store"
            )

    @contextmanager
    def verbs(self) -> Iterator[Controller | Client]:
        """mypy holds each call against both, so they cannot drift apart."""
        if self._server is None:
            with controlling(self.chip, self._store) as controller:
                yield controller
        else:
            with self.client() as client:
                yield client

    @contextmanager
    def client(self, drives: bool = True) -> Iterator[Client]:
        """For a verb that `drives`, the file must give the very limits and wiring that the daemon has."""
        from photonctl.client import Client
        from photonctl.core.signals import termination_interrupts

        assert self._server is not None
        try:
            with termination_interrupts(), progress_bar() as show, Client(self._server, None, show) as client:
                if self._chip_path is not None:
                    self._require_same_chip(client, drives)
                yield client
        except KeyboardInterrupt as interrupt:
            tell("\n".join(["interrupted", *getattr(interrupt, "__notes__", [])]))
            raise

    def _require_same_chip(self, client: Client, drives: bool) -> None:
        from photonctl.config.chip_file import file_of
        from photonctl.config.differences import require_as_served

        served = client.chip()
        own = self.chip
        if any(served[key] != getattr(own, key) for key in ("name", "mesh", "ports")):
            raise InputError(
                f"the daemon serves '{served['name']}' ({served['mesh']}, {served['ports']} ports), "
                f"but {self._chip_path} describes '{own.name}' ({own.mesh}, {own.ports} ports)"
            )
        if drives:
            description = file_of(own).model_dump(mode="json")
            require_as_served(description, client.description(), str(self._chip_path))
