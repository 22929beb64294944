"""Baseline estimators of the missing mass: the total probability of the labels not seen."""

import math

from llm_uq.estimators import supports
from llm_uq.estimators.fingerprint import Fingerprint


def good_turing(sample: Fingerprint) -> float:
    """Return f_1 / n (Good 1953)."""
    return sample.f(1) / sample.n


def lee_boehme(sample: Fingerprint) -> float:
    """Return sum (-1)^(j+1) f_j / C(n, j), the estimator of least bias (Lee and Boehme 2025). Not clipped."""
    n = sample.n
    mass = 0.0
    for j, f in sample.pairs:
        if min(j, n - j) <= 400:  # past that C(n, j) exceeds 1e239
            mass += (f if j % 2 else -f) / math.comb(n, j)
    return mass


def wu_yang(sample: Fingerprint) -> float:
    """Return 1 - K / S for the Wu-Yang support estimate S, clipped to [0, 1].

    S turns negative when doubletons far outnumber singletons; the clipped value is then 1.
    """
    support = supports.wu_yang(sample)
    return min(1.0, max(0.0, 1 - sample.seen / support)) if support else 0.0


def painsky(sample: Fingerprint) -> float:
    """Return (1 - 2.08 n^-0.7) f_1 / n + 4.1 n^-1.7 f_2, clipped to [0, 1] (Painsky 2023)."""
    n = sample.n
    mass = (1 - 2.08 * math.pow(n, -0.7)) * sample.f(1) / n + 4.1 * math.pow(n, -1.7) * sample.f(2)
    return min(1.0, max(0.0, mass))
