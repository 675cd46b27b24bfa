"""Random sequences of verbs and everyday accidents, by the command line, an open controller or a daemon."""

import random
import signal
from collections import Counter
from contextlib import ExitStack, chdir
from typing import NamedTuple

from photonctl.sim_backend.emulators.faults import Fault
from tests.support.accident_fronts import CommandLine, Daemon, OpenController, Order
from tests.support.accident_lab import PORTS, AccidentLab, blocked_stream, closed_stream, full_disk
from tests.support.accident_promises import Case, Judge
from tests.support.signals import SIGNALS, send_signal

VERBS_A_SEQUENCE = 4
_BYSTANDER_V = 3.0
_RAMPED_PART = 0.3
_RAMP_V_PER_S = 300
_TUNED_NM = 1560
_NEW_SET_POINT_C = 45
_COMMANDS_A_VERB = 16
"""About as many as the DAC takes in a verb of an open controller."""

_VERBS = {"program": 3, "same": 2, "route": 1, "refine": 2, "measure": 3, "restore": 2, "correct": 3}
_VERBS |= {"update": 1, "off": 3, "status": 2, "light": 1, "read": 1, "set": 1, "phase": 1, "sweep": 1}
_VERBS |= {"calibrate": 0.3}
_SEQUENCES = {"sequence": 1.5, "rows": 1.5}
_ACCIDENTS = ("reset", "reset", "power cut", "turned heater", "tuned laser", "lost fibre", "set point")
_BENCH_CHANGES = (*_ACCIDENTS, "swap fibres", "heater fails", "mend chip", "off by hand", "limits by hand")
_FILE_CHANGES = ("unknown key", "lower limit", "disable", "move pin", "swap pins", "mend file", "no light")
_MISHAPS = ("accident", "accident", "full disk", "wire fault", "overheats")


class _Menu(NamedTuple):
    front: type
    verbs: dict
    changes: tuple
    mishaps: tuple


MENUS = {
    "command line": _Menu(
        CommandLine,
        _VERBS | {"check": 0.3},
        _BENCH_CHANGES + _FILE_CHANGES,
        (*_MISHAPS, "signal", "blocked errors", "closed output", "elsewhere"),
    ),
    "controller": _Menu(OpenController, _VERBS | _SEQUENCES, _BENCH_CHANGES, (*_MISHAPS, "signal")),
    "daemon": _Menu(Daemon, _VERBS | _SEQUENCES | {"hold": 3}, _BENCH_CHANGES, (*_MISHAPS, "stop")),
}


class Report(NamedTuple):
    steps: list[str]
    problems: list[str]
    tally: Counter
    """Of each front, verb, accident, exit status and kind of check."""


def run_sequence(seed, front=None, script=None):
    """In the main thread, which signals reach. A `script` of changes and verbs replaces the random ones."""
    front = front or list(MENUS)[seed % len(MENUS)]
    menu = MENUS[front]
    chance = random.Random(seed)
    with AccidentLab(timeout_s=1.0) as lab:
        if chance.random() < _RAMPED_PART:
            lab.as_built["bench"]["heaters"]["max_slew_v_per_s"] = _RAMP_V_PER_S
            lab.reset_file()
        with menu.front(lab) as opened:
            sequence = _Sequence(lab, opened, menu, chance)
            sequence.verb("program", None)
            for step in script or ():
                sequence.verb(step, None) if step in menu.verbs else sequence.change(step)
            for _ in range(0 if script else VERBS_A_SEQUENCE - 1):
                sequence.step()
        return Report(sequence.steps, sequence.problems, sequence.judge.tally + Counter([front]))


