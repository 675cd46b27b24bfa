"""The two bearer tokens: from the environment, or from files that only their user can read."""

import ipaddress
import os
import secrets
from pathlib import Path
from typing import NamedTuple

import structlog
from platformdirs import user_config_path

from photonctl.core.errors import InputError

FULL_VARIABLE = "PHOTONCTL_TOKEN"
READ_ONLY_VARIABLE = "PHOTONCTL_READ_TOKEN"
_FILE_NAMES = {FULL_VARIABLE: "token", READ_ONLY_VARIABLE: "read-token"}
_SHORTEST_GOOD = 16
_log = structlog.get_logger()


class Tokens(NamedTuple):
    full: str
    read_only: str


def is_loopback(host: str) -> bool:
    """No name is looked up: what it resolves to today need not hold tomorrow."""
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host.lower() == "localhost"


def token_path(variable: str) -> Path:
    """In the user's own folder, which is private on Windows too. A store is often copied or shared."""
    return user_config_path("photonctl", appauthor=False) / _FILE_NAMES[variable]


def daemon_tokens() -> Tokens:
    """Makes the files that are missing."""
    tokens = Tokens(_daemon_token(FULL_VARIABLE), _daemon_token(READ_ONLY_VARIABLE))
    if tokens.full == tokens.read_only:
        raise InputError(f"{FULL_VARIABLE} and {READ_ONLY_VARIABLE} must differ")
    return tokens


def client_token(host: str) -> str:
    """This user's file is for daemons on this machine, and is sent to no other."""
    if given := os.environ.get(FULL_VARIABLE):
        return checked_token(given, FULL_VARIABLE)
    if is_loopback(host) and (path := token_path(FULL_VARIABLE)).is_file():
        return _read(path)
    raise InputError(f"the daemon needs a token: put it in {FULL_VARIABLE}")


def checked_token(given: str, source: str) -> str:
    token = given.strip()
    if not token or not all("!" <= character <= "~" for character in token):
        raise InputError(f"{source}: a token is made of printable ASCII characters, with no space")
    return token


def _daemon_token(variable: str) -> str:
    if given := os.environ.get(variable):
        if len(given) < _SHORTEST_GOOD:
            _log.warning("short_token", variable=variable, advice=f"use {_SHORTEST_GOOD} characters or more")
        return checked_token(given, variable)
    path = token_path(variable)
    try:
        path.parent.mkdir(mode=0o700, parents=True, exist_ok=True)
        with open(
            path, "x", encoding="ascii", opener=lambda name, flags: os.open(name, flags, 0o600)
        ) as file:
            file.write(secrets.token_urlsafe(32) + "\n")
    except FileExistsError:
        pass
    except OSError as error:
        raise InputError(f"cannot write {path}: {error.strerror}; set {variable} instead") from None
    _log.info("token_file", instead_of=variable, path=str(path))
    return _read(path)


def _read(path: Path) -> str:
    try:
        if os.name == "posix" and path.stat().st_mode & 0o077:
            raise InputError(f"other users can read {path}: delete it, and the daemon makes a new one")
        return checked_token(path.read_text(encoding="ascii", errors="replace"), str(path))
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from None
