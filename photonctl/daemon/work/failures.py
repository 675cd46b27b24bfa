"""A failure, as a client is told of it."""

import photonctl
from photonctl.core.errors import PhotonctlError


def reason_of(failure: Exception) -> str:
    text = str(failure) if isinstance(failure, PhotonctlError) else f"{type(failure).__name__}: {failure}"
    return "\n".join([text, *getattr(failure, "__notes__", [])])


def public_name(failure: Exception) -> str:
    """Of the exception that the client raises for it."""
    names = (kind.__name__ for kind in type(failure).__mro__)
    return next((name for name in names if name in photonctl.__all__), "PhotonctlError")
