"""Closed-form entropy estimators, in nats.

Throughout, c is a label's count, n the sample size, p = c / n, K the number of labels seen, f_j the
number seen j times, and psi the digamma function.
"""

import math

import numpy as np
from scipy.special import digamma

from llm_uq.estimators.fingerprint import Fingerprint


def plugin(sample: Fingerprint) -> float:
    """Return H = -sum p ln p."""
    return math.fsum(f * j / sample.n * math.log(sample.n / j) for j, f in sample.pairs)


def grassberger(sample: Fingerprint) -> float:
    """Return H = sum p [ln n - psi(c) - (-1)^c / (c + 1)] (Grassberger 1988). It can be negative."""
    c, n = sample.counts, sample.n
    sign = 1 - 2 * (c % 2)
    return sample.total(c / n * (math.log(n) - digamma(c) - sign / (c + 1)))


def james_stein(sample: Fingerprint) -> float:
    """Return the entropy of p shrunk towards uniform on the labels seen (Hausser and Strimmer 2009).

    The weight of the uniform is min(1, (1 - sum p^2) / ((n - 1) sum (p - 1/K)^2)).
    """
    p, uniform = sample.counts / sample.n, 1 / sample.seen
    spread = (sample.n - 1) * sample.total((p - uniform) ** 2)
    weight = min(1.0, (1 - sample.total(p**2)) / spread) if spread > 0 else 1.0
    q = weight * uniform + (1 - weight) * p
    return sample.total(q * np.log(1 / q))


def bonachela(sample: Fingerprint) -> float:
    """Return H = sum (c + 1) [psi(n + 3) - psi(c + 2)] / (n + 2) (Bonachela, Hinrichsen and Munoz 2008)."""
    c, n = sample.counts, sample.n
    return sample.total((c + 1) * (digamma(n + 3) - digamma(c + 2))) / (n + 2)


def coverage_adjusted(sample: Fingerprint, missing: float) -> float:
    """Return H = sum -q ln q / (1 - (1 - q)^n), with q = (1 - m) p for a missing mass m."""
    n = sample.n
    entropy = 0.0
    for count, labels in sample.pairs:
        q = (1 - missing) * count / n
        if q < 1:
            entropy += labels * q * math.log(q) / math.expm1(n * math.log1p(-q))
    return entropy


def chao_shen(sample: Fingerprint) -> float:
    """Return the coverage-adjusted entropy at m = min(f_1, n - 1) / n (Chao and Shen 2003)."""
    return coverage_adjusted(sample, min(sample.f(1), sample.n - 1) / sample.n)


def chao_wang_jost(sample: Fingerprint) -> float:
    """Return H = sum p [psi(n) - psi(c)] + (f_1 / n) sum_{j>=1} (1 - A)^j / (n - 1 + j) (Chao et al. 2013).

    A = 2 f_2 / ((n - 1) f_1 + 2 f_2), or 2 / ((n - 1)(f_1 - 1) + 2) without doubletons.
    """
    c = sample.counts
    n = sample.n
    f1 = sample.f(1)
    f2 = sample.f(2)
    seen_part = sample.total(c / n * (digamma(n) - digamma(c)))
    if f1 == 0:
        return seen_part
    a = 2 * f2 / ((n - 1) * f1 + 2 * f2) if f2 else 2 / ((n - 1) * (f1 - 1) + 2)
    return seen_part if a == 1 else seen_part + f1 / n * _tail(n, a)


def _tail(n: int, a: float) -> float:
    """Return sum_{j>=1} (1 - a)^j / (n - 1 + j), as the integral of (1 - a) e^(-nt) / (1 - (1 - a) e^(-t)).

    The published closed form cancels catastrophically for large n a, and the series needs 40 / a
    terms. In s = ln(n t) the integrand is smooth and dies off fast on both sides, so the trapezoid
    rule reaches rounding error with a few hundred points at any n.
    """
    step = 0.125
    t = np.exp(np.arange(min(math.log(n * a), 0) - 40, 4, step)) / n
    return float(step * np.sum((1 - a) * t * np.exp(-n * t) / -np.expm1(math.log1p(-a) - t)))
