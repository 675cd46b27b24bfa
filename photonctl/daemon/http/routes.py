"""The routes under /api/v1. Those that may wait are plain functions, which run off the event loop."""

import asyncio
import time
from base64 import b64encode
from collections.abc import AsyncIterator
from typing import Annotated, Any

from fastapi import APIRouter, Body, Header, Query, Request
from fastapi.concurrency import run_in_threadpool
from fastapi.responses import StreamingResponse

from photonctl.config.hold_spec import HoldSpec
from photonctl.control.model import model_bytes
from photonctl.core.errors import InputError
from photonctl.daemon.http import pictures
from photonctl.daemon.service import Service
from photonctl.daemon.work.calls import Call
from photonctl.daemon.work.job_store import MOST_POINTS
from photonctl.daemon.work.jobs import JobRequest
from photonctl.daemon.work.queue import MOST_QUEUED
from photonctl.protocol import responses
from photonctl.protocol.refusals import NotFoundError, RefusedError
from photonctl.protocol.requests import LeaseRequest, LeaseTerm, Rejection, TargetMatrix
from photonctl.targets import parse_target_bytes

_STOP_WAIT_S = 1.0
_POLL_S = 0.05
_KEEP_ALIVE_S = 10.0
_LONGEST_CALL_S = 3600.0
_FILE_BODY: dict[str, Any] = {
    "required": True,
    "content": {"application/octet-stream": {"schema": {"type": "string", "format": "binary"}}},
}


def job_routes(service: Service) -> APIRouter:
    router = APIRouter(tags=["jobs"])
    queue = service.queue

    @router.post("/jobs", status_code=202)
    def submit_job(
        request: Annotated[JobRequest, Body()],
        idempotency_key: Annotated[str | None, Header(min_length=1, max_length=200)] = None,
    ) -> responses.Job:
        """The job is on the disk by the time of the answer. A retry with the same key gives the same job."""
        return service.submit(request, idempotency_key)

    @router.get("/jobs")
    def list_jobs(limit: Annotated[int, Query(ge=0, le=1000)] = 20) -> responses.Jobs:
        """Every open job, and the last `limit` that have ended."""
        return responses.Jobs(jobs=queue.newest(limit))

    @router.get("/jobs/{job_id}")
    async def get_job(job_id: int) -> responses.Job:
        return queue.peek(job_id) or await run_in_threadpool(queue.get, job_id)

    @router.get(
        "/jobs/{job_id}/events",
        response_class=StreamingResponse,
        responses={200: {"content": {"text/event-stream": {}}}},
    )
    async def follow_job(job_id: int) -> StreamingResponse:
        """Server-sent events named `job`: the job now, and at each change until it ends."""
        return StreamingResponse(events(await get_job(job_id)), media_type="text/event-stream")

    async def events(job: responses.Job) -> AsyncIterator[str]:
        sent = None
        sent_s = 0.0
        while True:
            if job != sent or time.monotonic() > sent_s + _KEEP_ALIVE_S:
                yield ": waiting\n\n" if job == sent else f"event: job\ndata: {job.model_dump_json()}\n\n"
                sent = job
                sent_s = time.monotonic()
            if job.ended or (service.worker.closing and job.state == "queued"):
                return
            await asyncio.sleep(_POLL_S)
            job = await get_job(job.id)

    @router.post("/jobs/{job_id}/cancel")
    def cancel_job(job_id: int) -> responses.Job:
        """A running job stops at its next safe point, and the last good setting is put back."""
        return service.arbiter.cancel(job_id)

    @router.post("/targets", openapi_extra={"requestBody": _FILE_BODY})
    async def read_targets(
        request: Request,
        name: Annotated[str, Query(min_length=1, max_length=255)] = "upload",
        nearest_unitary: bool = False,
    ) -> responses.Targets:
        """The targets in a file, each fit to put in a job. It starts nothing and stores nothing."""

        def read(data: bytes) -> responses.Targets:
            targets = parse_target_bytes(data, name, service.chip.ports, nearest_unitary)
            if len(targets) > MOST_QUEUED:
                raise InputError(f"{name} holds {len(targets)} targets, and the queue takes {MOST_QUEUED}")
            return responses.Targets(targets=[TargetMatrix.from_target(target) for target in targets])

        return await run_in_threadpool(read, await request.body())

    return router


