"""Looks for the wiring mistakes that explain a fit's symptoms, and confirms them by fitting again.

A trial proposes explanations, each of which gets a trial of its own. The trial with the most support goes on
first, so a connector whose ends are not yet known is found in a few steps, and so are several mistakes.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple, get_args

import numpy as np

from photonctl.calibration.characterize.estimate import Design
from photonctl.calibration.characterize.fit import POOR_FIT_ERROR, Fit, fit_model
from photonctl.calibration.characterize.survey import Survey
from photonctl.calibration.diagnosis.heater_proposals import heater_proposals
from photonctl.calibration.diagnosis.mistakes import Explanation, Mistake, Place, chip_of, rerouted, routes_of
from photonctl.calibration.diagnosis.port_proposals import other_cells, port_proposals, twin_proposals
from photonctl.calibration.diagnosis.trial import Trial
from photonctl.calibration.model.chip_model import Basis, ChipModel
from photonctl.core.arrays import Flags, Indices
from photonctl.core.chip.description import Chip

_MOST_TRIALS = 24
_MOST_FITS = 5
_MOST_MISTAKES = 4
_STRONG = 12.0
"""A gain of evidence that chance gives to about one in ten thousand pairs of heaters."""
_PROGRESS = 1.1
"""A trial whose support is this many times its parent's is on the right way."""
_NEAR_MISS = 0.45
"""A first estimate that misses by more has something wrong still, and is not worth a fit."""
_ALIKE = 2.0
"""A ratio of held-out errors that is within their scatter."""
_SMALL_ERROR = 0.004
"""Held-out errors below this count as equal."""
_NO_CROSSTALK = 0.25
"""Of a heater's own phase. More than this on another segment is a wire, and no heat."""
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
        crosstalk = np.abs(fit.descent.estimate.crosstalk)
        # A long tail of heat adds up along every segment alike.
        crosstalk[fit.descent.estimate.design.basis.distances.own] = 0
        wired = crosstalk.max(axis=0) > _NO_CROSSTALK + 3 * np.quantile(crosstalk, 0.9, axis=0)
        odd = (model.dead | wired) & (np.ptp(fit.survey.drives, axis=0) > 0)
        given_up = 0 if model.basis == "powers" else get_args(Basis).index(model.basis)
        return cls(not model.held_out_error <= POOR_FIT_ERROR, given_up, int(odd.sum()))


@dataclass(frozen=True, eq=False)
class Finding:
    """An explanation under which the readings fit well."""

    explanation: Explanation
    model: ChipModel
    symptoms: Symptoms

    @property
    def unseen(self) -> Flags:
        """Heaters on ports whose phases the bench does not show. No reading tells which channel is whose."""
        model, circuit = self.model, self.model.circuit
        hidden = [circuit.input_segment] * (model.basis != "fields")
        hidden += [circuit.output_segment] * (not model.sees_phases)
        return np.isin(model.heaters.segments, hidden)


