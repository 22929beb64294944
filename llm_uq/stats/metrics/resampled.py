"""The difference between two mean AUROCs whose labels may differ, by resampling the questions."""

from collections.abc import Sequence

import numpy as np
from scipy import sparse

from llm_uq.arrays import Floats, Ints
from llm_uq.stats.metrics.bootstrap import resample_weights
from llm_uq.stats.metrics.joint import EstimateWithError, JointAurocs, LabelledScores
from llm_uq.stats.metrics.ranks import tie_groups

_RESAMPLES = 1_000
_VALUES_AT_ONCE = 2_000_000


def resampled_difference(
    ours: Sequence[LabelledScores], theirs: Sequence[LabelledScores], seed: int
) -> EstimateWithError:
    """Subtract the mean AUROC of `theirs` from that of `ours`, each by its first score.

    The two have the same questions in each cell. A question is drawn with all its rows, on both sides.
    """
    first, second = (JointAurocs(side).auroc(0) for side in (ours, theirs))
    distinct = np.unique(np.concatenate([cell.units for cell in ours]))
    sides = [[_Tally(cell, distinct) for cell in side] for side in (ours, theirs)]
    sizes = [len(cell.units) for cell in ours]
    random = np.random.default_rng(seed)
    at_once = max(1, min(_RESAMPLES, _VALUES_AT_ONCE // len(distinct)))
    drawn = []
    for _ in range(0, _RESAMPLES, at_once):
        weights = resample_weights(len(distinct), at_once, random)
        a, b = (np.average([cell.aurocs(weights) for cell in side], axis=0, weights=sizes) for side in sides)
        drawn.append(a - b)
    differences = np.concatenate(drawn)
    differences = differences[np.isfinite(differences)]  # a resample with one class has no AUROC
    error = float(differences.std(ddof=1)) if len(differences) > _RESAMPLES / 2 else np.nan
    return EstimateWithError(
        round(first.estimate - second.estimate, 14) + 0.0,
        error if error > 1e-10 else np.nan,
        min(first.rarer, second.rarer),
        first.is_rough or second.is_rough,
    )


class _Tally:
    """Tally counts each question's wrong and right answers at each value of a score."""

    def __init__(self, cell: LabelledScores, distinct: Ints) -> None:
        groups = tie_groups(cell.scores[:, 0])
        self._size = int(groups.max()) + 1
        places = (np.searchsorted(distinct, cell.units), groups + self._size * ~cell.incorrect)
        self._counts = sparse.csr_array((np.ones(len(groups)), places), shape=(len(distinct), 2 * self._size))

    def aurocs(self, weights: Floats) -> Floats:
        """Give an AUROC for each row of weights of the questions."""
        both = weights @ self._counts
        wrong, right = both[:, : self._size], both[:, self._size :]
        with np.errstate(invalid="ignore"):
            ranked = (wrong * (right.cumsum(axis=1) - right / 2)).sum(axis=1)
            return np.asarray(ranked / (wrong.sum(axis=1) * right.sum(axis=1)))
