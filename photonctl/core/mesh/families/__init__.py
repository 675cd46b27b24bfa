"""The built-in meshes. A file in this folder that defines `FAMILY` is one more."""

from functools import cache
from importlib import import_module
from pkgutil import iter_modules
from typing import TYPE_CHECKING, Literal, TypeAlias

from photonctl.core.errors import InputError
from photonctl.core.mesh.circuit import MAX_PORTS
from photonctl.core.mesh.mzi_mesh import Cell, Family, Mesh

_MODULES = (import_module(f"{__name__}.{module.name}") for module in iter_modules(__path__))
FAMILIES: dict[str, Family] = {module.FAMILY.name: module.FAMILY for module in _MODULES}

if TYPE_CHECKING:
    MeshKind: TypeAlias = str
else:
    MeshKind = Literal[(*FAMILIES, "custom")]


def build_mesh(kind: str, ports: int, cell: Cell | None = None) -> Mesh:
    if kind not in FAMILIES:
        raise InputError(f"unknown mesh {kind!r}; the meshes are {', '.join(FAMILIES)}")
    if not 2 <= ports <= MAX_PORTS:
        raise InputError(f"a mesh has 2 to {MAX_PORTS} ports, not {ports}")
    return _shared_mesh(FAMILIES[kind], ports, cell)


@cache
def _shared_mesh(family: Family, ports: int, cell: Cell | None) -> Mesh:
    return Mesh(family, ports, cell or Cell())
