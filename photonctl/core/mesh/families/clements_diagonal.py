"""The Clements rectangle, cut into two triangles by a diagonal of drop switches and detectors."""

from photonctl.core.mesh.families.clements import nulling_steps
from photonctl.core.mesh.mzi_mesh import Family

FAMILY = Family(
    name="clements-diagonal",
    title="Clements mesh with a diagonal",
    nulling_steps=nulling_steps,
    phi_before=lambda column, waveguide, ports: column + waveguide <= ports - 2,
    has_diagonal=True,
    self_configures=True,
)
