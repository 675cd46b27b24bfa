"""Random sequences of verbs and everyday accidents, judged after each step by what the emulators saw."""

import os
import random
import signal
from collections import Counter
from contextlib import ExitStack, chdir
from typing import NamedTuple

import numpy as np

from photonctl import compare, load_target
from photonctl.calibration.model.chip_model import ChipModel
from photonctl.control.chip_key import chip_key
from photonctl.runs.store import Store
from photonctl.sim_backend.emulators.faults import Fault
from tests.support.accident_lab import PORTS, AccidentLab, blocked_stream, closed_stream, full_disk

VERBS_A_SEQUENCE = 4
_TOLERANCE = 0.1
_MEASURING_SLACK = 0.05
"""Between a measured error and the true one. The noise and the receiver's faults give about 0.01."""
_WORSE = 0.05
_PLAINLY_WRONG = 0.25
_BYSTANDER_V = 3.0
_VERB_WEIGHTS = {"program": 5, "refine": 2, "measure": 3, "restore": 2, "correct": 3, "update": 2, "off": 4}
_VERB_WEIGHTS |= {"status": 1, "light": 1, "check": 0.3, "calibrate": 0.3}
_MOVE_NOTHING = ("measure", "status", "light")
_CHANGES = ("unknown key", "lower limit", "disable", "move pin", "swap pins", "mend file", "swap fibres")
_CHANGES += ("heater fails", "mend chip", "off by hand")
_MISHAPS = ("signal", "blocked errors", "closed output", "full disk", "wire fault", "overheats", "elsewhere")


class Report(NamedTuple):
    steps: list[str]
    problems: list[str]
    tally: Counter
    """Of each verb, accident, exit status and kind of check."""


def run_sequence(seed):
    """In the main thread, which signals reach."""
    with AccidentLab(timeout_s=1.0) as lab:
        sequence = _Sequence(lab, random.Random(seed))
        sequence.verb("program", None)
        for _ in range(VERBS_A_SEQUENCE - 1):
            sequence.step()
        return Report(sequence.steps, sequence.problems, sequence.tally)


