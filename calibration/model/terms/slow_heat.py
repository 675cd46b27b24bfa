"""Heat that arrives over seconds or minutes, as the die and its mount warm.

Of each heater's heat q, the *excess* E = Σ share[k] (q − q filtered with the time constant τ[k]) is still to
arrive. With P the total power of a heat, and W the crosstalk,

    φ[s] += die[s] P(q − E) − spilt · (W (E − late q))[s] − own · slope E (on the heater's own segment).

`late` is the part of a step that comes too late for a survey's reads, so W is the crosstalk that a survey
sees. Were it the settled one, its prior would shrink it by making `spilt` negative.

See "Slow heat" in docs/theory.md.
"""

from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property
from typing import Any, Self

import numpy as np
from scipy.special import softmax

from photonctl.calibration.model.design import Design
from photonctl.calibration.model.signals import Heating, Point
from photonctl.calibration.model.slopes import EachSegment, SharedPhases, Slope, centred
from photonctl.calibration.model.term import Belief, Ramp, Term, Values
from photonctl.core.arrays import Flags, Reals

_DIE_SD_RAD_PER_W = 0.02
"""For one stretch, until the readings say otherwise."""
_PART_SD = np.array([0.5, 0.02])
"""Of the crosstalk, and of a heater's own phase."""
_LAGS = np.array([1.0, 0.2, 5.0])
"""Over the main time constant. A mount has many, and three such stand for them."""
_LOG_LAG_SD = 0.5
_SIDE_LOG_SHARE = Belief(-3.0, 1.5)
"""A side lag has next to none of the heat unless the readings show it, and never less than none."""
_LONGEST = 1.5
"""Times the survey's duration. Drift would pass for the start of a longer lag, and of a huge heat to come."""
_HELD_BACK_SD = 0.01
_FIRST_LAGS = (0.25, 0.05, 0.01)
"""As parts of the survey's duration. Descent finds the true one from within a factor of three."""
_NUDGE = 0.01
"""The crosstalk is in single precision, so less would be lost in its rounding."""
_NOTABLE_SHARE = 0.1


