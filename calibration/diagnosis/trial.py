"""A first estimate under one explanation, and its evidence of which channel drives which heater.

With a heater's belief taken out, the gradient g of the relaxed cost by its segment's factor points, setting
by setting, along the exp(i phase) that the segment really had. So for the turns t = exp(i heat) of a channel,

    evidence = |Σ g conj(t)|² / Σ |g|²

is about 1 by chance, and up to the number of settings if that channel drives the heater.
"""

from collections.abc import Callable

import numpy as np

from photonctl.calibration.characterize.first_estimate import Beliefs, Relaxation
from photonctl.calibration.characterize.port_estimate import with_ports
from photonctl.calibration.characterize.readouts import residual_of
from photonctl.calibration.characterize.relaxed_cost import RelaxedCost
from photonctl.calibration.characterize.residual import Weights
from photonctl.calibration.characterize.survey import Survey
from photonctl.calibration.diagnosis.mistakes import Explanation, rerouted, routes_of
from photonctl.calibration.model.design import Design
from photonctl.core.arrays import Complexes, Flags, Reals
from photonctl.core.lanes import LANES

_LEAST_STEPS = 200
_STEPS_A_PORT = 12
"""About as many steps as the first estimate takes on a rectangle."""
_GROUPS = 13
"""Beliefs are taken out a group at a time. A prime, so that no group follows a row of the mesh."""
_SAMPLES = 12
"""Of each setting, for its gradient."""
_OVERFIT = 7.0
"""What a heater's own channel gains by having been fitted, even if it is the wrong one."""
_MOST_BRIDGE_SUSPECTS = 64
"""Only so many heaters, those with the least support, are tested for a bridge."""
_LEAST_SPREAD = 1e-3
"""Keeps the evidence finite for a channel that was never driven."""


