"""Fit a map from a score to a risk, and find the threshold that keeps a bound on errors."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any, Literal

import numpy as np

from llm_uq.arrays import Bools, Floats, Ints
from llm_uq.errors import UsageError
from llm_uq.stats.calibration.abstention import OPEN_PILOT, Candidates, Counts, fewest_accepted, split_pilot
from llm_uq.stats.calibration.adaptive import Prior, StoppingRule, stopping_rule
from llm_uq.stats.calibration.anytime import OpenCandidates, OpenCounts
from llm_uq.stats.calibration.part_promise import part_candidates, part_weights
from llm_uq.stats.calibration.reliability import fit_risk_curve, fit_smooth_risk_curve
from llm_uq.stats.learned.learning import Features, Learned, learn_from_half, learn_without
from llm_uq.stats.metrics.ranks import as_scores

Unit = Literal["answer", "sentence", "field"]
_MOST_ADAPTIVE = 100
_FIRST_FIT = 50


@dataclass(frozen=True)
class Adaptive:
    prior: Prior
    rule: StoppingRule


@dataclass(frozen=True)
class ScoreRule:
    """A fitted map from a score to a risk, with the threshold up to which a bound on errors was shown.

    `Calibration` describes the attributes.
    """

    max_error: float
    confidence: float
    questions: int
    threshold: float | None
    supported_error: float | None
    curve: list[tuple[float, float]] = field(repr=False)
    score: str | None = None
    adaptive: Adaptive | None = field(default=None, repr=False)
    unit: Unit = field(default="answer", repr=False)
    learned: Learned | None = field(default=None, repr=False)
    fallback: bool = field(default=False, repr=False)

    def probability(self, scores: Any) -> Floats:
        """Return the chance that each answer is incorrect.

        Args:
            scores: A score per answer; or a table, if it was fitted on one.

        Returns:
            An array of chances. The class has an example.

        Raises:
            UsageError: If a score is missing.
        """
        return np.asarray(np.interp(self._values(scores), *np.array(self.curve).T))

    def _values(self, scores: Any) -> Floats:
        if self.learned is None or not (isinstance(scores, Features) or is_table(scores)):
            return as_scores(scores)
        table = scores if isinstance(scores, Features) else Features.of_table(scores)
        if (self.learned.words and table.words is None) or (self.learned.probe and table.states is None):
            read = "the wording" if self.learned.words else "hidden states"
            raise UsageError(f"This calibration also reads {read}. Use it through Scorer(calibration=...).")
        if lacking := self.learned.lacking(table):
            raise UsageError(
                f"The table lacks values of {', '.join(lacking)}, which the fit never saw missing."
            )
        return self.learned(table)

    def accepts(self, scores: Any) -> Bools:
        """Return True to answer and False to abstain, for each of the `scores`.

        It raises as `probability` does.
        """
        if self.adaptive:
            raise UsageError(
                "An adaptive calibration decides from the samples in their order, not from a final score. "
                "Use it through Scorer(calibration=...), or calibrate without --adaptive."
            )
        return np.asarray(self._values(scores) <= (-np.inf if self.threshold is None else self.threshold))


def is_table(scores: Any) -> bool:
    first = scores[0] if isinstance(scores, list | tuple) and scores else 0
    return isinstance(scores, Mapping) or getattr(scores, "ndim", 1 + np.ndim(first)) == 2


def shortfall(rule: ScoreRule) -> str:
    """Say why nothing is accepted, and what would work."""
    reach = rule.supported_error
    if rule.fallback:
        return (
            f"On these {rule.questions:,} questions, even the fallback cannot be shown to meet a "
            f"bound of {100 * rule.max_error:g}%, so every question is sent on and nothing is "
            f"promised. The best that can be had is {f'--max-error {reach}' if reach else 'no bound at all'}."
        )
    fewest = math.ceil(fewest_accepted(rule.max_error, rule.confidence))
    cure = "More questions, a better score or a better model would lower that."
    if rule.questions <= fewest * (2 if rule.learned else 1):
        cure = "No score could do much better on so few: label more questions."
    return (
        f"These {rule.questions:,} questions cannot support an error of at most "
        f"{100 * rule.max_error:g}% with {100 * rule.confidence:g}% confidence, so every "
        f"{rule.unit} is declined. They support "
        f"{f'a max_error of {reach}' if reach else 'no bound at all'}. {cure}"
    )


def _candidates(thresholds: Floats, pilot_scores: Floats, is_open: bool, *counts: Any) -> Candidates:
    if is_open:
        return OpenCandidates(thresholds, OpenCounts(*counts), pilot_scores)
    return Candidates(thresholds, Counts(*counts), pilot_scores)


def fixed_candidates(scores: Floats, incorrect: Bools, is_open: bool = False) -> Candidates:
    """Test each threshold. If the labels' number `is_open`, they must be in the order of their drawing."""
    pilot, test = split_pilot(len(scores), is_open)
    thresholds = np.unique(scores)
    accepted, errors = (
        np.searchsorted(np.sort(part), thresholds, side="right")
        for part in (scores[test], scores[test][incorrect[test]])
    )
    return _candidates(thresholds, scores[pilot], is_open, len(test), accepted, errors)


def fit_fixed(
    scores: Floats, incorrect: Bools, max_error: float, confidence: float, is_open: bool = False
) -> ScoreRule:
    _check(len(scores), max_error, confidence)
    curve = fit_risk_curve(scores, incorrect)
    return _certify(fixed_candidates(scores, incorrect, is_open), max_error, confidence, curve)


