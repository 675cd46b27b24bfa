"""The jobs that have not ended, in memory and on disk."""

import hashlib
import threading
from collections import Counter

import structlog

from photonctl.core.errors import StoreError
from photonctl.daemon.work.job_store import JobStore
from photonctl.daemon.work.jobs import JOB_REQUEST, JobRequest
from photonctl.protocol.refusals import NotFoundError, QueueFullError, RefusedError
from photonctl.protocol.responses import Job, JobState, timestamp

MOST_QUEUED = 100
_log = structlog.get_logger()


class JobQueue:
    """Thread-safe. Whoever moves a job out of `queued` must keep others from doing so: see `Arbiter`."""

    def __init__(self, job_store: JobStore) -> None:
        self._job_store = job_store
        self._adding = threading.Lock()
        # Ended jobs stay here too, for as long as the disk will not take them.
        self._jobs = {job.id: job for job in job_store.open_jobs()}
        self.ended: Counter[tuple[str, str]] = Counter()
        """How many of each kind have ended in each state, since the start."""
        for job in self.in_state("running"):
            self.end(job.id, "interrupted", message="the daemon died while this job ran")

    def in_state(self, *states: JobState) -> list[Job]:
        """Oldest first. Never waits."""
        return [job for job in self._jobs.copy().values() if job.state in states]

    def peek(self, job_id: int) -> Job | None:
        """The job, if it can be had without the disk."""
        return self._jobs.get(job_id)

    def get(self, job_id: int) -> Job:
        if (job := self.peek(job_id) or self._job_store.job(job_id)) is None:
            raise NotFoundError(f"there is no job {job_id}")
        return job

    def newest(self, ended: int) -> list[Job]:
        """Every open job and the last `ended` others, newest first."""
        in_memory = self._jobs.copy()
        jobs = in_memory | {job.id: job for job in self._job_store.ended_jobs(ended)}
        return [jobs[job_id] for job_id in sorted(jobs, reverse=True)]

    def request_of(self, job_id: int) -> JobRequest:
        return JOB_REQUEST.validate_json(self._job_store.request_of(job_id))

    def add(self, request: JobRequest, target_label: str | None, idempotency_key: str | None) -> Job:
        """On the disk when this returns. A key that was used before gives the job that it made then."""
        text = request.model_dump_json()
        digest = hashlib.sha256(request.model_dump_json(exclude_defaults=True).encode()).hexdigest()
        with self._adding:
            if idempotency_key is not None and (earlier := self._job_store.with_key(idempotency_key)):
                if earlier.digest != digest:
                    raise RefusedError(f"this idempotency key made job {earlier.job_id}, of another request")
                return self.get(earlier.job_id)
            if len(self.in_state("queued")) >= MOST_QUEUED:
                raise QueueFullError(f"the queue is full: it takes {MOST_QUEUED} jobs")
            job = Job(id=0, kind=request.kind, target_label=target_label, submitted=timestamp())
            job = self._job_store.add(job, text, digest, idempotency_key)
            self._jobs[job.id] = job
        _log.info("job_accepted", job=job.id, kind=job.kind, target=target_label)
        return job

    def change(self, job_id: int, **fields: object) -> Job:
        """In memory only."""
        job = self._jobs[job_id] = self._jobs[job_id].model_copy(update=fields)
        return job

    def save(self, job_id: int) -> None:
        self._job_store.save(self._jobs[job_id])

    def end(self, job_id: int, state: JobState, **fields: object) -> Job:
        """Clients learn of the end only once the disk has it, or has refused it."""
        job = self._jobs[job_id].model_copy(
            update={"state": state, "ended": timestamp(), "progress": None, **fields}
        )
        self.ended[job.kind, state] += 1
        try:
            self._job_store.save(job)
            del self._jobs[job_id]
        except StoreError as error:
            self._jobs[job_id] = job
            _log.error("store_failed", job=job_id, reason=str(error))
        _log.info("job_ended", job=job_id, kind=job.kind, state=state, message=job.message)
        return job

    def save_ended(self) -> None:
        """Try again with what the disk refused."""
        for job in self._jobs.copy().values():
            if job.ended:
                try:
                    self._job_store.save(job)
                except StoreError:
                    return
                del self._jobs[job.id]
