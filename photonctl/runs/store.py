"""Runs, readings and models on disk: one SQLite file, with arrays as `.npz` blobs and no pickle."""

import io
import json
import os
import shutil
import sqlite3
import threading
import zipfile
from collections.abc import Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from photonctl.core.arrays import Reals
from photonctl.core.errors import InputError, StoreError
from photonctl.runs import schema, writers
from photonctl.runs.run import ARRAY_FIELDS, Run

Arrays: TypeAlias = Mapping[str, NDArray[Any]]
FORMAT_VERSION = schema.FORMAT_VERSION
FILE_NAME = "photonctl.sqlite3"
_TIMEOUT_S = 10.0
_STEPS_PER_ROW = 64
"""So that storing a long sequence makes no second copy of it in memory."""
_DIED = "its process ended before it did"
_DRIFT_OF_FORMAT_2 = (
    "SELECT (SELECT max(run_id) FROM models WHERE models.chip_key = chips.chip_key) AS newest,"
    " drifted_offsets FROM chips WHERE drifted_offsets NOTNULL"
)
"""Before format 3 a chip had one update for drift, which belonged to its newest model."""


class Setting(NamedTuple):
    """The last run that programmed a chip and finished."""

    run_id: int
    powered: bool
    """False once the chip has been made safe, or another run has begun to drive it."""


