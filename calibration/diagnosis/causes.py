"""Faults of the bench, each scored by how much of a fit's residual it explains.

A cause is a linear map F from a few amounts x to a change of the outputs. With the fit's own weight matrix W
and residual r, the best amounts solve Fᵀ W F x = Fᵀ W r, and take xᵀ Fᵀ W r off the cost.
"""

from collections.abc import Callable
from typing import Literal, NamedTuple, TypeAlias

import numpy as np
from scipy.sparse.linalg import LinearOperator, cg

from photonctl.calibration.characterize.descent import Descent
from photonctl.calibration.characterize.jacobian import in_lanes
from photonctl.calibration.characterize.readouts import FieldResidual
from photonctl.core.arrays import Reals, Singles

CauseKind: TypeAlias = Literal["unsettled", "saturation", "drift", "stray light"]

_LEAST_SHARE = 0.15
"""Of the residual, beyond chance. A tail of heat that the model lacks gives a cause far less."""
_CHANCE_MARGIN = 2.0
"""Chance is taken off a share this many times."""
_ITERATIONS = 12
"""Of conjugate gradients, at most. Stopping early can only make a share smaller."""
_DRIFT_WAVES = 4
"""Half-waves of a cosine over the survey. These hold 87 % of a random walk's variance."""
_SETTINGS_A_WAVE = 8
"""With fewer, slow change cannot be told from any other."""
_TOLERANCE = 0.01
"""Their relative residual. A share is only held against coarse thresholds."""


class Cause(NamedTuple):
    kind: CauseKind
    share: float
    """The part of the residual's square that it explains."""
    chance: float
    """What as many amounts would explain of a residual that has another cause."""
    size: float
    """`unsettled`: the part of a step of heat still to come at the first read. `saturation`: the part of the
    brightest power that is lost. `drift`: rms, in radians. `stray light`: its power over that of the outputs.
    A negative size is no fault that a bench can have."""

    @property
    def stands_clear(self) -> bool:
        return self.size > 0 and self.share - _CHANCE_MARGIN * self.chance >= _LEAST_SHARE


def score_causes(descent: Descent, checkpoint: Callable[[], None]) -> list[Cause]:
    """Every cause, the largest share first."""
    scorer = _Scorer(descent, checkpoint)
    causes = [scorer.unsettled(), scorer.saturation(), scorer.drift(), scorer.stray_light()]
    return sorted(causes, key=lambda cause: -cause.share)