def learned_candidates(
    features: Features, incorrect: Bools, is_open: bool
) -> tuple[Candidates, Learned, Bools]:
    """Learn a score on some questions, and test it on the others, which are marked.

    If the labels' number `is_open`, the score is learned from the first 50, 150, 450 and so on: the most that
    leave as many to test. Each of those scores gets half of the level that the one before had.
    """
    if not is_open:
        learned, unseen = learn_from_half(features, incorrect)
        return fixed_candidates(learned(features[unseen]), incorrect[unseen]), learned, unseen
    if len(features) <= _FIRST_FIT + OPEN_PILOT:
        raise UsageError("A learned score needs some hundreds of labels. Label more, or leave out --score.")
    stage = int(math.log(max(len(features) / (2 * _FIRST_FIT), 1), 3) + 1e-9)
    unseen = np.arange(len(features)) >= _FIRST_FIT * 3**stage
    learned = learn_without(features, incorrect, unseen)
    found = fixed_candidates(learned(features[unseen]), incorrect[unseen], is_open)
    return (
        OpenCandidates(found.thresholds, found.tests, found.pilot_scores, 0.5 ** (stage + 1)),
        learned,
        unseen,
    )


def fit_learned(
    features: Features, incorrect: Bools, max_error: float, confidence: float, is_open: bool = False
) -> ScoreRule:
    """Learn a score on half of the questions, and certify it on the rest.

    The questions that fit the score do not certify it.
    """
    _check(len(features), max_error, confidence)
    candidates, learned, unseen = learned_candidates(features, incorrect, is_open)
    curve = fit_smooth_risk_curve(learned(features[unseen]), incorrect[unseen])
    fitted = _certify(candidates, max_error, confidence, curve)
    return replace(fitted, questions=len(features), score="learned", learned=learned)


def fit_parts(
    scores: Floats,
    incorrect: Bools,
    units: Ints,
    max_error: float,
    confidence: float,
    weights: Floats | None = None,
    is_open: bool = False,
) -> ScoreRule:
    """Fit a calibration that decides on each sentence or field.

    `units` say which question each sentence belongs to. Without `weights`, a question has one answer.
    """
    questions = len(np.unique(units))
    _check(questions, max_error, confidence)
    weights = part_weights(units, units) if weights is None else weights
    candidates = part_candidates(scores, incorrect, units, weights, is_open)
    fitted = _certify(candidates, max_error, confidence, fit_risk_curve(scores, incorrect))
    return replace(fitted, questions=questions, unit="sentence")


def adaptive_candidates(
    dissents: Bools, incorrect: Bools, supports: Bools | None, is_open: bool = False
) -> tuple[Candidates, Prior, list[StoppingRule]]:
    """Replay each stopping rule on the recorded samples (a row per question)."""
    n = dissents.shape[1]
    if n > _MOST_ADAPTIVE:
        raise UsageError(f"Adaptive sampling takes up to {_MOST_ADAPTIVE} samples per question, not {n}.")
    pilot, test = split_pilot(len(dissents), is_open)
    prior = Prior.fit(dissents[pilot])
    rules = [stopping_rule(prior, n, allowed) for allowed in range(n + 1)]
    accepts = np.array([rule.replay(dissents, supports)[0][test] for rule in rules])
    errors = (accepts & incorrect[test]).sum(axis=1)
    shares = dissents[pilot].sum(axis=1) / n
    counts = len(test), accepts.sum(axis=1), errors
    return _candidates(np.arange(n + 1) / n, shares, is_open, *counts), prior, rules


def fit_adaptive(
    dissents: Bools,
    incorrect: Bools,
    max_error: float,
    confidence: float,
    supports: Bools | None = None,
    is_open: bool = False,
) -> ScoreRule:
    """Certify a stopping rule. With `supports`, an answer also needs a supporter among the samples drawn."""
    _check(len(dissents), max_error, confidence)
    n = dissents.shape[1]
    candidates, prior, rules = adaptive_candidates(dissents, incorrect, supports, is_open)
    fitted = _certify(candidates, max_error, confidence, [])
    rule = stopping_rule(prior, n, -1) if fitted.threshold is None else rules[round(fitted.threshold * n)]
    _, drawn, dissenters = rule.replay(dissents, supports)
    curve = fit_risk_curve(prior.forecast(drawn, dissenters, n), incorrect)
    return replace(fitted, curve=curve, score="dissent", adaptive=Adaptive(prior, rule))


def apply_rule(
    rule: ScoreRule, values: Floats | Bools, supports: Bools | None = None, samples: int = 0
) -> tuple[Floats, Bools, Ints]:
    """Give each answer's risk, whether it is within the threshold, and the samples used.

    `values` has a score per answer, from so many `samples`. For adaptive sampling it has a row of dissents,
    beside its `supports`.
    """
    if rule.adaptive is None:
        return rule.probability(values), rule.accepts(values), np.full(len(values), samples)
    accepted, drawn, dissenters = rule.adaptive.rule.replay(values.astype(bool), supports)
    forecast = rule.adaptive.prior.forecast(drawn, dissenters, values.shape[1])
    return rule.probability(forecast), accepted, drawn


def _check(questions: int, max_error: float, confidence: float) -> None:
    for name, value in (("max_error", max_error), ("confidence", confidence)):
        if not 0 < value < 1:
            raise UsageError(f"{name} is {value}, but must be a share between 0 and 1, such as 0.2 for 20%.")
    if questions < 2:
        raise UsageError(f"Calibration needs judged questions, several hundred at best; it got {questions}.")


def _certify(
    candidates: Candidates, max_error: float, confidence: float, curve: list[tuple[float, float]]
) -> ScoreRule:
    threshold = candidates.certify(max_error, confidence)
    supported = candidates.lowest_supported(max_error, confidence) if threshold is None else max_error
    questions = round(candidates.tests.tested) + len(candidates.pilot_scores)
    return ScoreRule(max_error, confidence, questions, threshold, supported, curve)