def find_mistakes(
    chip: Chip, fit: Fit, connectors: Sequence[Indices], checkpoint: Callable[[], None]
) -> list[Finding]:
    """The explanations that fit best, and alike; none if the fit has no symptom, or nothing cures it."""
    symptoms = Symptoms.of(fit)
    if not any(symptoms):
        return []
    search = _Search(chip, fit, symptoms, connectors, checkpoint)
    search.run(fit.survey)
    if not search.findings and fit.survey.has_fields and (symptoms.poor or symptoms.odd_heaters):
        # Fibres that do not hold their phase spoil every trial with fields.
        search.run(fit.survey.without_phases())
    return search.best_findings()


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
        self.findings: list[Finding] = []

    def run(self, survey: Survey) -> None:
        self._survey = survey
        self._tried: set[object] = set()
        self._fits = 0
        self._root = root = self._trial(())
        # Each with the support that it is ranked by, and the explanations that it has yet to propose.
        open_trials = [(root.score, self._proposals(root))]
        while open_trials and len(self._tried) < _MOST_TRIALS and self._fits < _MOST_FITS:
            rank, proposals = max(open_trials, key=lambda entry: entry[0])
            explanation = next(filter(self._is_new, proposals), None)
            if explanation is None:
                open_trials.remove((rank, proposals))
                continue
            trial = self._trial(explanation)
            if self._confirms(trial):
                self._try_rivals(trial)
                return
            if trial.score > rank + _STRONG or trial.miss < root.miss / _PROGRESS:
                open_trials.append((trial.score / _PROGRESS, self._proposals(trial)))

    def best_findings(self) -> list[Finding]:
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

    def _trial(self, explanation: Explanation) -> Trial:
        self._tried.add(self._identity(explanation))
        chip = chip_of(self._chip, explanation)
        if chip.cell not in self._designs:
            self._designs[chip.cell] = Design(chip)
        return Trial(self._designs[chip.cell], self._survey, explanation, self._checkpoint)

    def _heater_explanations(self, trial: Trial) -> list[tuple[float, Explanation]]:
        """Another mistake beside the trial's, or in place of one of them; by their gain over the trial."""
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

    def _proposals(self, trial: Trial) -> Iterator[Explanation]:
        """The likeliest first. A fit that is good needs no more than those with strong evidence."""
        explanation = trial.explanation
        made = {mistake.place or mistake.kind for mistake in explanation}
        sides = [side for side in _SIDES if side not in made]
        by_heaters = self._heater_explanations(trial)
        strong = [heaters for gain, heaters in by_heaters if gain > _STRONG]
        by_ports = [port_proposals(trial, side) if self._symptoms.poor else [] for side in sides]
        whole = [] if "cell" in made or not self._symptoms.poor else other_cells(self._chip)
        conjugate = [Mistake("conjugate")] if self._survey.has_fields and "conjugate" not in made else []

        def beside(mistakes: list[Mistake]) -> list[Explanation]:
            return [(*explanation, mistake) for mistake in mistakes]

        if self._symptoms.phases_given_up == 2 and trial.miss > _NEAR_MISS:
            yield from beside(conjugate)
        yield from strong[:1]
        yield from beside([mistake for mistakes in by_ports for mistake in mistakes[:1]])
        if trial.miss < _NEAR_MISS or not self._symptoms.poor:
            yield from beside([mistake for side in sides for mistake in twin_proposals(trial, side)])
        if not explanation:
            yield from beside(whole)
        yield from strong[1:3]
        if self._symptoms.poor:
            yield from [heaters for gain, heaters in by_heaters[:2] if gain > 0]
            yield from beside([mistake for mistakes in by_ports for mistake in mistakes[1:3]])
            yield from beside(whole + conjugate)
            yield from [heaters for gain, heaters in by_heaters[2:] if not explanation]

    def _confirms(self, trial: Trial) -> bool:
        """Whether the search may end. A mistake is named only if the fit is good with it, and better."""
        cures = trial.score > self._root.score + _STRONG or trial.miss < self._root.miss / _ALIKE
        unfinished = any(gain > _STRONG for gain, _ in self._heater_explanations(trial))
        if trial.miss > _NEAR_MISS or not cures or unfinished:
            return False
        self._fits += 1
        survey = rerouted(self._fit.survey, trial.routes)
        mended = fit_model(trial.design.chip, survey, self._checkpoint)
        symptoms = Symptoms.of(mended)
        if symptoms.poor or not symptoms < self._symptoms:
            return False
        self.findings.append(Finding(trial.explanation, mended.model, symptoms))
        return not any(twin_proposals(trial, side) for side in _SIDES) or not any(symptoms)

    def _try_rivals(self, found: Trial) -> None:
        """Explanations that could fit as well: with a mistake less, or with ports in place of their heaters."""
        explanation = found.explanation
        rivals = [tuple(one for one in explanation if one != dropped) for dropped in explanation]
        if len(explanation) == 1:
            twins = [mistake for side in _SIDES for mistake in twin_proposals(self._root, side)]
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
    def _shares_a_heater(ports: Mistake, heaters: Mistake, trial: Trial) -> bool:
        circuit = trial.design.circuit
        segments = circuit.input_segment if ports.place == "inputs" else circuit.output_segment
        moved = trial.design.heater_segments[list(heaters.members)] if heaters.place == "heaters" else []
        return bool(np.isin(segments[list(ports.members)], moved).any())