class MendTrial:
    def __init__(
        self, design: Design, labelled: Survey, explanation: Explanation, checkpoint: Callable[[], None]
    ) -> None:
        """`labelled` is the survey as it was taken, and `design` has the explanation's cell."""
        self.design = design
        self.explanation = explanation
        self.routes = routes_of(design.chip, explanation)
        self.survey = survey = rerouted(labelled, self.routes)
        self._channel_drives = labelled.drives
        # Not the seed of the fit's own start, so that one which stuck by chance does not stick again.
        self._random = np.random.default_rng(len(survey.drives))
        relaxation = Relaxation(design, survey, self._random)
        beliefs = relaxation.descend(max(_LEAST_STEPS, _STEPS_A_PORT * design.circuit.ports), checkpoint)
        self._slope = float(beliefs.common[0])
        self.estimate = with_ports(relaxation.estimate(beliefs), survey)
        self.fields = self.estimate.predict(survey).fields
        self.miss = float(
            np.sqrt(residual_of(survey, self.fields, Weights.initial(survey)).squared_miss(False))
        )

        pulls = self._pulls(beliefs, checkpoint)
        self.evidence = self._evidence(pulls, self._channel_drives)
        """[heater, channel]"""
        heaters = np.arange(len(self.evidence))
        assumed = np.diagonal(self._evidence(pulls, survey.drives))
        self.support: Reals = np.minimum(assumed, np.maximum(assumed - _OVERFIT, 1.0))
        """For each heater, the evidence for the drive that the explanation gives it."""
        unbridged = heaters[~np.isin(heaters, self.routes.bridged)]
        self.evidence[unbridged, np.take(self.routes.heaters, unbridged)] = self.support[unbridged]
        self.bridge_evidence = self._bridge_evidence(pulls)
        """[heater, other]: that the heater gets the mean of the two drives."""
        self.score = float(self.support.sum())

    @property
    def seen(self) -> Flags:
        """The heaters whose phase these readings can show."""
        circuit = self.design.circuit
        on_a_port = np.isin(self.design.heater_segments, [circuit.input_segment, circuit.output_segment])
        return np.asarray(self.survey.has_fields | ~on_a_port)

    def _pulls(self, beliefs: Beliefs, checkpoint: Callable[[], None]) -> list[Complexes]:
        """g [heater, setting]. For the heaters on the inputs there are two ways to it."""
        design = self.design
        survey = self.survey
        segments = design.heater_segments
        heat = design.nominal.phase_rad(survey.drives)
        turns = np.exp(1j * (self._slope + beliefs.own_slope) * (heat - heat.mean(axis=0))).T
        believed = beliefs.d[:, None] + design.own @ (beliefs.m[:, None] * turns)
        incoherent = np.abs(beliefs.d).astype(np.float64)
        incoherent[segments] = 0
        cost = RelaxedCost(design.circuit, survey, incoherent, self._random)
        pulls = np.zeros(turns.shape, dtype=np.complex128)
        for first in range(0, len(heat), LANES):
            settings = np.arange(first, first + LANES) % len(heat)
            for group in range(min(_GROUPS, len(segments))):
                checkpoint()
                factors = np.ascontiguousarray(believed[:, settings], dtype=np.complex64)
                factors[segments[group::_GROUPS]] = 0
                gradient = np.sum([cost.gradient(factors, settings) for _ in range(_SAMPLES)], axis=0)
                pulls[group::_GROUPS, settings] = gradient[segments[group::_GROUPS]]
        pulls[~self.seen] = 0
        return self._with_input_turns(pulls) if survey.has_fields else [pulls]

    def _with_input_turns(self, pulls: Complexes) -> list[Complexes]:
        """The relaxed cost is blind to the inputs, whose phases are those of whole reads.

        They are taken as they are, and against the other inputs, since the oscillator may drift.
        """
        design = self.design
        survey = self.survey
        settings, _ = np.nonzero(survey.taken)
        turns = np.zeros((design.circuit.ports, len(survey.drives)), dtype=np.complex128)
        overlap = np.vecdot(self.fields, survey.values)[survey.taken]
        turns[survey.inputs[survey.taken], settings] = np.exp(1j * np.angle(overlap))
        own_rad = self.estimate.values["slope"] * self.estimate.heat(survey.drives)
        relative = pulls.copy()
        for port, segment in enumerate(design.circuit.input_segment):
            others = turns.sum(axis=0) - turns[port]
            for heater in np.flatnonzero(design.heater_segments == segment):
                pulls[heater] = turns[port] * np.exp(1j * own_rad[:, heater])
                relative[heater] = pulls[heater] * others.conj()
        return [pulls, relative]

    def _evidence(self, pulls: list[Complexes], drives: Reals) -> Reals:
        """[row of the pulls, column of the drives]"""
        turns = np.exp(1j * self._slope * self.design.nominal.phase_rad(drives))
        turns -= turns.mean(axis=0)
        # A bridged heater goes through less of a turn.
        spread = np.mean(np.abs(turns) ** 2, axis=0) + _LEAST_SPREAD
        evidence = []
        for pull in pulls:
            centred = pull - pull.mean(axis=1, keepdims=True)
            size = np.sum(np.abs(centred) ** 2, axis=1, keepdims=True) + 1e-12
            evidence.append(np.abs(centred @ turns.conj()) ** 2 / (size * spread))
        return np.asarray(np.max(evidence, axis=0))

    def _bridge_evidence(self, pulls: list[Complexes]) -> Reals:
        drives = self._channel_drives
        evidence = np.zeros_like(self.evidence)
        for heater in np.argsort(np.where(self.seen, self.support, np.inf))[:_MOST_BRIDGE_SUSPECTS]:
            joined = (drives + drives[:, heater, None]) / 2
            evidence[heater] = self._evidence([pull[heater, None] for pull in pulls], joined)[0]
        for pair in self.routes.bridged:
            evidence[pair, pair[::-1]] = self.support[list(pair)]
        return evidence
