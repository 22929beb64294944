"""AUROC with DeLong's variance (DeLong, DeLong and Clarke-Pearson 1988), in O(n log n)."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.special import ndtr, ndtri

from llm_uq.arrays import Bools, Floats
from llm_uq.errors import UsageError
from llm_uq.stats.metrics.ranks import check_labels_and_scores, tally, tie_groups

Z_95 = float(ndtri(0.975))


@dataclass(frozen=True)
class Estimate:
    """An estimate is a value with its variance and 95% interval.

    Both are NaN if a class has a single member.
    """

    estimate: float
    variance: float
    ci: tuple[float, float]


@dataclass(frozen=True)
class Difference(Estimate):
    """An estimate of a difference, with the two-sided `p` for there being none."""

    p: float


def auroc(incorrect: Any, scores: Any) -> Estimate:
    """Return the chance that an incorrect answer scores above a correct one, a tie counting half.

    Args:
        incorrect: A label per answer; 1 or True is incorrect.
        scores: A score per answer; higher is less certain.

    Returns:
        Its `estimate`, DeLong's `variance`, and the 95% interval `ci`.

    Raises:
        UsageError: If a value is missing, or all answers are of one class.

    Examples:
        >>> llm_uq.stats.auroc([0, 0, 1, 1], [0.1, 0.4, 0.35, 0.8]).estimate
        0.75
    """
    wrong, right = placements(*check_labels_and_scores(incorrect, scores))
    return _summary(wrong, right, lowest=0.0)


def auroc_difference(incorrect: Any, scores: Any, baseline: Any) -> Difference:
    """Test whether two scores of the same answers differ in their AUROC, by DeLong's paired test.

    Args:
        incorrect: A label per answer; 1 or True is incorrect.
        scores: A score per answer; higher is less certain.
        baseline: Another score, whose AUROC is subtracted.

    Returns:
        The `estimate` of the difference, its `variance`, its 95% interval `ci`, and the two-sided `p`. If the
        variance is 0, `p` is 1 where there is no difference, and else NaN.

    Raises:
        UsageError: If a value is missing, or all answers are of one class.

    Examples:
        >>> llm_uq.stats.auroc_difference([0, 0, 1, 1], [1, 2, 3, 4], [1, 3, 2, 4]).estimate
        0.25
    """
    wrong, right = placements(*check_labels_and_scores(incorrect, scores))
    base_wrong, base_right = placements(*check_labels_and_scores(incorrect, baseline))
    found = _summary(wrong - base_wrong, right - base_right, lowest=-1.0)
    p = 1.0 if found.variance == found.estimate == 0 else math.nan
    if found.variance > 0:
        p = 2 * float(ndtr(-abs(found.estimate) / math.sqrt(found.variance)))
    return Difference(found.estimate, found.variance, found.ci, p)


def placements(incorrect: Bools, scores: Floats) -> tuple[Floats, Floats]:
    """Return, for each answer, the share of the other class that it is ranked rightly against."""
    if incorrect.all() or not incorrect.any():
        raise UsageError("AUROC needs both correct and incorrect answers, but these have one class only.")
    groups = tie_groups(scores)
    wrong, right = tally(incorrect, groups)
    right_below = (np.cumsum(right) - right / 2) / right.sum()
    wrong_above = (wrong.sum() - np.cumsum(wrong) + wrong / 2) / wrong.sum()
    return right_below[groups[incorrect]], wrong_above[groups[~incorrect]]


def _summary(wrong: Floats, right: Floats, lowest: float) -> Estimate:
    estimate = math.fsum(wrong.tolist()) / len(wrong)
    if min(len(wrong), len(right)) < 2:
        return Estimate(estimate, math.nan, (math.nan, math.nan))
    variance = float(wrong.var(ddof=1) / len(wrong) + right.var(ddof=1) / len(right))
    margin = Z_95 * math.sqrt(variance)
    return Estimate(estimate, variance, (max(lowest, estimate - margin), min(1.0, estimate + margin)))
