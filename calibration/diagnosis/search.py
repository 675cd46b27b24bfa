"""Looks for the wiring mistakes that explain a fit's symptoms, and confirms them by fitting again.

A trial proposes explanations, each of which gets a trial of its own. The trial with the most support goes on
first, so a connector whose ends are not yet known is found in a few steps, and so are several mistakes.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from itertools import chain
from typing import NamedTuple, get_args

import numpy as np

from photonctl.calibration.characterize.fit import POOR_FIT_ERROR, Fit, fit_model
from photonctl.calibration.characterize.survey import Survey
from photonctl.calibration.diagnosis.heater_proposals import heater_proposals
from photonctl.calibration.diagnosis.mistakes import Explanation, Mistake, Place, chip_of, rerouted, routes_of
from photonctl.calibration.diagnosis.port_proposals import (
    other_cells,
    port_proposals,
    twin_proposals,
    twin_swaps,
)
from photonctl.calibration.diagnosis.trial import MendTrial
from photonctl.calibration.model.chip_model import Basis, ChipModel
from photonctl.calibration.model.design import Design
from photonctl.core.arrays import Flags, Indices
from photonctl.core.chip.description import Chip

_MOST_TRIALS = 24
"""Each costs a first estimate."""
_FEW_TRIALS = 8
"""Where a fault of the bench stands clear already, and for the second search, without phases."""
_HEAD_START = 0.1
"""Of the most support that there can be. Only a trial that gains this much goes on before the usual mistakes
have had theirs."""
_MOST_FITS = 5
"""Whole fits, to confirm an explanation. Its rivals may take as many again."""
_MOST_MISTAKES = 4
"""In one explanation."""
_STRONG = 12.0
"""A gain of evidence that chance gives to about one in ten thousand pairs of heaters."""
_NEAR_MISS = 0.45
"""A first estimate that misses by more has something wrong still, and is not worth a fit."""
_ALIKE = 2.0
"""A ratio of held-out errors that is within their scatter."""
_SMALL_ERROR = 0.004
"""Held-out errors below this count as equal."""
_NO_CROSSTALK = 0.25
"""Of a heater's own phase. More than this on another segment is a wire, and no heat."""
_TAIL_QUANTILE = 0.9
"""Of a heater's crosstalk over the segments: the size of its tail of heat."""
_TAIL_MARGIN = 3.0
"""Times a heater's tail of heat, by which a wire must stand out further."""
_ONE_HEATER_ERROR = 0.15
"""Over N. Well below the error that one heater with an unknown phase leaves."""
_FAINT = 0.01
"""Of a clear gain for the fibres. An estimate can bend to two neighbours that are swapped, and hide them."""
_SHORTLIST = 3
"""How many of the best proposals of one sort are tried."""
_ALL_PHASES = 2
"""The value of `Symptoms.phases_given_up` for a fit that uses no phase."""
_SIDES: tuple[Place, ...] = ("inputs", "outputs")


class Symptoms(NamedTuple):
    """A fit can be good in spite of a mistake, by giving up on some heaters or on the phases."""

    poor: bool
    phases_given_up: int
    """0 if it explains all that the receiver reads, 1 without the input phases, 2 without any."""
    odd_heaters: int
    """That were driven, and seem dead or turn another segment."""

    @classmethod
    def of(cls, fit: Fit) -> "Symptoms":
        model = fit.model
        odd = (model.dead | _turns_another_segment(fit)) & (np.ptp(fit.survey.drives, axis=0) > 0)
        given_up = 0 if model.basis == "powers" else get_args(Basis).index(model.basis)
        return cls(not model.held_out_error <= POOR_FIT_ERROR, given_up, int(odd.sum()))


@dataclass(frozen=True, eq=False)
class ConfirmedMistake:
    """An explanation under which the readings fit well."""

    explanation: Explanation
    model: ChipModel
    symptoms: Symptoms

    @property
    def unseen(self) -> Flags:
        """Heaters on ports whose phases the bench does not show. No reading tells which channel is whose."""
        model = self.model
        circuit = self.model.circuit
        unseen = model.unseen_ports
        hidden = [*circuit.input_segment[unseen.inputs], *circuit.output_segment[unseen.outputs]]
        return np.isin(model.heaters.segments, hidden)


