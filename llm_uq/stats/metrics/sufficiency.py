"""Whether there are enough labels for a verdict, and for intervals that can be trusted.

An AUROC is only as sure as its rarer class is large. Rows of one question tend to go together, so a class is
counted in questions.
"""

from llm_uq.arrays import Floats

# With fewer of either class than this, no score is named and none is tested.
FEWEST_FOR_A_VERDICT = 10
# Intervals and tests take an estimate as normal, and its variance as known. That needs so many of each class,
FEWEST_FOR_INTERVALS = 30
# and so many questions behind the variance. Large groups, or an AUROC near 1, leave it to a few.
FEWEST_BEHIND_THE_VARIANCE = 15
_ENOUGH_HOWEVER_UNEVEN = 100


def effective_count(weights: Floats) -> float:
    """Return how many equal questions would give a mean as steady as these weights do (Kish 1965).

    The variance of a weighted mean is σ² Σw² / (Σw)², and that of a plain one σ² / n.
    """
    return round(float(weights.sum() ** 2 / (weights @ weights)), 6) if weights.any() else 0.0


def is_lopsided(weights: Floats) -> bool:
    """Say whether a few questions outweigh the rest by so much that a still larger one is probably missing.

    The variance is then too low just when it looks steady. Many hundreds of questions make up for that.
    """
    return effective_count(weights) < min(int((weights > 0).sum()) / 2, _ENOUGH_HOWEVER_UNEVEN)
