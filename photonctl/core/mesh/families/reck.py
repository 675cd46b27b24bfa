"""The triangle of Reck et al."""

from photonctl.core.mesh.mzi_mesh import Family, NullingStep


def nulling_steps(ports: int) -> list[NullingStep]:
    """Column m of the target is cleared from the bottom up, from the output side."""
    return [
        NullingStep(ports - 2 - 2 * m + w, w, m, from_input=False)
        for m in range(ports - 1)
        for w in range(ports - 2, m - 1, -1)
    ]


FAMILY = Family(
    name="reck",
    title="Reck mesh",
    nulling_steps=nulling_steps,
    phi_before=lambda column, waveguide, ports: False,
    self_configures=True,
)