def find_mistakes(
    chip: Chip, fit: Fit, connectors: Sequence[Indices], checkpoint: Callable[[], None], thorough: bool
) -> list[ConfirmedMistake]:
    """The explanations that fit best, and alike; none if the fit has no symptom, or nothing cures it."""
    if chip.geometry.multiports:
        return []  # The trials are relaxed starts, and a free matrix hides swapped ports in any case.
    symptoms = Symptoms.of(fit)
    # A channel that seems dead but drives another heater leaves that heater's phase unexplained.
    unexplained = symptoms.odd_heaters and fit.model.held_out_error > _ONE_HEATER_ERROR / chip.ports
    if not (symptoms.poor or symptoms.phases_given_up or unexplained or _turns_another_segment(fit).any()):
        return []
    search = _Search(chip, fit, symptoms, connectors, checkpoint)
    search.run(fit.survey, _MOST_TRIALS if thorough else _FEW_TRIALS)
    if thorough and symptoms.poor and fit.survey.has_fields and not search.findings:
        # Fibres that do not hold their phase spoil every trial with fields.
        search.run(fit.survey.without_phases(), _FEW_TRIALS)
    return search.best_findings()


def _turns_another_segment(fit: Fit) -> Flags:
    estimate = fit.descent.estimate
    crosstalk = np.abs(estimate.crosstalk)
    crosstalk[estimate.design.basis.distances.own] = 0
    # A long tail of heat reaches many segments, and a wire only one.
    return np.asarray(
        crosstalk.max(axis=0) > _NO_CROSSTALK + _TAIL_MARGIN * np.quantile(crosstalk, _TAIL_QUANTILE, axis=0)
    )


class _Lead(NamedTuple):
    rank: float
    trial: MendTrial
    proposals: Iterator[Explanation]
    """Those that it has yet to make."""


