"""Tell whether an LLM judge's verdicts depend on whether the answers are right. It sends no request.

The standard is an answer's own label where it has one, and else `match`. A judge fails only if there is
evidence against it: enough answers of both classes, on which it says "correct" about as often.
"""

import math
from collections import Counter
from dataclasses import dataclass, field

from llm_uq.judging.judges import judge_by_match
from llm_uq.kinds.answer_parser import Case

_FEWEST_OF_A_CLASS = 10
# A judge fails if, with 95% confidence, it calls right answers correct less than so much more often.
_LEAST_GAP = 0.25
_Z = 1.645
# `match` misses paraphrases, so a good judge of a good model calls most of its wrong answers correct. That
# judge passes if its few verdicts of "incorrect" clearly fall among them: by these odds, and this gap.
_CLEAR_ODDS, _CLEAR_GAP = 3, 0.05


@dataclass
class JudgeAudit:
    """One judge's verdicts, counted by (whether the standard says right, whether the judge does)."""

    counts: Counter[tuple[bool, bool]] = field(default_factory=Counter)
    rests_on_match: bool = False

    def add(self, case: Case, verdict: bool) -> None:
        is_right = judge_by_match(case).correct if case.label is None else case.label
        if is_right is not None:
            self.counts[is_right, verdict] += 1
            self.rests_on_match |= case.label is None

    def _size(self, is_right: bool) -> int:
        return self.counts[is_right, True] + self.counts[is_right, False]

    @property
    def fails(self) -> bool:
        right, wrong = self._size(True), self._size(False)
        if min(right, wrong) < _FEWEST_OF_A_CLASS:
            return False
        on_right, on_wrong = self.counts[True, True] / right, self.counts[False, True] / wrong
        # Newcombe's (1998) upper limit of a difference of two shares, from their Wilson limits.
        margins = _wilson(on_right, right, _Z) - on_right, on_wrong - _wilson(on_wrong, wrong, -_Z)
        if on_right - on_wrong + math.hypot(*margins) >= _LEAST_GAP:
            return False
        return not (self.rests_on_match and on_right - on_wrong >= _CLEAR_GAP and self._clearly_depends())

    def _clearly_depends(self) -> bool:
        from scipy.stats import fisher_exact

        counts = [[self.counts[is_right, verdict] for verdict in (True, False)] for is_right in (True, False)]
        test = fisher_exact(counts, alternative="greater")
        return bool(test.statistic >= _CLEAR_ODDS and test.pvalue < 0.05)

    def describe(self) -> str:
        """Give the counts in words."""
        standard = (
            "'match', which looks for the reference in the answer" if self.rests_on_match else "your labels"
        )
        return (
            f"it called {self.counts[True, True]:,} of {self._size(True):,} right answers correct, and also "
            f"{self.counts[False, True]:,} of {self._size(False):,} wrong ones (going by {standard})"
        )


def _wilson(share: float, size: int, z: float) -> float:
    """Give a limit of Wilson's interval for a share: the upper for a positive z, and else the lower."""
    spread = z * math.sqrt(share * (1 - share) / size + z**2 / (4 * size**2))
    return (share + z**2 / (2 * size) + spread) / (1 + z**2 / size)
