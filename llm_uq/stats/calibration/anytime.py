"""Learn then Test for labels that keep coming: the promise holds whenever one stops, however often one looks.

Each candidate is tested by betting against "its error exceeds max_error". A bet with the ratio r multiplies
the wealth by r at a wrong answer, and by (1 - r max_error) / (1 - max_error) at a right one. If the error
does exceed max_error, no bet is expected to gain, and neither is the mean of nine of them. By Ville's
inequality that mean ever reaches 1 / level with a chance of at most `level` (Waudby-Smith and Ramdas 2024).

For that to hold of the whole walk, nothing else may change as labels are added. So the pilot is the first few
labels, and the walk's starts depend on nothing but their scores.
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import logsumexp

from llm_uq.arrays import Bools, Floats
from llm_uq.stats.calibration.abstention import Candidates, Counts

# Each bet is on an error rate of so many times the bound.
_RATIOS = np.linspace(0.15, 0.8, 9)[:, None]
# (share of the pilot accepted, share of the level) at each start.
_STARTS = np.array([(0, 0.15), (0.14, 0.25), (0.28, 0.3), (0.55, 0.3)])


def _has_won(log_wealths: Floats, levels: Floats) -> Bools:
    """Say for each column whether the mean of its bets' wealths has reached 1 / level."""
    with np.errstate(divide="ignore"):
        return np.asarray(logsumexp(log_wealths, axis=0) - np.log(len(_RATIOS)) >= -np.log(levels))


class OpenCounts(Counts):
    """These counts are of answers that are each right or wrong, and to which more may be added."""

    def passes(self, max_error: float, levels: Floats) -> Bools:
        gains = np.log((1 - _RATIOS * max_error) / (1 - max_error))
        return _has_won(self.errors * np.log(_RATIOS) + (self.accepted - self.errors) * gains, levels)


def is_ever_shown_negative(values: Floats, largest: float, levels: Floats, copies: float = 1) -> Bools:
    """Do as `betting.is_shown_negative`, with stakes that do not count on the number of observations."""
    stakes = (1 - _RATIOS[:, 0]) / largest
    return _has_won(np.array([copies * np.log1p(-stake * values).sum(axis=0) for stake in stakes]), levels)


@dataclass(frozen=True)
class OpenCandidates(Candidates):
    """These candidates' walk starts in the same places however many labels there are.

    It may spend the share `budget` of the level.
    """

    budget: float = 1

    def _levels_at_starts(self, max_error: float, confidence: float) -> Floats:
        scores = np.quantile(self.pilot_scores, _STARTS[:, 0], method="higher")
        starts = np.searchsorted(self.thresholds, scores)
        levels = self.budget * (1 - confidence) * _STARTS[:, 1]
        return np.asarray(np.bincount(starts, levels, len(self.thresholds)), float)