class _Search:
    def __init__(
        self,
        chip: Chip,
        fit: Fit,
        symptoms: Symptoms,
        connectors: Sequence[Indices],
        checkpoint: Callable[[], None],
    ) -> None:
        self._chip = chip
        self._fit = fit
        self._symptoms = symptoms
        self._connectors = connectors
        self._checkpoint = checkpoint
        self._designs = {chip.cell: fit.descent.estimate.design}
        self.findings: list[ConfirmedMistake] = []

    def run(self, survey: Survey, most_trials: int) -> None:
        self._survey = survey
        self._tried: set[object] = set()
        self._fits = 0
        self._root = root = self._trial(())
        leads = [
            _Lead(root.score + _HEAD_START * survey.drives.size, root, self._likely(root)),
            _Lead(root.score, root, self._less_likely(root)),
        ]
        while leads and len(self._tried) < most_trials and self._fits < _MOST_FITS:
            lead = max(leads, key=lambda lead: lead.rank)
            explanation = next(filter(self._is_new, lead.proposals), None)
            if explanation is None:
                leads.remove(lead)
                continue
            trial = self._trial(explanation)
            if self._confirms(trial):
                self._try_rivals(trial)
                return
            if trial.score > lead.trial.score + _STRONG:
                leads.append(_Lead(trial.score, trial, chain(self._likely(trial), self._less_likely(trial))))

    def best_findings(self) -> list[ConfirmedMistake]:
        if not self.findings:
            return []
        fewest = min(finding.symptoms for finding in self.findings)
        best = [finding for finding in self.findings if finding.symptoms == fewest]
        bound = max(_ALIKE * min(finding.model.held_out_error for finding in best), _SMALL_ERROR)
        best = [finding for finding in best if finding.model.held_out_error <= bound]
        shortest = min(len(finding.explanation) for finding in best)
        return [finding for finding in best if len(finding.explanation) == shortest]

    def _identity(self, explanation: Explanation) -> object:
        return routes_of(self._chip, explanation), tuple(one.cell for one in explanation if one.cell)

    def _is_new(self, explanation: Explanation) -> bool:
        return len(explanation) <= _MOST_MISTAKES and self._identity(explanation) not in self._tried

    def _trial(self, explanation: Explanation) -> MendTrial:
        self._tried.add(self._identity(explanation))
        chip = chip_of(self._chip, explanation)
        if chip.cell not in self._designs:
            self._designs[chip.cell] = Design(chip)
        return MendTrial(self._designs[chip.cell], self._survey, explanation, self._checkpoint)

    def _heater_explanations(self, trial: MendTrial) -> list[tuple[float, Explanation]]:
        """With a mistake more, or another in place of one; by their gain over the trial."""
        explanation = trial.explanation
        found = [
            (gain - _STRONG * bool(explanation), (*explanation, mistake))
            for gain, mistake in heater_proposals(trial, explanation, self._connectors)
        ]
        for old in (mistake for mistake in explanation if mistake.place == "heaters"):
            rest = tuple(mistake for mistake in explanation if mistake != old)
            members = list(old.members)
            present = float(np.sum(trial.support[members] - np.diagonal(trial.evidence)[members]))
            found += [
                (gain - present, (*rest, mistake))
                for gain, mistake in heater_proposals(trial, rest, self._connectors)
                if mistake != old
            ]
        return sorted(found, key=lambda entry: -entry[0])

    def _likely(self, trial: MendTrial) -> Iterator[Explanation]:
        """A fit that is good needs no more than these."""
        if self._symptoms.phases_given_up == _ALL_PHASES and trial.miss > _NEAR_MISS:
            yield from _beside(trial, [Mistake("conjugate")] * self._survey.has_fields)
        strong = [heaters for gain, heaters in self._heater_explanations(trial) if gain > _STRONG]
        yield from strong[:1]
        if self._symptoms.poor:
            for side in _SIDES:
                yield from _beside(trial, port_proposals(trial, side)[:1])
        if trial.miss < _NEAR_MISS:
            yield from _beside(trial, [mistake for side in _SIDES for mistake in twin_proposals(trial, side)])
        if self._symptoms.poor and not trial.explanation:
            yield from _beside(trial, other_cells(self._chip))

    def _less_likely(self, trial: MendTrial) -> Iterator[Explanation]:
        if not self._symptoms.poor:
            return
        yield from [heaters for gain, heaters in self._heater_explanations(trial)[:2] if gain > 0]
        for side in _SIDES:
            yield from _beside(trial, port_proposals(trial, side, _FAINT)[:_SHORTLIST])

    def _confirms(self, trial: MendTrial) -> bool:
        """Whether the search may end. A mistake is named only if the fit is good with it, and better."""
        # A symmetry gives no heater new support, though its fit may well be luckier than the first.
        root = self._root
        cures = np.max(trial.support - _ALIKE * root.support) > _STRONG or trial.miss < root.miss / _ALIKE
        unfinished = any(gain > _STRONG for gain, _ in self._heater_explanations(trial))
        if trial.miss > _NEAR_MISS or not cures or unfinished:
            return False
        self._fits += 1
        survey = rerouted(self._fit.survey, trial.routes)
        mended = fit_model(trial.design.chip, survey, self._checkpoint)
        symptoms = Symptoms.of(mended)
        if symptoms.poor or not symptoms < self._symptoms:
            return False
        barely = _ALIKE * mended.model.held_out_error > self._fit.model.held_out_error
        if barely and not symptoms[1:] < self._symptoms[1:]:
            return False
        self.findings.append(ConfirmedMistake(trial.explanation, mended.model, symptoms))
        return not any(twin_proposals(trial, side) for side in _SIDES) or not any(symptoms)

    def _try_rivals(self, found: MendTrial) -> None:
        """Those that could fit as well: with a mistake less, or with ports in place of their heaters."""
        explanation = found.explanation
        rivals = [tuple(one for one in explanation if one != dropped) for dropped in explanation]
        if len(explanation) > 1:
            # Fibres in another order can look like fewer moved fibres and some moved heaters.
            moved = [side for side in _SIDES if any(one.place == side for one in explanation)]
            rivals += [(one,) for side in moved for one in port_proposals(self._root, side)[:_SHORTLIST]]
        else:
            twins = [mistake for side in _SIDES for mistake in twin_swaps(found, side)]
            if self._root.miss < _NEAR_MISS or explanation[0].kind == "swapped":
                rivals += [(one,) for one in twins if self._shares_a_heater(one, explanation[0], found)]
        seen = ~self.findings[-1].unseen
        for gain, rival in self._heater_explanations(found)[:_MOST_FITS]:
            differs = np.not_equal(routes_of(self._chip, rival).heaters, found.routes.heaters)
            if gain > -_STRONG / 2 and len(rival) <= len(explanation) and (differs & seen).any():
                rivals.append(rival)
        for rival in filter(self._is_new, rivals):
            if self._fits < 2 * _MOST_FITS:
                self._confirms(self._trial(rival))

    @staticmethod
    def _shares_a_heater(ports: Mistake, heaters: Mistake, trial: MendTrial) -> bool:
        circuit = trial.design.circuit
        segments = circuit.input_segment if ports.place == "inputs" else circuit.output_segment
        if heaters.place != "heaters":
            return False
        moved = trial.design.heater_segments[list(heaters.members)]
        return bool(np.isin(segments[list(ports.members)], moved).any())


def _beside(trial: MendTrial, mistakes: list[Mistake]) -> list[Explanation]:
    """The trial's explanation with each of these, if it has none yet of that sort."""
    made = {mistake.place or mistake.kind for mistake in trial.explanation}
    return [(*trial.explanation, one) for one in mistakes if (one.place or one.kind) not in made]