def sequence_routes(service: Service) -> APIRouter:
    router = APIRouter(tags=["sequences"])
    queue = service.queue
    calls = service.worker.calls

    async def sequence_job(job_id: int) -> responses.Job:
        job = queue.peek(job_id) or await run_in_threadpool(queue.get, job_id)
        if job.kind != "sequence" or job.state == "queued":
            raise RefusedError(f"job {job_id} is no sequence that has started")
        return job

    @router.post("/jobs/{job_id}/calls")
    async def call_sequence(job_id: int, call: Annotated[Call, Body()]) -> responses.Answer:
        """It is answered once it has been carried out, or the job has ended. Each is safe to repeat."""
        if (job := await sequence_job(job_id)).ended:
            return responses.Answer(ended=job)
        answer = asyncio.wrap_future(calls.put(job_id, call))
        deadline_s = time.monotonic() + _LONGEST_CALL_S
        try:
            while time.monotonic() < deadline_s:
                await asyncio.wait([answer], timeout=_POLL_S)
                if answer.done():
                    return answer.result()
                if (job := await sequence_job(job_id)).ended:
                    return responses.Answer(ended=job)
        finally:
            answer.cancel()
        raise RefusedError(f"job {job_id} has not answered in {_LONGEST_CALL_S:g} s: an instrument is stuck")

    @router.put("/jobs/{job_id}/lease", status_code=204)
    async def renew_sequence(job_id: int, term: LeaseTerm) -> None:
        """Each call renews it too."""
        if (job := await sequence_job(job_id)).ended:
            raise NotFoundError(f"the sequence of job {job_id} is over: {job.message or 'it was ended'}")
        calls.renew(term.duration_s)

    return router


def control_routes(service: Service) -> APIRouter:
    router = APIRouter(tags=["control"])
    arbiter = service.arbiter

    @router.post("/stop")
    async def stop() -> responses.Status:
        """Emergency stop: heaters and light off, the queue halted, the lease ended.

        It answers within about a second. `bench.heaters` says whether they are off yet.
        """
        stopper = service.stop()
        deadline_s = time.monotonic() + _STOP_WAIT_S
        while stopper.is_alive() and time.monotonic() < deadline_s:
            await asyncio.sleep(0.01)
        return service.status()

    @router.post("/resume")
    def resume() -> responses.Status:
        """Lift a stop or a pause. The heaters stay off until a job sets them."""
        service.resume()
        return service.status()

    @router.put("/hold")
    def set_hold(settings: HoldSpec) -> responses.Status:
        """Replace hold's settings, until the daemon ends."""
        service.set_hold(settings)
        return service.status()

    @router.post("/lease", status_code=201)
    def take_lease(request: LeaseRequest) -> responses.Lease:
        """From the answer on, no job and no probe touches the light or the heaters."""
        return arbiter.take_lease(request.duration_s, request.holder)

    @router.put("/lease/{lease_id}")
    def renew_lease(lease_id: str, term: LeaseTerm) -> responses.Lease:
        return arbiter.renew_lease(lease_id, term.duration_s)

    @router.delete("/lease/{lease_id}", status_code=204)
    def end_lease(lease_id: str) -> None:
        arbiter.end_lease(lease_id)

    return router


def state_routes(service: Service) -> APIRouter:
    router = APIRouter(tags=["state"])
    worker = service.worker

    @router.get("/status")
    async def get_status(request: Request) -> responses.Status:
        return service.status(request.scope["access"])

    @router.get("/chip")
    def get_chip() -> responses.ChipView:
        """The mesh's MZIs and heaters, and where they sit."""
        return pictures.chip_view(service.chip)

    @router.get("/description")
    def get_description() -> dict[str, Any]:
        """The chip's file as the daemon read it: the limits and the wiring that it keeps to."""
        return worker.file.description

    @router.get("/setting")
    def get_setting() -> responses.SettingView:
        """What is on the chip, with its latest measurement."""
        view = pictures.setting_view(service.chip, worker.shown, worker.drives, worker.model.dead_heaters)
        return view.model_copy(update={"reading": worker.last_read.reading})

    @router.get("/phases")
    def get_phases() -> responses.Phases:
        """The phase that each heater stands at, by the model."""
        return pictures.phases_view(service.chip, worker.model.fitted, worker.drives)

    @router.get("/model")
    def get_model() -> responses.ModelFile:
        """The model that is in use. It waits for no job."""
        model = worker.model.public
        return responses.ModelFile(file=model and b64encode(model_bytes(model)).decode())

    @router.get("/history")
    def get_history(limit: Annotated[int, Query(ge=0, le=MOST_POINTS)] = 1500) -> responses.History:
        """The error over time."""
        return service.job_store.history(limit)

    @router.get("/runs/{run_id}")
    def get_run(run_id: int) -> responses.RunView:
        """A stored run of this chip, with its arrays."""
        try:
            run = service.controller.session.records.own_run(run_id)
        except InputError as error:
            raise NotFoundError(str(error)) from None
        return pictures.run_view(run)

    @router.post("/runs/{run_id}/reject", status_code=204)
    def reject_run(run_id: int, rejection: Rejection) -> None:
        """Keep `restore` from taking this run for the last good one. Nothing moves."""
        try:
            service.controller.reject(run_id, rejection.reason)
        except InputError as error:
            raise NotFoundError(str(error)) from None

    return router
