"""Choose what to accept so that the error among accepted answers is bounded: Learn then Test.

Each candidate rule is a hypothesis, "its error exceeds max_error", with a test that is exact.
Candidates are tested from strict to lenient, and each success passes its level on to the next. The
chance of certifying any bad rule is then at most 1 - confidence, however many are tried (Angelopoulos
et al. 2021; the fallback procedure of Wiens 2003). Where the walk starts must not depend on the data
that it tests, so a small pilot is set aside to choose that.
"""

import math
from dataclasses import dataclass, replace
from typing import Protocol

import numpy as np
from scipy.special import betainc

from llm_uq.arrays import Bools, Floats, Ints

# (share of questions accepted, share of the level) at each start. Later starts rescue a walk that
# fails early only because few questions were in it.
_STARTS = np.array([(0.1, 0.8), (0.3, 0.1), (0.6, 0.1)])
# A start accepts at least so many times the fewest that could pass.
_ROOM = 2.5
OPEN_PILOT = 8


def split_pilot(n: int, is_open: bool = False) -> tuple[Ints, Ints]:
    """Return the positions of the pilot and of the rest.

    The pilot is a twentieth. If more labels may follow, it is the first few, which then stay the same.
    """
    if is_open:
        return np.arange(min(n, OPEN_PILOT)), np.arange(OPEN_PILOT, n)
    order = np.random.default_rng(0).permutation(n)
    size = math.ceil(n / 20)
    return order[:size], order[size:]


class Tests(Protocol):
    """What the test questions show of each candidate."""

    @property
    def tested(self) -> float:
        """Return how many questions there are."""

    @property
    def accepted(self) -> Floats | Ints:
        """Return how many of them each candidate accepts."""

    def passes(self, max_error: float, levels: Floats) -> Bools:
        """Say for each candidate whether it passes.

        If its error exceeds max_error, the chance is at most its level.
        """

    def grown(self, factor: float) -> "Tests":
        """Return what so many times as many questions would probably show."""


@dataclass(frozen=True)
class Counts:
    """Counts tests candidates on answers that are independent, and each right or wrong."""

    tested: int
    accepted: Ints
    errors: Ints

    def passes(self, max_error: float, levels: Floats) -> Bools:
        right = self.accepted - self.errors
        # The chance of so few errors if each answer is wrong with chance max_error: the binomial's tail.
        p_values = np.where(right > 0, betainc(right, self.errors + 1, 1 - max_error), 1)
        return np.asarray(p_values <= levels)

    def grown(self, factor: float) -> "Counts":
        """Return what so many times as many questions would probably show.

        One imagined error is added to every candidate, since the best of many looks better than it is.
        """
        rates = np.minimum((self.errors + 1) / (self.accepted + 1), 1)
        accepted = np.floor(self.accepted * factor).astype(np.int64)
        errors = np.round(rates * accepted).astype(np.int64)
        return replace(self, tested=math.ceil(self.tested * factor), accepted=accepted, errors=errors)


def fewest_accepted(max_error: float, confidence: float) -> float:
    """Return how many accepted answers the bound needs at the least.

    Even with no error, fewer cannot pass: all of n are right with a chance of (1 - max_error)^n.
    """
    return math.log(1 - confidence) / math.log1p(-max_error)


@dataclass(frozen=True)
class Candidates:
    """Rising thresholds that reach the highest pilot score, and the tests of each."""

    thresholds: Floats
    tests: Tests
    pilot_scores: Floats

    def certify(self, max_error: float, confidence: float) -> float | None:
        """Return the most lenient threshold that keeps the promise, if any does."""
        fresh = self._levels_at_starts(max_error, confidence)
        best = None
        for start in np.flatnonzero(fresh):  # a walk that reaches a later start takes up its level too
            if fresh[start]:
                failed = np.flatnonzero(~self.tests.passes(max_error, np.cumsum(fresh))[start:])
                stop = start + failed[0] if len(failed) else len(fresh)
                best = stop - 1 if stop > start else best
                fresh[: stop + 1] = 0
        return None if best is None else float(self.thresholds[best])

    def _levels_at_starts(self, max_error: float, confidence: float) -> Floats:
        """Return the level that is put on each threshold.

        No walk starts where it would accept too few to pass.
        """
        least = min(1.0, _ROOM * fewest_accepted(max_error, confidence) / max(self.tests.tested, 1))
        scores = np.quantile(self.pilot_scores, np.clip(_STARTS[:, 0], least, 1), method="higher")
        starts = np.searchsorted(self.thresholds, scores)
        levels = (1 - confidence) * _STARTS[:, 1]
        return np.asarray(np.bincount(starts, levels, len(self.thresholds)), dtype=float)

    def lowest_supported(self, above: float, confidence: float) -> float | None:
        """Return the lowest max_error, in whole percent, that these data would certify."""
        bounds = (percent / 100 for percent in range(math.floor(100 * above) + 1, 100))
        return next((bound for bound in bounds if self.certify(bound, confidence) is not None), None)

    def trade_off(self, confidence: float) -> list[tuple[float, float]]:
        """List (bound, share accepted) from the lowest supported bound, in steps of 5%, up to all."""
        lowest = self.lowest_supported(0, confidence)
        rows = []
        for bound in [lowest, *(p / 100 for p in range(5, 100, 5) if p / 100 > lowest)] if lowest else ():
            if (threshold := self.certify(bound, confidence)) is not None:
                rows.append((bound, self.share_accepted(int(np.searchsorted(self.thresholds, threshold)))))
                if rows[-1][1] == self.share_accepted(-1):
                    break
        return rows

    def share_accepted(self, place: int) -> float:
        return float(self.tests.accepted[place] / max(self.tests.tested, 1))

    def growth_needed(self, max_error: float, confidence: float) -> float | None:
        """Estimate by what factor the questions must grow to certify the bound, at the same error rates.

        None if no number would do.
        """
        for factor in 2 ** np.arange(-10, 12.1, 0.25):
            if replace(self, tests=self.tests.grown(factor)).certify(max_error, confidence) is not None:
                return float(factor)
        return None
