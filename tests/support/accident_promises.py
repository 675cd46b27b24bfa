"""What the manual promises, checked after each verb against what the emulators saw."""

import json
import math
from collections import Counter
from dataclasses import dataclass, field

import numpy as np

from photonctl import compare, load_target
from photonctl.calibration.model.chip_model import ChipModel
from photonctl.control.chip_key import chip_key
from photonctl.core.bench.guard import RAMP_STEP_S
from photonctl.runs.store import Store
from tests.support.accident_fronts import TOLERANCE
from tests.support.accident_lab import PORTS

_MEASURING_SLACK = 0.05
"""Between a measured error and the true one. The noise and the receiver's faults give about 0.01."""
_WORSE = 0.05
_PLAINLY_WRONG = 0.25
_UNSEEN_V = 0.37
"""A Qontrol's measurement shows no change under 3 % of its 12 V."""
_MOVE_NOTHING = ("measure", "status", "light", "read")
_LEAVE_THE_CHIP = ("so it was not begun", "reset or set by hand")
"""The two faults that the manual lets leave the chip on, if no heater has been driven."""
_WARNINGS = ("NOT EVERY OUTPUT", "MAY STILL BE ON", '"left": "unknown"')


@dataclass
class Case:
    """One verb, and what happened around it."""

    verb: str
    mishap: str | None
    before_v: dict
    turned: dict
    """The knobs and set points that were not as at the fit when it began, as a note must give them."""
    was_intact: bool
    """Whether the file, the fibres and the heaters were as at the fit."""
    outcome: object = None
    run: object = None
    struck: str | None = None
    """The accident that came while it ran."""
    struck_too_late: bool = False
    """After the last thing that the verb did was a look at the outputs."""
    steps_on: list = field(default_factory=list)
    """For each step of a sequence, whether its drives were on as the loop's body began."""

    @property
    def said(self):
        return self.outcome.output + self.outcome.errors

    @property
    def hit_dac(self):
        return self.struck in ("reset", "power cut", "turned heater")


