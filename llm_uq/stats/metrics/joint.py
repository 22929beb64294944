"""AUROCs over fixed models and sets, with all their questions as the evidence.

A score's figure is the mean of its cells' AUROCs, weighed by their numbers of questions. Its variance is
DeLong's, except that the terms of one question are added up before they are squared. That allows for
models that answer the same questions, and for repeats (Obuchowski 1997).
"""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import lru_cache
from itertools import combinations

import numpy as np
from scipy.special import ndtr, stdtr

from llm_uq.arrays import Bools, Floats, Ints
from llm_uq.stats.metrics.delong import Z_95, placements
from llm_uq.stats.metrics.sufficiency import (
    FEWEST_BEHIND_THE_VARIANCE,
    FEWEST_FOR_INTERVALS,
    effective_count,
    is_lopsided,
)

_DRAWS = 20_000
_NOISE = 1e-20


@dataclass(frozen=True)
class LabelledScores:
    """One cell's judged answers: a column per score, NaN where empty, and each row's question."""

    incorrect: Bools
    scores: Floats
    units: Ints


@dataclass(frozen=True)
class EstimateWithError:
    """An estimate and its standard error, which is NaN where the data cannot give one.

    `rarer` is the effective number of questions in the rarer class. If it `is_rough`, its interval misses
    much more often than it says.
    """

    estimate: float
    error: float
    rarer: float = 0
    is_rough: bool = True

    @property
    def ci(self) -> tuple[float, float]:
        return self.estimate - Z_95 * self.error, self.estimate + Z_95 * self.error

    @property
    def p(self) -> float:
        """Return the two-sided p for an effect of 0.

        On few questions the error is itself unsure: hence Student's t.
        """
        if self.estimate == 0:
            return 1.0
        z = -abs(self.estimate) / self.error
        return 2 * float(stdtr(self.rarer - 1, z) if self.rarer < FEWEST_FOR_INTERVALS else ndtr(z))


@dataclass(frozen=True)
class _Mean:
    """A mean AUROC, each question's part in its error, and the effective size of its rarer class."""

    area: float
    terms: Floats
    rarer: float
    is_lopsided: bool = False


class JointAurocs:
    def __init__(self, cells: Sequence[LabelledScores]) -> None:
        self._cells = cells
        distinct, places = np.unique(np.concatenate([cell.units for cell in cells]), return_inverse=True)
        self._units = np.split(places, np.cumsum([len(c.units) for c in cells])[:-1])
        self._count = len(distinct)
        present = ~np.isnan(np.concatenate([cell.scores for cell in cells]))
        # Scores that are empty for the same questions can share their work.
        seen: dict[bytes, int] = {}
        self._like = [seen.setdefault(column.tobytes(), score) for score, column in enumerate(present.T)]
        self._known: dict[tuple[int, frozenset[int]], _Mean] = {}

    def _mean(self, score: int, beside: int) -> _Mean:
        """Return the score's mean AUROC, on the questions that have both scores."""
        key = (score, frozenset({self._like[score], self._like[beside]}))
        if key not in self._known:
            self._known[key] = self._compute(score, beside)
        return self._known[key]

    def _compute(self, score: int, beside: int) -> _Mean:
        total, questions = 0.0, 0
        terms, weights = np.zeros(self._count), np.zeros((2, self._count))  # the weights have a row per class
        for cell, units in zip(self._cells, self._units, strict=True):
            kept = ~np.isnan(cell.scores[:, [score, beside]]).any(axis=1)
            incorrect = cell.incorrect[kept]
            size = int(kept.sum())
            if min(incorrect.sum(), size - incorrect.sum()) < 2:
                continue
            both = placements(incorrect, cell.scores[kept, score])
            area = math.fsum(both[0].tolist()) / len(both[0])
            for values, members, of_class in zip(both, (incorrect, ~incorrect), weights, strict=True):
                # The squares of these parts add up to size² var(values) / len(values): DeLong's variance.
                parts = size * (values - area) / math.sqrt(len(values) * (len(values) - 1))
                terms += np.bincount(units[kept][members], parts, self._count)
                of_class += np.bincount(units[kept][members], minlength=self._count) * size / len(values)
            total, questions = total + size * area, questions + size
        if not questions:
            return _Mean(math.nan, terms, 0)
        return _Mean(
            total / questions,
            terms / questions,
            min(map(effective_count, weights)),
            any(map(is_lopsided, weights)),
        )

    def auroc(self, score: int, beside: int | None = None) -> EstimateWithError:
        """Return the score's AUROC; with `beside`, on the questions that have that score too."""
        mean = self._mean(score, score if beside is None else beside)
        return _figure(mean.area, mean.terms, mean)

    def difference(self, score: int, other: int) -> EstimateWithError:
        """Return the paired difference of two scores' AUROCs, on the questions that have both."""
        first, second = self._mean(score, other), self._mean(other, score)
        return _figure(round(first.area - second.area, 14) + 0.0, first.terms - second.terms, first)

    def critical_z(self, level: float, scores: Iterable[int]) -> float:
        """Return the |z| that some pair of these scores exceeds with probability `level`, if all are equal.

        The scores are put in an order of their own, so that the simulated value depends on no other.
        """
        means = [self._mean(score, score) for score in scores]
        means.sort(key=lambda mean: (round(mean.area, 12), round(math.sqrt(mean.terms @ mean.terms), 12)))
        terms = np.array([mean.terms for mean in means])
        covariance = terms @ terms.T
        values, vectors = np.linalg.eigh(covariance)
        root = (vectors * np.sqrt(np.maximum(values, 0))) @ vectors.T
        draws = root @ _noise(len(terms))
        largest = np.zeros(_DRAWS)
        for a, b in combinations(range(len(terms)), 2):
            variance = covariance[a, a] + covariance[b, b] - 2 * covariance[a, b]
            if variance > 1e-9 * covariance[a, a]:
                np.maximum(largest, np.abs(draws[a] - draws[b]) / math.sqrt(variance), out=largest)
        return max(float(np.quantile(largest, 1 - level)), Z_95)


@lru_cache(maxsize=4)
def _noise(rows: int) -> Floats:
    return np.random.default_rng(0).standard_normal((rows, _DRAWS))


def auroc_by_question(incorrect: Bools, scores: Floats, units: Ints) -> EstimateWithError:
    """Return one score's AUROC. Its interval is DeLong's, unless questions repeat."""
    return JointAurocs([LabelledScores(incorrect, scores[:, None], units)]).auroc(0)


def _figure(estimate: float, terms: Floats, mean: _Mean) -> EstimateWithError:
    """Turn a mean AUROC into an estimate with its error.

    A variance of 0 comes from too few questions, and says nothing of the error.
    """
    variance = float(terms @ terms)
    rarer = mean.rarer
    is_rough = (
        mean.is_lopsided
        or rarer < FEWEST_FOR_INTERVALS
        or effective_count(terms**2) < FEWEST_BEHIND_THE_VARIANCE
    )
    return EstimateWithError(
        estimate, math.sqrt(variance) if variance > _NOISE else math.nan, rarer, is_rough
    )
