"""The daemon's own tables in the store: jobs, the history of the error, and how it last ended."""

import json
import os
from typing import NamedTuple

from photonctl.core.errors import StoreError
from photonctl.protocol.responses import Gap, History, Job, Point
from photonctl.runs.store import Store

FORMAT_VERSION = 1
MOST_POINTS = 10_000
_SCHEMA = (
    "CREATE TABLE daemon_format (version INTEGER NOT NULL)",
    f"INSERT INTO daemon_format VALUES ({FORMAT_VERSION})",
    "CREATE TABLE daemon_jobs (id INTEGER PRIMARY KEY AUTOINCREMENT, chip_key TEXT NOT NULL,"
    " job TEXT NOT NULL, digest TEXT NOT NULL, idempotency_key TEXT, request TEXT,"
    " UNIQUE (chip_key, idempotency_key))",
    "CREATE TABLE daemon_history (id INTEGER PRIMARY KEY, chip_key TEXT NOT NULL, point TEXT NOT NULL)",
    # A chip is listed from the start of its daemon until that has left the bench safe.
    "CREATE TABLE daemon_running (chip_key TEXT PRIMARY KEY)",
)


class Earlier(NamedTuple):
    job_id: int
    digest: str


class JobStore:
    """For one chip. Any thread may call it, but it waits for the disk."""

    def __init__(self, folder: str | os.PathLike[str], chip_key: str) -> None:
        self._store = Store(folder)
        self._key = chip_key
        try:
            # On this connection a commit outlasts a power cut, and so does every run stored before it.
            self._store.rows("PRAGMA synchronous = FULL")
            self._prepare()
        except StoreError:
            self.close()
            raise

    def close(self) -> None:
        self._store.close()

    def note_start(self) -> bool:
        """Whether the daemon before this one died, or ended with the bench not safe."""
        with self._store.transaction() as db:
            return not db.execute("INSERT OR IGNORE INTO daemon_running VALUES (?)", (self._key,)).rowcount

    def note_safe_end(self) -> None:
        with self._store.transaction() as db:
            db.execute("DELETE FROM daemon_running WHERE chip_key = ?", (self._key,))

    def add(self, job: Job, request: str, digest: str, idempotency_key: str | None) -> Job:
        """The job with its id."""
        row = (self._key, digest, idempotency_key, request)
        with self._store.transaction() as db:
            added = db.execute("INSERT INTO daemon_jobs VALUES (NULL, ?, '', ?, ?, ?)", row)
            job = job.model_copy(update={"id": added.lastrowid})
            self.save(job)
        return job

    def save(self, job: Job) -> None:
        """Once a job has ended its request is dropped, since a matrix is large and the run keeps it."""
        with self._store.transaction() as db:
            db.execute(
                "UPDATE daemon_jobs SET job = ?, request = CASE WHEN ? IS NULL THEN request END WHERE id = ?",
                (job.model_dump_json(), job.ended, job.id),
            )

    def with_key(self, idempotency_key: str) -> Earlier | None:
        query = "SELECT id, digest FROM daemon_jobs WHERE chip_key = ? AND idempotency_key = ?"
        return next(map(Earlier._make, self._store.rows(query, self._key, idempotency_key)), None)

    def request_of(self, job_id: int) -> str:
        return str(self._store.rows("SELECT request FROM daemon_jobs WHERE id = ?", job_id)[0][0])

    def job(self, job_id: int) -> Job | None:
        return next(iter(self._jobs("AND id = ?", job_id)), None) if abs(job_id) < 2**63 else None

    def open_jobs(self) -> list[Job]:
        """Oldest first."""
        return self._jobs("AND request IS NOT NULL ORDER BY id")

    def ended_jobs(self, limit: int) -> list[Job]:
        """Newest first."""
        return self._jobs("AND request IS NULL ORDER BY id DESC LIMIT ?", limit)

    def add_point(self, point: Point | Gap) -> None:
        row = (self._key, point.model_dump_json())
        with self._store.transaction() as db:
            newest = db.execute("INSERT INTO daemon_history VALUES (NULL, ?, ?)", row).lastrowid or 0
            db.execute(
                "DELETE FROM daemon_history WHERE chip_key = ? AND id <= ?", (self._key, newest - MOST_POINTS)
            )

    def history(self, limit: int) -> History:
        """The newest `limit` points and gaps together."""
        query = "SELECT point FROM daemon_history WHERE chip_key = ? ORDER BY id DESC LIMIT ?"
        entries = [json.loads(text) for (text,) in reversed(self._store.rows(query, self._key, limit))]
        return History(
            points=[Point(**entry) for entry in entries if "error" in entry],
            gaps=[Gap(**entry) for entry in entries if "error" not in entry],
        )

    def _jobs(self, clause: str, *values: object) -> list[Job]:
        # The plus keeps SQLite off the index of keys, by which it would sort all of the chip's jobs.
        rows = self._store.rows(
            f"SELECT job FROM daemon_jobs WHERE +chip_key = ? {clause}", self._key, *values
        )
        return [Job.model_validate_json(text) for (text,) in rows]

    def _prepare(self) -> None:
        with self._store.transaction() as db:
            if not self._store.rows("SELECT 1 FROM sqlite_master WHERE name = 'daemon_format'"):
                for statement in _SCHEMA:
                    db.execute(statement)
        if (version := self._store.rows("SELECT version FROM daemon_format")[0][0]) > FORMAT_VERSION:
            raise StoreError(
                f"the jobs in {self._store.path} have format {version}, and this photonctl reads up to "
                f"{FORMAT_VERSION}: upgrade it"
            )