class _Sequence:
    def __init__(self, lab, chance):
        self.lab = lab
        self.chance = chance
        self.steps = []
        self.problems = []
        self.tally = Counter()
        self.chip = lab.chip()
        self.key = chip_key(self.chip.file, own_bench=True)
        self.probes = np.random.default_rng(0).uniform(2, 8, (4, len(self.chip.heater_names)))
        self.model = self._stored_model()
        self.shown_wrong = False
        """Whether the last measurement plainly contradicted the model."""
        self.bystander, self.spare = lab.spare_pins()[-2:]
        lab.by_hand(f"V{self.bystander.split('/')[1]}={_BYSTANDER_V}")

    def step(self):
        chance = self.chance
        while chance.random() < 0.45:
            self.change(chance.choice(_CHANGES))
        verb = chance.choices(list(_VERB_WEIGHTS), list(_VERB_WEIGHTS.values()))[0]
        self.verb(verb, chance.choice(_MISHAPS) if chance.random() < 0.5 else None)

    def change(self, kind):
        lab = self.lab
        heaters = lab.config["chip"]["heaters"]
        first, second = self.chance.sample(self.chip.heater_names, 2)
        self.steps.append(kind)
        self.tally[kind] += 1
        match kind:
            case "unknown key":
                self.chance.choice([lab.config, heaters, lab.config["bench"]["source"]])["colour"] = "blue"
            case "lower limit":
                heaters["max_v"] = self.chance.choice([5, 7, 9])
            case "disable":
                heaters["overrides"] = {first: {"disabled": True}}
            case "move pin" if self.spare not in lab.pins.values():
                lab.pins[first] = self.spare
            case "swap pins":
                lab.pins[first], lab.pins[second] = lab.pins[second], lab.pins[first]
            case "mend file":
                lab.reset_file()
            case "swap fibres":
                lab.swap_fibres(*self.chance.sample(range(PORTS), 2))
            case "heater fails":
                lab.break_heater(self.chip.heater_index[first])
            case "mend chip":
                lab.mend_chip()
            case "off by hand":
                for pin in lab.volts().keys() - {self.bystander}:
                    lab.by_hand(f"V{pin.split('/')[1]}=0")
        lab.save()

    def verb(self, verb, mishap):
        lab = self.lab
        before_v = lab.volts()
        last_id = lab.newest_run().id
        lab.rack.drive_log.drives.clear()
        with ExitStack() as during:
            streams = self._arrange(mishap, verb, during)
            outcome = lab.run(*self._arguments(verb), **streams)
        lab.rack.wait_until_idle()
        lab.rack.mend()
        self.steps.append(f"{verb}{f' ({mishap})' if mishap else ''} -> {outcome.status}")
        self.tally.update([verb, mishap or "no mishap", f"status {outcome.status}"])
        run = lab.newest_run()
        run = run if run.id > last_id else None
        self._require(outcome.status in (0, 2, 3, 4, 130), f"exit status {outcome.status}")
        self._require(run is None or run.state != "running", "a run was left running")
        self._check_limits(before_v)
        self._check_outputs(verb, mishap, outcome, before_v)
        self._check_figures(verb, outcome, run)
        self._check_model(outcome)

    def _arguments(self, verb):
        aim = ("--target", f"haar:{self.chance.randrange(1000)}", "--tolerance", _TOLERANCE)
        words = {
            "program": ("program", *aim),
            "refine": ("program", *aim, "--refine", 1),
            "calibrate": ("calibrate", *aim),
            "update": ("characterize", "--update"),
            "light": ("light", "--input", self.chance.randrange(PORTS)),
        }.get(verb, (verb,))
        return (*words, "--json")

    def _arrange(self, mishap, verb, during):
        lab, chance = self.lab, self.chance
        match mishap:
            case "signal":
                number = chance.choice([signal.SIGINT, signal.SIGTERM, signal.SIGHUP])
                during.enter_context(
                    lab.when_driven(chance.randint(1, 9), lambda: os.kill(os.getpid(), number))
                )
            case "blocked errors":
                return {"errors": during.enter_context(blocked_stream())}
            case "closed output":
                return {key: during.enter_context(closed_stream()) for key in ("output", "errors")}
            case "full disk":
                during.enter_context(full_disk(chance.choice([0, 0, 1, 2, 3, 4])))
            case "wire fault":
                instrument = chance.choice(sorted(lab.rack.instruments))
                kind = chance.choice(["garbled", "disconnect"])
                lab.rack.inject(Fault(kind, instrument, chance.randrange(30), chance.choice([1, 1, None])))
            case "overheats":
                lab.rack.inject(
                    Fault("over-temperature", lab.config["bench"]["temperature"]["instrument"], times=None)
                )
            case "elsewhere":
                during.enter_context(chdir(lab.elsewhere))
        return {}

    def _check_limits(self, before_v):
        heaters = self.lab.config["chip"]["heaters"]
        disabled = heaters.get("overrides", {})
        highest = {pin: 0 if name in disabled else heaters["max_v"] for name, pin in self.lab.pins.items()}
        for drive in self.lab.rack.drive_log.drives:
            self.tally["drives checked"] += 1
            self._require(drive.value <= highest.get(drive.pin, 0) + 1e-6, f"{drive.pin} got {drive.value} V")
        after_v = self.lab.volts()[self.bystander]
        self._require(after_v == before_v[self.bystander] > 0, "a channel that was never ours has moved")

    def _check_outputs(self, verb, mishap, outcome, before_v):
        lab = self.lab
        live = set(lab.rack.live_outputs()) - {self.bystander}
        moved = any(abs(volts - before_v[pin]) > 0.01 for pin, volts in lab.volts().items())
        said = outcome.output + outcome.errors
        warned = any(words in said for words in ("NOT EVERY OUTPUT", "MAY STILL BE ON", '"left": "unknown"'))
        faulted = outcome.status in (3, 130) and verb != "status" and not warned
        if faulted or (verb == "off" and outcome.status == 0) or '"left": "off"' in said:
            self.tally["offs checked"] += 1
            self._require(not live, f"it says off, but {sorted(live)} are on")
        if verb == "off" and mishap != "wire fault":
            self._require(outcome.status == 0, f"off failed: {outcome.errors}")
        if '"heaters": "off"' in said:
            self._require(not live - {"laser"}, f"the status says off, but {sorted(live)} are on")
        refused = outcome.status == 2 and mishap != "full disk"
        if refused or (verb in _MOVE_NOTHING and outcome.status in (0, 2, 4)):
            self._require(not moved, "heaters moved that were not asked to")
        was_cold = not any(volts for pin, volts in before_v.items() if pin != self.bystander)
        if was_cold and verb in ("correct", "update", "check"):
            self._require(not live - {"laser"}, "a cold chip was left heated")

    def _check_figures(self, verb, outcome, run):
        if run is None or run.state != "done":
            return
        if run.predicted and outcome.status == 0:
            self.tally["predictions checked"] += 1
            self._require(
                not self.shown_wrong, "a prediction passed after a measurement contradicted the model"
            )
        if run.reads and run.matrix is not None and run.target is not None:
            self.tally["measurements checked"] += 1
            truth = compare(self.lab.true_matrix(), load_target(run.target, PORTS).matrix).error
            slack = _MEASURING_SLACK + 0.1 * truth
            self._require(abs(run.error - truth) < slack, f"measured {run.error:.3g}, but it is {truth:.3g}")
        if run.reads:
            self.shown_wrong = (
                run.drives is not None and self._miss(run.drives, self.lab.true_matrix()) > _PLAINLY_WRONG
            )

    def _check_model(self, outcome):
        earlier, self.model = self.model, self._stored_model()
        if np.array_equal(earlier.heaters.offset_rad, self.model.heaters.offset_rad):
            return
        self.tally["model changes checked"] += 1
        # Against the chip as it was made, and as it is. A change that suits neither has only done harm.
        growth = []
        for intact in (True, False):
            truths = [self.lab.matrix_at(drives, intact) for drives in self.probes]
            misses = [
                np.mean(
                    [
                        self._miss(drives, truth, model)
                        for drives, truth in zip(self.probes, truths, strict=True)
                    ]
                )
                for model in (earlier, self.model)
            ]
            growth.append(misses[1] - misses[0])
        harmed = growth[0] > _WORSE and growth[1] > 0
        self._require(not harmed, f"the stored model became worse by {growth[0]:.2g} and {growth[1]:.2g}")

    def _miss(self, drives, truth, model=None):
        left, _, right = np.linalg.svd((model or self.model).predict(drives))
        return compare(truth, left @ right).error

    def _stored_model(self):
        with Store(self.lab.store, create=False) as store:
            return ChipModel.from_arrays(self.chip, store.drifted_model(store.model_runs(self.key)[-1]))

    def _require(self, condition, problem):
        if not condition:
            self.problems.append(f"after {', '.join(self.steps)}: {problem}")