class Judge:
    def __init__(self, lab, bystander, stays_open):
        self.stays_open = stays_open
        self.lab = lab
        self.bystander = bystander
        self.problems = []
        self.tally = Counter()
        self.chip = lab.chip()
        self.key = chip_key(self.chip.file, own_bench=True)
        self.probes = np.random.default_rng(0).uniform(2, 8, (4, len(self.chip.heater_names)))
        self.model = self._stored_model()
        self.shown_wrong = False
        """Whether the last measurement plainly contradicted the model."""

    def check(self, case):
        status = case.outcome.status
        self._require(status in (0, 2, 3, 4, 130), f"exit status {status}: {case.outcome.errors}")
        self._check_runs(case)
        self._check_limits(case)
        self._check_hardware_limits(case)
        self._check_outputs(case)
        self._check_steps(case)
        if case.verb in ("status", "hold") and not case.hit_dac and case.outcome.output and not status:
            self._check_status(json.loads(case.outcome.output))
        if case.run is not None and case.run.state == "done":
            self._check_success(case)
            self._check_conditions(case)
            self._check_figures(case)
        self._check_model()

    def are_on(self, drives, slack_v=0.01):
        return bool(np.abs(self._heater_volts() - drives).max() < slack_v)

    def _heater_volts(self):
        volts = self.lab.volts()
        return np.array([volts[self.lab.pins[name]] for name in self.chip.heater_names])

    def _check_runs(self, case):
        """An open program whose disk is full can store a run's end only when it next stores a run."""
        if case.run is not None:
            with Store(self.lab.store, create=False) as store:
                newest, *earlier = [run.state for run in store.runs(self.key)]
            may_run = case.mishap == "full disk" and case.outcome.status and self.stays_open
            self._require(
                "running" not in earlier and (newest != "running" or may_run), "a run was left running"
            )

    def _highest_v(self):
        heaters = self.lab.config["chip"]["heaters"]
        disabled = heaters.get("overrides", {})
        return {pin: 0 if name in disabled else heaters["max_v"] for name, pin in self.lab.pins.items()}

    def _check_limits(self, case):
        highest = self._highest_v()
        for drive in self.lab.rack.drive_log.drives:
            self.tally["drives checked"] += 1
            # A pin that has left the file is only ramped down.
            most_v = highest.get(drive.pin, case.before_v[drive.pin])
            self._require(drive.value <= most_v + 1e-6, f"{drive.pin} got {drive.value} V")
            self._require(drive.pin != self.bystander, "a channel that was never ours was driven")

    def _check_hardware_limits(self, case):
        """No look can come between a reset and a setting that is on its way, so that one is counted."""
        lab = self.lab
        # A limit that is below what is on waits until that output has been lowered.
        waiting = {pin for pin in case.before_v if case.before_v[pin] > self._highest_v().get(pin, 0)}
        unguarded = sum(drive.pin not in waiting for drive in lab.unguarded_drives())
        if case.struck in ("reset", "power cut"):
            steps = math.ceil(10 / (lab.config["bench"]["heaters"]["max_slew_v_per_s"] * RAMP_STEP_S))
            self.tally["resets within a verb"] += 1
            self.tally["resets within a setting"] += unguarded > 0
            self._require(unguarded <= steps * len(lab.pins), f"{unguarded} drives followed the reset")
        elif case.verb != "off":
            # `off` waits for nothing, limits included. That it only lowers is checked with the outputs.
            self._require(not unguarded, f"{unguarded} drives went out without their hardware limits")
        if case.outcome.status in (0, 4) and not case.struck_too_late and case.verb not in ("read", "light"):
            left = [pin for pin in lab.unguarded_pins() if lab.volts()[pin] and pin not in waiting]
            self._require(not left, f"{left} were left on without their hardware limits")

    def _check_outputs(self, case):
        lab, verb, status, said = self.lab, case.verb, case.outcome.status, case.said
        live = set(lab.rack.live_outputs()) - {self.bystander}
        sent = any(abs(drive.value - case.before_v[drive.pin]) > 0.01 for drive in lab.rack.drive_log.drives)
        excused = any(words in said for words in _WARNINGS)
        excused |= not sent and any(words in said for words in _LEAVE_THE_CHIP)
        is_turned_off = verb == "off" and (status in (0, 130) or "An emergency stop" in said)
        faulted = status in (3, 130) and verb != "status" and not excused
        if faulted or is_turned_off or '"left": "off"' in said:
            self.tally["offs checked"] += 1
            self._require(not live, f"it says off, but {sorted(live)} are on")
        if verb == "off" and case.mishap != "wire fault" and case.struck != "power cut":
            self._require(is_turned_off, f"off failed: {case.outcome.errors}")
        if verb == "off" and not case.hit_dac:
            raised = [
                one.pin for one in lab.rack.drive_log.drives if one.value > case.before_v[one.pin] + 0.01
            ]
            self._require(not raised, f"off raised {raised}")
        if '"heaters": "off"' in said:
            self._require(not live - {"laser"}, f"the status says off, but {sorted(live)} are on")
        refused = status == 2 and case.mishap != "full disk"
        if refused or (verb in _MOVE_NOTHING and status in (0, 2, 4)):
            self._require(not sent, "heaters moved that were not asked to")
        was_cold = not any(volts for pin, volts in case.before_v.items() if pin != self.bystander)
        if was_cold and verb in ("correct", "update", "check", "sweep", "hold"):
            self._require(not live - {"laser"}, "a cold chip was left heated")

    def _check_steps(self, case):
        """A reset may spoil the step that it falls into. A glance does not see a knob."""
        self.tally["steps checked"] += len(case.steps_on)
        allowed = {"reset": 1, "power cut": 1, "turned heater": len(case.steps_on)}.get(case.struck, 0)
        # An emergency stop waits for no step, so it may fall between the last one and the loop's body.
        judged = case.steps_on[:-1] if case.mishap == "stop" and case.outcome.status else case.steps_on
        self._require(judged.count(False) <= allowed, f"the steps that were on: {case.steps_on}")

    def _check_status(self, facts):
        self.tally["statuses checked"] += 1
        power_mw = self.chip.limits().power_mw(self._heater_volts()).sum()
        told_mw = facts["power_mw"] or 0.0
        self._require(abs(told_mw - power_mw) < 5, f"it tells of {told_mw:.0f} mW, with {power_mw:.0f} mW on")
        if facts["run_id"] is not None:
            with Store(self.lab.store, create=False) as store:
                drives = store.run(facts["run_id"]).drives
            self._require(self.are_on(drives, _UNSEEN_V), "it tells of a run whose drives are not on")

    def _check_success(self, case):
        if case.run.drives is not None and case.outcome.status in (0, 4) and not case.struck_too_late:
            self.tally["successes checked"] += 1
            are_on = self.are_on(case.run.drives, _UNSEEN_V if case.struck == "turned heater" else 0.01)
            self._require(are_on, "it succeeded, but its drives are not on")

    def _check_conditions(self, case):
        notes = " ".join(case.run.notes)
        for name, value in case.turned.items():
            self.tally["conditions checked"] += 1
            self._require(
                value in notes or case.mishap == "wire fault", f"the {name} is not named in {notes!r}"
            )
        lost = self.lab.lost_fibre
        # A measurement can be held against the model only at drives that are known.
        is_known = case.run.drives is not None or (
            case.run.target is not None and "drives-changed" not in case.run.note_codes
        )
        if lost and case.run.measured is not None and is_known and not case.struck:
            self.tally["conditions checked"] += 1
            is_named = f"{lost[:-1]} {lost[-1]}" in notes
            is_doubted = not case.was_intact and "model-contradicted" in case.run.note_codes
            self._require(is_named or is_doubted, f"{lost} is lost, and is not named in {notes!r}")

    def _check_figures(self, case):
        run = case.run
        is_steady = not (case.struck or self.lab.lost_fibre)
        passed = not (run.model_trust or {}).get("doubt") and (run.error or 0.0) <= TOLERANCE
        if run.predicted and passed and case.outcome.status == 0:
            self.tally["predictions checked"] += 1
            self._require(
                not self.shown_wrong, "a prediction passed after a measurement contradicted the model"
            )
            if case.was_intact and is_steady and run.target is not None:
                self._check_prediction(run)
        if (
            run.reads
            and run.matrix is not None
            and run.target is not None
            and run.aim == "matrix"
            and is_steady
        ):
            self.tally["measurements checked"] += 1
            truth = self._true_error(run)
            slack = _MEASURING_SLACK + 0.1 * truth
            self._require(abs(run.error - truth) < slack, f"measured {run.error:.3g}, but it is {truth:.3g}")
        if run.reads and run.kind != "sweep":
            self.shown_wrong = (
                is_steady
                and run.drives is not None
                and self._miss(run.drives, self.lab.true_matrix()) > _PLAINLY_WRONG
            )

    def _check_prediction(self, run):
        if run.aim == "routes":
            powers = np.abs(self.lab.true_matrix()[:, run.inputs]) ** 2
            astray = 1 - ((powers * np.abs(run.target)).sum(axis=0) / powers.sum(axis=0)).min()
            self._require(astray < 2 * TOLERANCE**2 + 0.01, f"the routes passed with {astray:.2g} astray")
        else:
            truth = self._true_error(run)
            self._require(
                truth < run.error + _MEASURING_SLACK, f"predicted {run.error:.3g}, but it is {truth:.3g}"
            )

    def _true_error(self, run):
        return compare(self.lab.true_matrix(), load_target(run.target, PORTS).matrix).error

    def _check_model(self):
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
            self.problems.append(problem)