class _Scorer:
    """Changes of the outputs are in lanes: [group, read, output, part, lane]."""

    def __init__(self, descent: Descent, checkpoint: Callable[[], None]) -> None:
        self._checkpoint = checkpoint
        self._estimate = descent.estimate
        self._residual = residual = descent.residual
        self._survey = survey = residual.survey
        self._jacobian = descent.estimate.predict(survey).jacobian
        self._weighed = residual.weighed()
        self._settings = len(survey.drives)

    def unsettled(self) -> Cause:
        """Each read sees a part of the heat of the setting before, in place of its own.

        The fitted slopes have taken up the mean of what is missing, so the two heats get an amount each.
        """
        heat = self._estimate.heat(self._survey.drives)
        present_rad = self._estimate.heat_to_phases(heat - heat.mean(axis=0))
        earlier_rad = np.vstack([np.zeros_like(present_rad[:1]), present_rad[:-1]])
        changes = np.stack([self._turned(self._padded(rad.T)) for rad in (earlier_rad, present_rad)])
        share, amounts = self._explained(
            lambda amounts: np.einsum("kr,kgropl->gropl", amounts, changes),
            lambda change: np.einsum("gropl,kgropl->kr", change, changes),
        )
        return Cause("unsettled", share, 1 / self._settings, float(amounts[0, 0]))

    def saturation(self) -> Cause:
        """A field u reads as u (1 − a |u|²), with each output's own a. I and Q that saturate apart add ū³."""
        survey = self._survey
        fields = self._residual.fields
        # Against the model's power alone, any poor model would seem to promise too much where it is bright.
        power = (np.abs(fields) ** 2 + np.maximum(survey.powers, 0)) / 2
        bends = [-fields * power]
        if isinstance(self._residual, FieldResidual):
            bends.append(-(fields.conj() ** 3) * np.exp(-4j * self._residual.read_rad)[..., None])
        # The fitted gains of the outputs have taken up a part of it.
        changes = np.stack([in_lanes(change) for change in (*bends, fields * power.mean())])
        share, amounts = self._explained(
            lambda amounts: np.einsum("ko,kgropl->gropl", amounts, changes),
            lambda change: np.einsum("gropl,kgropl->ko", change, changes),
        )
        lost = 2 * amounts[0] * power.max(axis=(0, 1))
        return Cause("saturation", share, 1 / self._settings, float(lost[np.argmax(np.abs(lost))]))

    def drift(self) -> Cause:
        """Each offset changes slowly over the settings, which are in the order that they were taken."""
        design = self._estimate.design
        count = min(_DRIFT_WAVES, max(self._settings // _SETTINGS_A_WAVE, 1))
        time = (np.arange(self._settings) + 0.5) / self._settings
        waves = self._padded(np.cos(np.pi * np.outer(np.arange(1, count + 1), time)))
        segments = design.offset_segments

        def apply(amounts: Singles) -> Singles:
            phases_rad = np.zeros((design.circuit.segments, waves.shape[1]), dtype=np.float32)
            phases_rad[segments] = amounts @ waves
            return self._turned(phases_rad)

        share, amounts = self._explained(
            apply, lambda change: self._jacobian.transpose(change)[0][segments] @ waves.T
        )
        rms_rad = np.sqrt(np.sum(amounts**2) / (2 * len(segments)))
        return Cause("drift", share, count / self._settings, float(rms_rad))

    def stray_light(self) -> Cause:
        """A fixed field from each input to each output, whatever the heaters do."""
        ports = self._estimate.design.circuit.ports
        lit = in_lanes(self._survey.launch)[..., 0, :]
        share, amounts = self._explained(
            lambda amounts: np.einsum("iop,gril->gropl", amounts, lit, optimize=True),
            lambda change: np.einsum("gropl,gril->iop", change, lit, optimize=True),
        )
        stray_power = np.sum(amounts**2) / (ports * np.count_nonzero(lit.any(axis=(0, 1, 3))))
        size = stray_power / self._survey.powers[self._survey.taken].mean()
        return Cause("stray light", share, amounts.size / self._residual.freedoms, float(size))

    def _padded(self, by_setting: Reals) -> Singles:
        lanes = self._weighed.shape[0] * self._weighed.shape[-1]
        return np.pad(by_setting, ((0, 0), (0, lanes - self._settings))).astype(np.float32)

    def _turned(self, phases_rad: Singles) -> Singles:
        """The change of the outputs for a change of the phases [segment, setting]."""
        return self._jacobian.apply(phases_rad)

    def _explained(
        self, apply: Callable[[Singles], Singles], transpose: Callable[[Singles], Singles]
    ) -> tuple[float, Reals]:
        """The share of the cost, and the amounts. `apply` is F, and `transpose` is Fᵀ."""
        pulled = transpose(self._weighed).astype(np.float64)

        def normal_times(amounts: Reals) -> Reals:
            self._checkpoint()
            change = np.ascontiguousarray(apply(amounts.reshape(pulled.shape).astype(np.float32)))
            return transpose(self._residual.weigh(change)).ravel().astype(np.float64)

        normal = LinearOperator((pulled.size, pulled.size), normal_times, dtype=np.float64)
        with np.errstate(all="ignore"):
            amounts = np.nan_to_num(cg(normal, pulled.ravel(), rtol=_TOLERANCE, maxiter=_ITERATIONS)[0])
        share = float(amounts @ pulled.ravel()) / (self._residual.cost + 1e-300)
        return min(share, 1.0), amounts.reshape(pulled.shape)
