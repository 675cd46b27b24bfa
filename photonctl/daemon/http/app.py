"""The web application: routes, the dashboard's files, and errors as answers."""

import mimetypes
from pathlib import Path
from typing import Any

import structlog
from fastapi import FastAPI, Request, Response
from fastapi.exceptions import RequestValidationError
from fastapi.responses import FileResponse, PlainTextResponse
from fastapi.staticfiles import StaticFiles

from photonctl import __version__
from photonctl.core.errors import InputError, StoreError
from photonctl.daemon.http import routes
from photonctl.daemon.http.access import problem
from photonctl.daemon.http.metrics import PrometheusMetrics
from photonctl.daemon.service import Service
from photonctl.protocol import responses

_STATIC = Path(__file__).with_name("static")
_MOST_PROBLEMS = 5
_log = structlog.get_logger()


def make_app(service: Service) -> FastAPI:
    """It checks no token: serve it behind a `AccessControl`."""
    refused: dict[int | str, dict[str, Any]] = {"4XX": {"model": responses.Problem, "description": "Refused"}}
    # FastAPI's own documentation pages load their scripts from a CDN.
    app = FastAPI(title="photonctl", version=__version__, docs_url=None, redoc_url=None, responses=refused)
    metrics = PrometheusMetrics(service)
    for make_router in (
        routes.state_routes,
        routes.job_routes,
        routes.sequence_routes,
        routes.control_routes,
    ):
        app.include_router(make_router(service), prefix="/api/v1")

    @app.get("/healthz", openapi_extra={"security": []})
    async def health(response: Response) -> dict[str, str]:
        """503 unless the interlock is being watched. It needs no token, and tells nothing more."""
        if (reason := service.worker.monitor.unwatched) is None:
            return {"status": "ok"}
        response.status_code = 503
        return {"status": "unwatched", "detail": f"the interlock is not being watched: {reason}"}

    @app.get("/metrics", response_class=PlainTextResponse)
    def get_metrics() -> PlainTextResponse:
        """For Prometheus."""
        return PlainTextResponse(metrics.text(), media_type="text/plain; version=0.0.4")

    @app.get("/", include_in_schema=False)
    def dashboard() -> FileResponse:
        return FileResponse(_STATIC / "index.html")

    # The Windows registry may say text/plain for these, which a browser then refuses.
    for suffix, media_type in ((".js", "text/javascript"), (".css", "text/css"), (".svg", "image/svg+xml")):
        mimetypes.add_type(media_type, suffix)
    app.mount("/static", StaticFiles(directory=_STATIC, check_dir=False))
    for failure in (RequestValidationError, InputError, StoreError):
        app.add_exception_handler(failure, _answer_failure)

    document = app.openapi()
    document["components"]["securitySchemes"] = {"token": {"type": "http", "scheme": "bearer"}}
    document["security"] = [{"token": []}]
    return app


async def _answer_failure(request: Request, failure: Exception) -> Response:
    if isinstance(failure, RequestValidationError):
        details = failure.errors()[:_MOST_PROBLEMS]
        text = "; ".join(f"{'.'.join(map(str, one['loc']))[:100]}: {one['msg'][:300]}" for one in details)
        if isinstance(failure.body, bytes):
            text = "the body must be JSON, sent with `Content-Type: application/json`"
        return problem(422, text)
    if isinstance(failure, StoreError):
        _log.error("store_failed", reason=str(failure))
        return problem(507, str(failure))
    return problem(getattr(failure, "http_status", 422), str(failure))
