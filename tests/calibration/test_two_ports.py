"""On two ports, powers cannot tell a lattice from its conjugate."""

import pytest

from photonctl import Controller, simulated_bench
from photonctl.config.chip_file import chip_from_dict

STAGES = [part for k in range(4) for part in ({"heater": f"h{k}", "waveguide": 0}, {"coupler": [0, 1]})]
LATTICE = {
    "name": "lattice",
    "mesh": "custom",
    "ports": 2,
    "heaters": {"resistance_ohm": 1500, "p_pi_mw": 20, "max_v": 10},
    "circuit": [*STAGES, {"heater": "o0", "waveguide": 0}, {"heater": "o1", "waveguide": 1}],
}


@pytest.mark.parametrize("seed", [0, 5, 7])
def test_steady_fibres_are_not_taken_for_loose_ones(tmp_path, seed):
    chip = chip_from_dict({"chip": LATTICE})
    with Controller(chip, bench=simulated_bench(chip, "lab", seed), store=tmp_path) as controller:
        run = controller.program("haar:1", refine=1)
        assert controller.model.basis == "fields"
    assert not run.predicted
    assert run.error < 0.02
