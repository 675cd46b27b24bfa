"""Logs with inputs that were lit together, and with reads in the dark."""

import numpy as np
import pytest

from photonctl import Controller
from photonctl.calibration.characterize.settings import plan_drives
from photonctl.control.goals import goal_of
from photonctl.sim_backend.bench import simulated_bench
from tests.support.chips import make_chip

MESH = make_chip("reck", 3)
DARK = np.array([0.05, -0.01, 0.02])


def fitted(chip, groups, folder, divided=False):
    """The bench, and a controller that has fitted its log."""
    bench = simulated_bench(chip, "packaged", receiver="power")
    dark = np.resize(DARK, chip.ports)
    heaters = [f"{name} (V)" for name in chip.heater_names]
    rows = [["input", *heaters, *(f"out{port}" for port in range(chip.ports))]]
    for drives in plan_drives(chip, 60):
        bench.set_drives(drives)
        for group in [[], *groups]:
            count = max(len(group), 1)
            bench.set_input(np.isin(range(chip.ports), group) / np.sqrt(count) + 0j)
            powers = bench.read_powers() * (1 if divided else count) + dark
            rows.append(["+".join(map(str, group)) or "none", *drives, *powers])
    (folder / "log.csv").write_text("".join(",".join(map(str, row)) + "\n" for row in rows))
    controller = Controller(chip, bench, folder / "store")
    return bench, controller, controller.fit_table(folder / "log.csv")


@pytest.mark.parametrize("divided", [False, True])
def test_inputs_that_have_interfered_get_their_phases_set_and_counted(divided, tmp_path):
    bench, controller, run = fitted(MESH, [[0], [1], [2], [0, 1], [1, 2]], tmp_path, divided)
    with controller:
        assert run.error < 0.008
        assert any(("share the power" if divided else "their full power") in note for note in run.notes)
        for run in (controller.program("haar:1"), controller.verify()):
            assert run.unseen_phases == ["output"]
            goal = goal_of(MESH, run)
            assert not goal.free.inputs.any()
            assert goal.metrics(bench.true_matrix()).error < 0.02


def test_an_input_that_was_only_lit_alone_keeps_a_free_phase(tmp_path):
    bench, controller, _ = fitted(MESH, [[0], [1], [2], [0, 2]], tmp_path)
    with controller:
        run = controller.program("haar:1")
        assert run.linked_inputs == [0, 2]
        assert goal_of(MESH, run).free.inputs.tolist() == [False, True, False]
        assert goal_of(MESH, run).metrics(bench.true_matrix()).error < 0.02


def test_heaters_before_one_multiport_show_only_together(tmp_path):
    circuit = [*({"heater": f"h{w}", "waveguide": w} for w in range(3)), {"multiport": [0, 1, 2]}]
    chip = make_chip("custom", 3, circuit=circuit)
    bench, controller, run = fitted(chip, [[0, 1], [1, 2], [0, 1, 2], [0]], tmp_path)
    with controller:
        assert run.error < 0.008
        bench.set_drives(drives := plan_drives(chip, 1, seed=5)[0])
        never_lit = np.array([1, 0, 1])
        predicted = np.abs(controller.model.predict(drives) @ never_lit) ** 2
        assert predicted == pytest.approx(np.abs(bench.true_matrix() @ never_lit) ** 2, abs=0.01)
