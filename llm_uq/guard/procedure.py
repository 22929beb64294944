"""Fit a rule on the arrays of a replay, and check it on unseen questions."""

from dataclasses import dataclass, replace

import numpy as np

from llm_uq.arrays import Bools, Floats, Ints
from llm_uq.stats.calibration import fitting
from llm_uq.stats.calibration.abstention import Candidates
from llm_uq.stats.calibration.fallback_promise import FallbackCandidates
from llm_uq.stats.calibration.fitting import ScoreRule
from llm_uq.stats.calibration.part_promise import part_candidates
from llm_uq.stats.calibration.reliability import Reliability, reliability
from llm_uq.stats.learned.learning import Features, learn_from_half

_FOLDS = 5


@dataclass(frozen=True)
class CalibrationData:
    """The arrays that a rule is fitted on, with a row per distinct question.

    `eligible` is False where an answer is not accepted whatever its score.
    `values` holds a score per question, or for adaptive sampling a row of dissents beside its `supports`.
    With `units`, a row is a sentence, and they say which question each belongs to. Its share of that
    question is then in `weights`.
    """

    values: Floats | Bools
    incorrect: Bools
    eligible: Bools
    samples: int
    supports: Bools | None = None
    units: Ints | None = None
    weights: Floats | None = None
    # For the learned score, what it is learned from. `values` is then not read.
    features: Features | None = None
    # For a promise about all answers given, whether the fallback's is wrong.
    fallback_incorrect: Bools | None = None
    # Whether more labels may follow. The rows are then in the order in which they were drawn.
    is_open: bool = False

    def __getitem__(self, rows: Bools | Ints) -> "CalibrationData":
        per_row = {
            name: each[rows] for name, each in vars(self).items() if isinstance(each, np.ndarray | Features)
        }
        return replace(self, **per_row)  # type: ignore[arg-type]

    @property
    def questions(self) -> int:
        return len(self if self.units is None else np.unique(self.units))

    def __len__(self) -> int:
        return len(self.incorrect)

    def _fallback_candidates(self, fallback_incorrect: Bools) -> Candidates:
        scores, rows = np.full(len(self), np.inf), np.ones(len(self), bool)
        if self.features is None:
            scores[self.eligible] = self.values[self.eligible]
        else:  # half of the eligible rows fit the score, so only half of the others may certify it
            features = self.features[self.eligible]
            learned, rows[self.eligible] = learn_from_half(features, self.incorrect[self.eligible])
            scores[self.eligible] = learned(features)
            rows[~self.eligible] = np.random.default_rng(2).permutation((~self.eligible).sum()) % 2 == 0
        return FallbackCandidates.of(scores[rows], self.incorrect[rows], fallback_incorrect[rows])

    def candidates(self) -> Candidates:
        if self.fallback_incorrect is not None:
            return self._fallback_candidates(self.fallback_incorrect)
        kept = self[self.eligible]
        if kept.features is not None:
            return fitting.learned_candidates(kept.features, kept.incorrect, self.is_open)[0]
        if kept.units is not None and kept.weights is not None:
            return part_candidates(
                kept.values.astype(float), kept.incorrect, kept.units, kept.weights, self.is_open
            )
        if kept.supports is None:
            return fitting.fixed_candidates(kept.values.astype(float), kept.incorrect, self.is_open)
        return fitting.adaptive_candidates(
            kept.values.astype(bool), kept.incorrect, kept.supports, self.is_open
        )[0]

    def fit(self, max_error: float, confidence: float) -> ScoreRule:
        """Fit a rule on the eligible rows.

        Only eligible answers can be accepted, so the promise about them is the whole promise.
        """
        kept = self[self.eligible]
        bounds = (max_error, confidence)
        if kept.features is not None:
            fitted = fitting.fit_learned(kept.features, kept.incorrect, *bounds, self.is_open)
        elif kept.units is not None:
            fitted = fitting.fit_parts(
                kept.values.astype(float), kept.incorrect, kept.units, *bounds, kept.weights, self.is_open
            )
        elif kept.supports is None:
            fitted = fitting.fit_fixed(kept.values.astype(float), kept.incorrect, *bounds, self.is_open)
        else:
            fitted = fitting.fit_adaptive(
                kept.values.astype(bool), kept.incorrect, *bounds, kept.supports, self.is_open
            )
        if self.fallback_incorrect is not None:  # the risks stay, and the threshold is another
            candidates = self.candidates()
            threshold = candidates.certify(*bounds)
            supported = candidates.lowest_supported(0, confidence) if threshold is None else max_error
            fitted = replace(fitted, threshold=threshold, supported_error=supported, fallback=True)
        return replace(fitted, questions=self.questions)

    def decisions(self, fitted: ScoreRule) -> tuple[Floats, Bools, Ints]:
        """Return the risk (NaN where not eligible), the decision and the samples used, for each question."""
        values = fitted.learned(self.features) if fitted.learned and self.features else self.values
        if self.supports is None:
            values = np.where(self.eligible, values, 0)
        risks, accepted, drawn = fitting.apply_rule(fitted, values, self.supports, self.samples)
        return np.where(self.eligible, risks, np.nan), accepted & self.eligible, drawn


@dataclass(frozen=True)
class HeldOut:
    """How the procedure does on unseen questions. `samples` is the mean number drawn."""

    reliability: Reliability
    constant_brier: float
    base_rate: float
    answered: float
    error: float | None
    samples: float


def cross_validate(recorded: CalibrationData, max_error: float, confidence: float) -> HeldOut:
    """Decide on each fifth of the questions with a calibration made on the other four."""
    size = len(recorded)
    incorrect = recorded.incorrect
    eligible = recorded.eligible
    risks, accepted, drawn = np.empty(size), np.empty(size, bool), np.empty(size)
    fold = np.empty(size, int)
    order = np.random.default_rng(1).permutation(size)
    fold[order[np.argsort(eligible[order], kind="stable")]] = np.arange(size) % _FOLDS
    if recorded.units is not None:  # they are digests, so their order is random
        fold = np.unique(recorded.units, return_inverse=True)[1] % _FOLDS
    for unseen in (fold == number for number in range(_FOLDS)):
        fitted = recorded[~unseen].fit(max_error, confidence)
        risks[unseen], accepted[unseen], drawn[unseen] = recorded[unseen].decisions(fitted)
    weights = np.ones(size) if recorded.weights is None else recorded.weights
    error = float(np.average(incorrect, weights=weights * accepted)) if accepted.any() else None
    if recorded.fallback_incorrect is not None:
        error = float(np.where(accepted, incorrect, recorded.fallback_incorrect).mean())
    return HeldOut(
        reliability=reliability(risks[eligible], incorrect[eligible]),
        constant_brier=float(incorrect[eligible].var()),
        base_rate=float(np.average(incorrect, weights=weights)),
        answered=float(np.average(accepted, weights=weights)),
        error=error,
        samples=float(drawn.mean()),
    )