class SlowHeat(Term):
    """`log_lag` is of the main time constant, and `log_share` of the other two's shares over its own.

    `slow_part` is the equation's spilt and own.
    """

    name = "slow_heat"
    title = "Heat that arrives slowly"

    @classmethod
    def nominal(cls, design: Design) -> Self:
        values = {
            "die": np.zeros(design.circuit.segments),
            "slow_part": np.zeros(2),
            "log_lag": np.zeros(1),
            "log_share": np.full(2, _SIDE_LOG_SHARE.centre),
        }
        return cls(design, values, {"survey_s": np.ones(1), "setting_s": np.ones(1)})

    @classmethod
    def proposals(cls, at: Point) -> Iterator[Self]:
        timing = at.heating.timing
        if timing is not None and timing.duration_s > 0:
            survey_s = np.array([timing.duration_s])
            constants = {"survey_s": survey_s, "setting_s": np.array([timing.setting_s])}
            for part in _FIRST_LAGS:
                term = replace(cls.nominal(at.design), constants=constants)
                yield term.with_values({"log_lag": np.log(part * survey_s)})

    def beliefs(self, alive: Flags) -> dict[str, Belief]:
        circuit = self.design.circuit
        stretches = np.maximum(np.bincount(circuit.stretch_segment.ravel(), minlength=circuit.segments), 1)
        longest_s = _LONGEST * self.constants["survey_s"]
        lag_sd = _LOG_LAG_SD if self.lags_s[0] < longest_s else _HELD_BACK_SD
        return {
            "die": Belief(0.0, _DIE_SD_RAD_PER_W * np.sqrt(stretches), learnt=True),
            "slow_part": Belief(0.0, _PART_SD),
            "log_lag": Belief(np.minimum(self.values["log_lag"], np.log(longest_s)), lag_sd),
            "log_share": _SIDE_LOG_SHARE,
        }

    @property
    def lags_s(self) -> list[float]:
        return list((_LAGS * np.exp(self.values["log_lag"])).tolist())

    @cached_property
    def _shares(self) -> Reals:
        return np.asarray(softmax(np.append(0.0, self.values["log_share"])))

    @cached_property
    def _late(self) -> float:
        """The mean of exp(−t / τ) over a setting."""
        spans = self.constants["setting_s"] / self.lags_s
        return float(self._shares @ (-np.expm1(-spans) / spans))

    def _power_w(self, heating: Heating, heat: Reals) -> Reals:
        return heat @ (self.design.watts_per_rad * heating.alive)

    def _excess(self, heating: Heating) -> Reals:
        if heating.timing is None:
            return np.zeros_like(heating.heat)
        return np.tensordot(self._shares, [heating.excess(lag_s).mean for lag_s in self.lags_s], 1)

    def arrived_w(self, heating: Heating) -> Reals:
        """[setting]: the total power that the die has felt."""
        return self._power_w(heating, heating.heat - self._excess(heating))

    def _phases_rad(self, heating: Heating, heat: Reals | float, excess: Reals) -> Reals:
        spilt, own = self.values["slow_part"]
        phases_rad = np.outer(self._power_w(heating, heat - excess), self.values["die"])
        phases_rad -= heating.spilt_rad(spilt * (excess - self._late * heat))
        return phases_rad - heating.own_rad(own * excess)

    def phase_rad(self, heating: Heating) -> Reals:
        return self._phases_rad(heating, heating.heat, self._excess(heating))

    def lagging_rad(self, heating: Heating, excess: Reals) -> Reals:
        return -self._phases_rad(heating, 0.0, np.tensordot(self._shares, excess, 1))

    def unspilt(self, heating: Heating) -> Reals:
        return np.asarray(self.values["slow_part"][0] * (self._excess(heating) - self._late * heating.heat))

    def ramps(self, heating: Heating) -> list[Ramp]:
        if heating.timing is None or heating.timing.read_s.shape[1] == 1:
            return []
        each = [heating.excess(lag_s) for lag_s in self.lags_s]
        # All three fade nearly alike over one setting, so the main one's course serves for them all.
        course = each[0].course()
        return [Ramp(-self.lagging_rad(heating, np.array([one.along(course) for one in each])), course)]

    def slopes(self, at: Point) -> dict[str, Slope]:
        heating = at.heating
        excess = self._excess(heating)
        present_rad = self.phase_rad(heating)

        def by_nudging(name: str) -> list[Reals]:
            value = self.values[name]
            nudged = (self.with_values({name: value + _NUDGE * unit}) for unit in np.eye(len(value)))
            return [(term.phase_rad(heating) - present_rad) / _NUDGE for term in nudged]

        phases_rad: dict[str, list[Any]] = {
            "slow_part": [heating.spilt_rad(self._late * heating.heat - excess), -heating.own_rad(excess)],
            "log_lag": by_nudging("log_lag"),
            "log_share": by_nudging("log_share"),
        }
        return {
            "die": EachSegment(np.arange(self.design.circuit.segments), centred(self.arrived_w(heating))),
            **{name: SharedPhases(centred(np.stack(rad, axis=1))) for name, rad in phases_rad.items()},
        }

    def moved(self, step: Values, heating: Heating) -> Self:
        term = super().moved(step, heating)
        if heating.timing is None:
            return term
        return replace(term, constants={**self.constants, "survey_s": np.array([heating.timing.duration_s])})

    def weakened(self, part: float) -> Self:
        return self.with_values({name: (1 - part) * self.values[name] for name in ("die", "slow_part")})

    def with_own_spill(self, spill: Reals, slope: Reals) -> tuple[Self, Reals]:
        """The term and the slopes that do what this much crosstalk onto each heater's own segment would."""
        spilt, own = self.values["slow_part"]
        parts = np.array([spilt, own + spilt * spill.sum() / slope.sum()])
        return self.with_values({"slow_part": parts}), slope + spill * (1 + spilt * self._late)

    def describe(self) -> str:
        lags = sorted(zip(self.lags_s, self._shares, strict=True))
        times = " and ".join(f"{lag_s:.3g} s" for lag_s, share in lags if share > _NOTABLE_SHARE)
        spilt = self.values["slow_part"][0]
        part = spilt / (1 + spilt * self._late)
        die_rad_per_w = np.sqrt(np.mean(self.values["die"] ** 2))
        return f"in {times}: {100 * part:.0f} % of the crosstalk, and {die_rad_per_w:.2g} rad/W rms a segment"


TERMS = {SlowHeat.name: SlowHeat}
