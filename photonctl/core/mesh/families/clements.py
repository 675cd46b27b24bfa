"""The rectangle of Clements et al."""

from photonctl.core.mesh.mzi_mesh import Family, NullingStep


def nulling_steps(ports: int) -> list[NullingStep]:
    """The target's lower diagonals are cleared from its corner inwards, from each side in turn."""
    return [
        NullingStep(j, i - j, ports - 1 - j, from_input=True)
        if i % 2 == 0
        else NullingStep(ports - 1 - j, ports - 2 - i + j, j, from_input=False)
        for i in range(ports - 1)
        for j in range(i + 1)
    ]


FAMILY = Family(
    name="clements",
    title="Clements mesh",
    nulling_steps=nulling_steps,
    phi_before=lambda column, waveguide, ports: True,
)
