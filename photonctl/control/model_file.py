"""A model's file: a zip of `about.json`, the model's arrays as `.npy`, and a digest of both. No pickle."""

import hashlib
import io
import json
import zipfile
from collections.abc import Mapping
from typing import Any

import numpy as np

from photonctl import __version__
from photonctl.core.errors import InputError
from photonctl.formats.arrays.numpy_files import BAD_ARCHIVE
from photonctl.runs.store import Arrays

FILE_VERSION = 1
_KIND = "photonctl model"
_ABOUT = "about.json"
_DIGEST = "sha256.txt"
LARGEST_BYTES = 2**30
"""Unpacked. Many times the model of the largest chip that can be fitted."""


def packed(about: Mapping[str, Any], arrays: Arrays) -> bytes:
    heading = {"kind": _KIND, "version": FILE_VERSION, "photonctl": __version__}
    members = {_ABOUT: json.dumps(heading | dict(about), indent=1).encode()}
    for name, array in arrays.items():
        stream = io.BytesIO()
        np.save(stream, array, allow_pickle=False)
        members[f"{name}.npy"] = stream.getvalue()
    content = io.BytesIO()
    with zipfile.ZipFile(content, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, data in {**members, _DIGEST: _digest(members)}.items():
            archive.writestr(name, data)
    return content.getvalue()


def unpacked(content: bytes, place: str) -> tuple[dict[str, Any], Arrays]:
    """Raises `InputError`, which names the `place`."""
    members = _members(content, place)
    try:
        about = dict(json.loads(members[_ABOUT]))
    except (KeyError, ValueError, TypeError, RecursionError):
        about = {}
    if about.get("kind") != _KIND:
        raise InputError(
            f"{place} is not a model's file: `photonctl model export` or `Model.save` writes one"
        )
    if about.get("version") != FILE_VERSION:
        raise InputError(
            f"{place} has format {about.get('version')!r}; this photonctl reads {FILE_VERSION}: upgrade it"
        )
    # Compiled loops trust the arrays' shapes, and wrong numbers would give wrong drives in silence.
    if members.pop(_DIGEST, None) != _digest(members):
        raise InputError(f"{place} has been changed since it was written: export the model again")
    del members[_ABOUT]
    try:
        arrays = {name.removesuffix(".npy"): _array(data) for name, data in members.items()}
    except (ValueError, EOFError, MemoryError) as error:
        raise InputError(f"{place} holds a damaged array: {error}") from None
    return about, arrays


def _array(data: bytes) -> Any:
    return np.lib.format.read_array(io.BytesIO(data), allow_pickle=False)


def _members(content: bytes, place: str) -> dict[str, bytes]:
    if not content.startswith(b"PK"):
        return {}
    try:
        with zipfile.ZipFile(io.BytesIO(content)) as archive:
            listed = archive.infolist()
            is_plain = all(one.compress_type in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED) for one in listed)
            if not is_plain or sum(one.file_size for one in listed) > LARGEST_BYTES:
                return {}
            return {one.filename: archive.open(one).read(one.file_size + 1) for one in listed}
    except BAD_ARCHIVE as error:
        raise InputError(f"{place} is damaged or cut short: {error}") from None


def _digest(members: Mapping[str, bytes]) -> bytes:
    digest = hashlib.sha256()
    for name in sorted(members):
        digest.update(f"{name}:{len(members[name])}:".encode() + members[name])
    return digest.hexdigest().encode()