class Store:
    """Safe to share between threads, and between processes."""

    def __init__(self, folder: str | os.PathLike[str], create: bool = True) -> None:
        """Without `create` it is opened for reading: an older format is not migrated, and need not be."""
        self.folder = Path(folder)
        self.path = self.folder / FILE_NAME
        if not create and not os.path.isfile(self.path):
            raise InputError(f"there is no store in '{self.folder}'; name one with --store")
        self._lock = threading.RLock()
        self._opened = ExitStack()
        self._writer: writers.Writer | None = None
        try:
            self._open(str(self.path), migrate=create)
        except StoreError:
            if create:
                raise
            self._open_unwritable()

    def close(self) -> None:
        with self._lock:
            self._opened.close()

    def __enter__(self) -> "Store":
        return self

    def __exit__(self, *details: object) -> None:
        self.close()

    def add_run(self, run: Run, chip_key: str, description: str) -> None:
        """Give the run its id. `description` is the chip's file as JSON."""
        row = (chip_key, run.state, json.dumps(run.summary()), description, _run_arrays(run))
        with self.transaction() as db:
            if self._writer is None:
                self._writer = writers.Writer(self.folder)
                self._opened.callback(self._writer.close)
            added = db.execute("INSERT INTO runs VALUES (NULL, ?, ?, ?, ?, ?)", row)
            db.execute("INSERT INTO writers VALUES (?, ?)", (added.lastrowid, self._writer.token))
        run.id = added.lastrowid or 0

    def update_run(self, run: Run) -> None:
        row = (run.state, json.dumps(run.summary()), _run_arrays(run), run.id)
        with self.transaction() as db:
            db.execute("UPDATE runs SET state = ?, summary = ?, arrays = ? WHERE id = ?", row)
            if run.state != "running":
                db.execute("DELETE FROM writers WHERE run_id = ?", (run.id,))

    def reject(self, run_id: int, reason: str) -> None:
        """It is no longer a good run, though its drives stay on the chip."""
        with self.transaction() as db:
            run = self.run(run_id)
            run.note("rejected", reason)
            self.update_run(run)
            db.execute("INSERT OR IGNORE INTO rejected VALUES (?)", (run_id,))

    def last_good_run_id(self, chip_key: str, kinds: Sequence[str]) -> int | None:
        """The newest run of these kinds that finished, and was not rejected."""
        rows = self.rows(
            "SELECT id FROM runs WHERE chip_key = ? AND state = 'done'"
            " AND json_extract(summary, '$.kind') IN (SELECT value FROM json_each(?))"
            " AND id NOT IN (SELECT run_id FROM rejected) ORDER BY id DESC LIMIT 1",
            chip_key,
            json.dumps(kinds),
        )
        return int(rows[0][0]) if rows else None

    def newest_run_id(self) -> int:
        return int(self.rows("SELECT max(id) FROM runs")[0][0] or 0)

    def first_run_id_since(self, started: str) -> int:
        """One more than that of the last run before that time."""
        query = "SELECT max(id) FROM runs WHERE json_extract(summary, '$.started') < ?"
        return int(self.rows(query, started)[0][0] or 0) + 1

    def run(self, run_id: int) -> Run:
        state, summary, arrays = self._run_columns(run_id, "state, summary, arrays")
        run = self._run(run_id, state, summary)
        vars(run).update(self._unpack(arrays))
        return run

    def runs(self, chip_key: str | None = None, limit: int = -1) -> list[Run]:
        """Newest first, without their arrays."""
        query = "SELECT id, state, summary FROM runs WHERE ? IS NULL OR chip_key = ? ORDER BY id DESC LIMIT ?"
        return [self._run(*row) for row in self.rows(query, chip_key, chip_key, limit)]

    def chip_key_of(self, run_id: int) -> str:
        return str(self._run_columns(run_id, "chip_key")[0])

    def description_of(self, run_id: int) -> dict[str, Any]:
        """The chip's file as it was when the run began."""
        return dict(json.loads(self._run_columns(run_id, "description")[0]))

    def mark_interrupted(self, chip_key: str) -> None:
        """For runs whose process died. Call it only while owning that chip's bench."""
        with self.transaction() as db:
            db.execute(
                "UPDATE runs SET state = 'interrupted' WHERE chip_key = ? AND state = 'running'", (chip_key,)
            )

    def prune_runs(self, chip_key: str, kind: str, keep: int) -> None:
        """Delete all but the newest `keep` runs of one kind, with their readings. The last good run stays."""
        with self.transaction() as db:
            old = db.execute(
                "SELECT id FROM runs WHERE chip_key = ? AND json_extract(summary, '$.kind') = ?"
                " AND id NOT IN (SELECT good_run_id FROM chips WHERE good_run_id)"
                " AND id NOT IN (SELECT run_id FROM surveys) ORDER BY id DESC LIMIT -1 OFFSET ?",
                (chip_key, kind, keep),
            ).fetchall()
            db.executemany("DELETE FROM readings WHERE run_id = ?", old)
            db.executemany("DELETE FROM runs WHERE id = ?", old)

    def add_readings(self, run_id: int, chunk: Arrays) -> None:
        row = (run_id, len(chunk["values"]), _pack(chunk))
        with self.transaction() as db:
            db.execute("INSERT INTO readings VALUES (NULL, ?, ?, ?)", row)

    def reading_count(self, run_id: int) -> int:
        return int(self.rows("SELECT total(count) FROM readings WHERE run_id = ?", run_id)[0][0])

    def reading_chunks(self, run_id: int) -> Iterator[Arrays]:
        for (chunk_id,) in self.rows("SELECT id FROM readings WHERE run_id = ? ORDER BY id", run_id):
            yield self._unpack(self.rows("SELECT arrays FROM readings WHERE id = ?", chunk_id)[0][0])

    def add_steps(self, run_id: int, drives: Reals) -> None:
        """The settings of a sequence, as [step, heater]."""
        with self.transaction() as db:
            for first in range(0, len(drives), _STEPS_PER_ROW):
                chunk = _pack({"drives": drives[first : first + _STEPS_PER_ROW]})
                db.execute("INSERT INTO steps VALUES (?, ?, ?)", (run_id, first, chunk))

    def steps(self, run_id: int) -> Reals | None:
        rows = self.rows("SELECT arrays FROM steps WHERE run_id = ? ORDER BY first", run_id)
        return np.concatenate([self._unpack(blob)["drives"] for (blob,) in rows]) if rows else None

    def set_survey(self, run_id: int, arrays: Arrays) -> None:
        row = (run_id, _pack(arrays))
        with self.transaction() as db:
            db.execute("INSERT OR REPLACE INTO surveys VALUES (?, ?)", row)

    def survey(self, run_id: int) -> Arrays | None:
        rows = self.rows("SELECT arrays FROM surveys WHERE run_id = ?", run_id)
        return self._unpack(rows[0][0]) if rows else None

    def add_model(self, run_id: int, chip_key: str, arrays: Arrays) -> None:
        """Earlier ones stay, for their reports and their wavelengths."""
        row = (run_id, chip_key, _pack(arrays))
        with self.transaction() as db:
            db.execute(f"INSERT OR IGNORE INTO drifts {_DRIFT_OF_FORMAT_2} AND chip_key = ?", (chip_key,))
            db.execute("INSERT INTO models VALUES (?, ?, ?)", row)
            db.execute("UPDATE chips SET drifted_offsets = NULL WHERE chip_key = ?", (chip_key,))

    def model_of(self, run_id: int) -> Arrays | None:
        """As that characterization fitted it."""
        rows = self.rows("SELECT arrays FROM models WHERE run_id = ?", run_id)
        return self._unpack(rows[0][0]) if rows else None

    def model_runs(self, chip_key: str) -> list[int]:
        """The runs that have given the chip a model, the oldest first."""
        rows = self.rows("SELECT run_id FROM models WHERE chip_key = ? ORDER BY run_id", chip_key)
        return [run_id for (run_id,) in rows]

    def drifted_model(self, run_id: int) -> Arrays:
        """That run's model, with its latest update for drift."""
        return {**(self.model_of(run_id) or {}), **(self.drift_of(run_id) or {})}

    def drift_of(self, run_id: int) -> Arrays | None:
        rows = self.rows("SELECT arrays FROM drifts WHERE run_id = ?", run_id)
        rows = rows or self.rows(
            f"SELECT drifted_offsets FROM ({_DRIFT_OF_FORMAT_2}) WHERE newest = ?", run_id
        )
        return self._unpack(rows[0][0]) if rows else None

    def trust(self, chip_key: str) -> str | None:
        """What measurements have said of the chip's model, as JSON."""
        rows = self.rows("SELECT record FROM trust WHERE chip_key = ?", chip_key)
        return str(rows[0][0]) if rows else None

    def set_trust(self, chip_key: str, record: str) -> None:
        with self.transaction() as db:
            db.execute("INSERT OR REPLACE INTO trust VALUES (?, ?)", (chip_key, record))

    def fact(self, chip_key: str, name: str) -> Any:
        """What `set_fact` last kept under that name, or None."""
        rows = self.rows("SELECT value FROM facts WHERE chip_key = ? AND name = ?", chip_key, name)
        return json.loads(rows[0][0]) if rows else None

    def set_fact(self, chip_key: str, name: str, value: object) -> None:
        """A small JSON value about one chip, such as which input is lit."""
        with self.transaction() as db:
            db.execute("INSERT OR REPLACE INTO facts VALUES (?, ?, ?)", (chip_key, name, json.dumps(value)))

    def set_drifted_offsets(self, model_run: int, offset_rad: Reals) -> None:
        row = (model_run, _pack({"segment_offset_rad": offset_rad}))
        with self.transaction() as db:
            db.execute("INSERT OR REPLACE INTO drifts VALUES (?, ?)", row)

    def set_programmed(self, chip_key: str, run_id: int) -> None:
        self._set_chip(chip_key, good_run_id=run_id, powered=1)

    def set_unprogrammed(self, chip_key: str) -> None:
        self._set_chip(chip_key, powered=0)

    def setting(self, chip_key: str) -> Setting | None:
        rows = self.rows(
            "SELECT good_run_id, powered FROM chips WHERE chip_key = ? AND good_run_id", chip_key
        )
        return Setting(rows[0][0], bool(rows[0][1])) if rows else None

    def programmed_run(self, chip_key: str) -> Run | None:
        """The run whose drives are on the chip, as far as this store knows."""
        setting = self.setting(chip_key)
        return self.run(setting.run_id) if setting and setting.powered else None

    @contextmanager
    def transaction(self) -> Iterator[sqlite3.Connection]:
        """All or nothing. One inside another is part of the outer one."""
        with self._locked():
            if self._db.in_transaction:
                yield self._db
                return
            try:
                self._db.execute("BEGIN IMMEDIATE")
                yield self._db
                self._db.execute("COMMIT")
            finally:
                if self._db.in_transaction:
                    self._db.execute("ROLLBACK")

    def rows(self, query: str, *values: object) -> list[Any]:
        with self._locked():
            return self._db.execute(query, values).fetchall()

    def _open(self, location: str, migrate: bool, uri: bool = False) -> None:
        try:
            with self._reporting():
                self.folder.mkdir(parents=True, exist_ok=True)
                self._db = sqlite3.connect(
                    location, _TIMEOUT_S, isolation_level=None, check_same_thread=False, uri=uri
                )
            self._opened.callback(self._db.close)
            self._prepare(migrate)
        except StoreError:
            self.close()
            raise

    def _open_unwritable(self) -> None:
        """Even to read, SQLite makes files beside the store, unless it is told that nothing will change."""
        log = self.path.with_name(f"{FILE_NAME}-wal")
        if not (log.is_file() and log.stat().st_size):
            return self._open(f"{self.path.resolve().as_uri()}?immutable=1", migrate=False, uri=True)
        # Told so, it would pass over the newest runs, which are still in its log.
        with self._reporting():
            copy = self._opened.enter_context(TemporaryDirectory())
            for path in (self.path, log):
                shutil.copyfile(path, Path(copy) / path.name)
        self._open(str(Path(copy) / FILE_NAME), migrate=False)

    def _prepare(self, migrate: bool) -> None:
        if (version := self.rows("PRAGMA user_version")[0][0]) > FORMAT_VERSION:
            raise StoreError(
                f"{self.path} has format {version}; this photonctl reads up to {FORMAT_VERSION}: upgrade it"
            )
        if version < FORMAT_VERSION and not migrate:
            for statement in schema.stand_ins(version):
                self.rows(statement)
        elif version < FORMAT_VERSION:
            if version == 0:
                # Most of a store is arrays, which large pages take several times as fast.
                self.rows("PRAGMA page_size = 16384")
                self.rows("PRAGMA journal_mode = WAL")
            with self.transaction() as db:
                # Asked again, since another process may have been first.
                for statement in schema.migration(self.rows("PRAGMA user_version")[0][0]):
                    db.execute(statement)
        # A killed process loses nothing. A power cut may lose the last moments, but damages nothing.
        self.rows("PRAGMA synchronous = NORMAL")

    def _run(self, run_id: int, state: str, summary: str) -> Run:
        if state == "running":
            rows = self.rows("SELECT token FROM writers WHERE run_id = ?", run_id)
            if not writers.is_alive(self.folder, rows[0][0] if rows else None):
                # It may have ended well just now.
                state, summary = self._run_columns(run_id, "state, summary")
                if state == "running":
                    died = {"id": run_id, "state": "interrupted", "message": _DIED}
                    return Run.from_summary({**json.loads(summary), **died})
        return Run.from_summary({**json.loads(summary), "id": run_id, "state": state})

    def _set_chip(self, chip_key: str, **values: object) -> None:
        changes = ", ".join(f"{column} = ?" for column in values)
        with self.transaction() as db:
            db.execute("INSERT OR IGNORE INTO chips (chip_key) VALUES (?)", (chip_key,))
            db.execute(f"UPDATE chips SET {changes} WHERE chip_key = ?", (*values.values(), chip_key))

    def _run_columns(self, run_id: int, columns: str) -> Any:
        rows = self.rows(f"SELECT {columns} FROM runs WHERE id = ?", run_id) if abs(run_id) < 2**63 else []
        if not rows:
            raise InputError(f"there is no run {run_id} in the store '{self.folder}'")
        return rows[0]

    def _unpack(self, blob: bytes) -> dict[str, NDArray[Any]]:
        try:
            with np.load(io.BytesIO(blob), allow_pickle=False) as archive:
                return dict(archive)
        except (ValueError, EOFError, zipfile.BadZipFile) as error:
            raise StoreError(f"{self.path} holds a damaged array: {error}") from error

    @contextmanager
    def _locked(self) -> Iterator[None]:
        if not self._lock.acquire(timeout=3 * _TIMEOUT_S):
            raise StoreError(f"the store {self.path} is busy")
        try:
            with self._reporting():
                yield
        finally:
            self._lock.release()

    @contextmanager
    def _reporting(self) -> Iterator[None]:
        try:
            yield
        except (sqlite3.Error, OSError) as error:
            raise StoreError(f"cannot use the store {self.path}: {error}") from error


def _run_arrays(run: Run) -> memoryview:
    return _pack({name: value for name in ARRAY_FIELDS if (value := getattr(run, name)) is not None})


def _pack(arrays: Arrays) -> memoryview:
    buffer = io.BytesIO()
    np.savez(buffer, allow_pickle=False, **arrays)
    return buffer.getbuffer()
