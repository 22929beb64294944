"""The samples that a distribution can give: drawn at random, or all of them with their probabilities."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cache

import numpy as np
from scipy.special import digamma, entr, gammaln, polygamma

from llm_uq.arrays import Floats, Ints
from llm_uq.estimators.fingerprint import Fingerprint, distinct_fingerprints


@dataclass(frozen=True)
class Truth:
    """The mean and variance, given each outcome, of the quantity that is estimated."""

    mean: Floats | float
    variance: Floats | float = 0.0


@dataclass(frozen=True)
class Outcomes:
    """The samples that a distribution can give.

    Outcome i has the fingerprint fingerprints[place[i]] and the probability weights[i].
    """

    fingerprints: list[Fingerprint]
    place: Ints
    weights: Floats
    entropy: Truth
    missing_mass: Truth


def draw_outcomes(p: Floats, n: int, trials: int, random: np.random.Generator) -> Outcomes:
    counts = random.multinomial(n, p, size=trials)
    truths = Truth(float(entr(p).sum())), Truth((counts == 0) @ p)
    return Outcomes(*distinct_fingerprints(counts), np.full(trials, 1 / trials), *truths)


def _partitions(total: int, largest: int) -> Iterator[tuple[int, ...]]:
    if total == 0:
        yield ()
    for part in range(min(total, largest), 0, -1):
        yield from ((part, *rest) for rest in _partitions(total - part, part))


@cache
def _lattice(n: int) -> tuple[list[tuple[int, ...]], list[Ints]]:
    """Return the partitions of 0 to n in rising total, and for each count j where adding a j leads."""
    states = [parts for total in range(n + 1) for parts in _partitions(total, total)]
    index = {parts: place for place, parts in enumerate(states)}
    steps = [
        np.array([index[tuple(sorted((*parts, j), reverse=True))] for parts in states if sum(parts) + j <= n])
        for j in range(1, n + 1)
    ]
    return states, steps


def enumerate_outcomes(p: Floats, n: int) -> Outcomes:
    """Return every fingerprint, built label by label, with two moments of the mass left unseen."""
    states, steps = _lattice(n)
    moments = np.zeros((3, len(states)))
    moments[0, 0] = 1
    for share in p:
        w0, w1, w2 = moments
        after = np.array([w0, w1 + share * w0, w2 + 2 * share * w1 + share**2 * w0])
        for j, targets in enumerate(steps, start=1):
            after[:, targets] += moments[:, : len(targets)] * (share**j / math.factorial(j))
        moments = after
    whole = [place for place, parts in enumerate(states) if sum(parts) == n and moments[0, place] > 0]
    w0, w1, w2 = moments[:, whole]
    return Outcomes(
        [Fingerprint.of(states[place]) for place in whole],
        np.arange(len(whole)),
        w0 * float(math.factorial(n)),
        Truth(float(entr(p).sum())),
        Truth(w1 / w0, w2 / w0 - (w1 / w0) ** 2),
    )


def enumerate_dirichlet(a: float, size: int, n: int) -> Outcomes:
    """Return the limit of drawing a new distribution for every trial.

    Given a sample, p is Dirichlet(a + counts).
    """
    patterns = [parts for parts in _partitions(n, n) if len(parts) <= size]
    counts = np.array([parts + (0,) * (size - len(parts)) for parts in patterns])
    fingerprints = list(map(Fingerprint.of, patterns))
    alpha = a + counts
    total = size * a + n
    orders = [gammaln(size + 1) - gammaln(np.bincount(row) + 1).sum() for row in counts]
    log_weights = orders + (gammaln(alpha) - gammaln(a) - gammaln(counts + 1)).sum(axis=1)
    log_weights += gammaln(n + 1) + gammaln(size * a) - gammaln(total)
    # The first two moments of the entropy of a Dirichlet draw (Wolpert and Wolf 1995).
    mean = digamma(total + 1) - (alpha * digamma(alpha + 1)).sum(axis=1) / total
    single = alpha * (digamma(alpha + 1) - digamma(total + 2))
    tail = polygamma(1, total + 2)
    cross = single.sum(axis=1) ** 2 - (single**2).sum(axis=1) - tail * (total**2 - (alpha**2).sum(axis=1))
    own = (
        alpha
        * (alpha + 1)
        * ((digamma(alpha + 2) - digamma(total + 2)) ** 2 + polygamma(1, alpha + 2) - tail)
    )
    square = (cross + own.sum(axis=1)) / (total * (total + 1))
    unseen = (counts == 0).sum(axis=1) * a / total
    truths = Truth(mean, square - mean**2), Truth(unseen, unseen * (1 - unseen) / (total + 1))
    return Outcomes(fingerprints, np.arange(len(patterns)), np.exp(log_weights), *truths)
