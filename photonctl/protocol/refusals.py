"""Requests that are well formed, but cannot be met. Each class carries its HTTP status."""

from photonctl.core.errors import InputError


class RefusedError(InputError):
    """It conflicts with what the daemon is doing."""

    http_status = 409


class NotFoundError(RefusedError):
    http_status = 404


class QueueFullError(RefusedError):
    http_status = 429
