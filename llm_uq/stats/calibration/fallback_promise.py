"""Choose what to send on to a fallback so that the error among all answers given is bounded.

It is Learn then Test again. Every question now gets an answer, so each candidate is tested on all of them.
The strictest sends on every one.
"""

import sys
from dataclasses import dataclass

import numpy as np

from llm_uq.arrays import Bools, Floats
from llm_uq.stats.calibration.abstention import Candidates, Counts, split_pilot

# The threshold at which no first answer is kept.
SEND_ALL = -sys.float_info.max
# (share of first answers kept, share of the level) at each later start of the walk. Those find the bounds
# that the two models meet only together.
_LATER_STARTS = ((0.3, 0.1), (0.6, 0.1))


@dataclass(frozen=True)
class FallbackCandidates(Candidates):
    """The thresholds up to which a first answer is kept, and the share that each keeps."""

    kept: Floats

    @classmethod
    def of(cls, scores: Floats, incorrect: Bools, fallback_incorrect: Bools) -> "FallbackCandidates":
        """Test each threshold. An answer that is sent on whatever its score has an infinite one."""
        pilot, test = split_pilot(len(scores))
        thresholds = np.unique([SEND_ALL, *scores[np.isfinite(scores)]])
        kept, own_errors, spared_errors = (
            np.searchsorted(np.sort(scores[test][rows]), thresholds, side="right")
            for rows in (slice(None), incorrect[test], fallback_incorrect[test])
        )
        errors = own_errors + fallback_incorrect[test].sum() - spared_errors
        counts = Counts(len(test), np.full(len(thresholds), len(test)), errors)
        return cls(thresholds, counts, scores[pilot], kept / max(len(test), 1))

    def _levels_at_starts(self, max_error: float, confidence: float) -> Floats:
        shares, levels = np.array(_LATER_STARTS).T
        later = np.searchsorted(self.thresholds, np.quantile(self.pilot_scores, shares, method="higher"))
        starts = [0, *np.minimum(later, len(self.thresholds) - 1)]
        shares = np.bincount(starts, [1 - levels.sum(), *levels], len(self.thresholds))
        return np.asarray((1 - confidence) * shares, dtype=float)

    def share_accepted(self, place: int) -> float:
        return float(self.kept[place])