class _Sequence:
    def __init__(self, lab, front, menu, chance):
        self.lab = lab
        self.front = front
        self.menu = menu
        self.chance = chance
        self.steps = []
        self.problems = []
        self.heaters = lab.chip().heater_names
        self.target = None
        self.tec = lab.config["bench"]["temperature"]["instrument"]
        self.is_warm = False
        self.bystander, self.spare = lab.spare_pins()[-2:]
        self.judge = Judge(lab, self.bystander, stays_open=type(front) is not CommandLine)
        front.get_ready()

    def step(self):
        chance, menu = self.chance, self.menu
        while chance.random() < 0.5:
            self.change(chance.choice(menu.changes))
        verb = chance.choices(list(menu.verbs), list(menu.verbs.values()))[0]
        self.verb(verb, chance.choice(menu.mishaps) if chance.random() < 0.5 else None)

    def change(self, kind):
        lab = self.lab
        heaters = lab.config["chip"]["heaters"]
        first, second = self.chance.sample(self.heaters, 2)
        self.steps.append(kind)
        self.judge.tally[kind] += 1
        match kind:
            case "unknown key":
                self.chance.choice([lab.config, heaters, lab.config["bench"]["heaters"]])["colour"] = "blue"
            case "lower limit":
                heaters["max_v"] = self.chance.choice([5, 7, 9])
            case "disable":
                heaters["overrides"] = {first: {"disabled": True}}
            case "move pin" if self.spare not in lab.pins.values():
                lab.pins[first] = self.spare
            case "swap pins":
                lab.pins[first], lab.pins[second] = lab.pins[second], lab.pins[first]
            case "no light":
                lab.config["bench"].pop(self.chance.choice(["source", "receiver"]), None)
            case "mend file":
                lab.reset_file()
            case "swap fibres":
                lab.swap_fibres(*self.chance.sample(range(PORTS), 2))
            case "heater fails":
                lab.break_heater(self.heaters.index(first))
            case "mend chip":
                lab.mend_chip()
            case "off by hand":
                lab.by_hand("VALL=0")
            case "limits by hand":
                lab.by_hand(self.chance.choice(["VMAXALL=12", "IMAXALL=24"]))
            case _ if kind in _ACCIDENTS:
                self._befall(kind, after=0)
                lab.rack.wait_until_idle()
        lab.save()

    def verb(self, verb, mishap):
        lab = self.lab
        lab.by_hand(f"V{self.bystander.split('/')[1]}={_BYSTANDER_V}")
        case = Case(verb, mishap, lab.volts(), self._turned(), lab.is_intact)
        order = Order(verb, self.chance, self.heaters, lambda step: self._in_loop(case, step))
        order.target = order.target or self.target
        self.target = order.target if verb in ("program", "refine", "route") else self.target
        last_id = lab.newest_run().id
        lab.rack.drive_log.drives.clear()
        with ExitStack() as during:
            case.outcome = self.front.do(order, **self._arrange(case, during))
            lab.rack.wait_until_idle()
        lab.rack.mend()
        what = " ".join(filter(None, [mishap, case.struck]))
        self.steps.append(f"{verb}{f' ({what})' if what else ''} -> {case.outcome.status}")
        self.judge.tally.update([verb, mishap or "no mishap", f"status {case.outcome.status}"])
        case.run = run if (run := lab.newest_run()).id > last_id else None
        self.judge.check(case)
        self.problems += [f"after {', '.join(self.steps)}: {problem}" for problem in self.judge.problems]
        self.judge.problems.clear()
        self.front.get_ready()

    def _in_loop(self, case, step):
        case.steps_on.append(self.judge.are_on(step.drives))
        if case.mishap is None and step.index == 0 and self.chance.random() < 0.3:
            # With no allowance: the next step has not begun.
            self.change("reset")

    def _turned(self):
        is_tuned = self.lab.rack.instruments["laser"].wavelength_nm == _TUNED_NM
        turned = {"wavelength": f"{_TUNED_NM}"} if is_tuned and "source" in self.lab.config["bench"] else {}
        return turned | ({"temperature": "the chip is at 4"} if self.is_warm else {})

    def _befall(self, kind, after):
        lab, chance = self.lab, self.chance
        fibre = lab.lost_fibre or f"{chance.choice(['input', 'output'])}{chance.randrange(PORTS)}"
        fault = {
            "reset": Fault("reset", lab.dac_name, after),
            "power cut": Fault("power-cut", lab.dac_name, after),
            "turned heater": Fault("knob", lab.dac_name, after, value=chance.choice([0, 0.5])),
            "tuned laser": Fault("knob", "laser", after, value=_TUNED_NM),
            "lost fibre": Fault("lost-fibre", fibre, 3 * after),
            "set point": Fault("set-point", self.tec, after // 4, value=_NEW_SET_POINT_C),
        }[kind]
        lab.rack.inject(fault)
        self.is_warm |= kind == "set point" and not after

    def _arm(self, case, kind):
        lab = self.lab
        began = len(lab.rack.exchanges())
        earlier = lab.rack.faults_struck()

        def note():
            if lab.rack.faults_struck() - earlier:
                case.struck = kind
                self.is_warm |= kind == "set point"
                commands = [
                    one.command for one in lab.rack.exchanges()[began:] if one.instrument == lab.dac_name
                ]
                case.struck_too_late = case.hit_dac and len(commands) <= after and commands[-1] == b"vall?\n"

        after = self.chance.randint(1, _COMMANDS_A_VERB * (3 if type(self.front) is CommandLine else 1))
        self._befall(kind, after)
        return note

    def _arrange(self, case, during):
        lab, chance = self.lab, self.chance
        match case.mishap:
            case "accident":
                during.callback(self._arm(case, chance.choice(_ACCIDENTS)))
            case "signal":
                number = getattr(signal, chance.choice(SIGNALS))
                during.enter_context(lab.when_driven(chance.randint(1, 9), lambda: send_signal(number)))
            case "stop":
                during.enter_context(lab.when_driven(chance.randint(1, 9), self.front.stop))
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
                lab.rack.inject(Fault("over-temperature", self.tec, times=None))
            case "elsewhere":
                during.enter_context(chdir(lab.elsewhere))
        return {}
