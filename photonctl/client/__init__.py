"""The verbs of `Controller`, carried out by a daemon."""

from photonctl.client.client import Client

__all__ = ["Client"]
