"""Estimators of how many labels exist. Results are real numbers, neither rounded nor clipped."""

import math
from collections.abc import Iterable
from functools import cache, lru_cache

import numpy as np
from numpy.polynomial import Chebyshev
from scipy.optimize import minimize
from scipy.special import gammaln
from threadpoolctl import ThreadpoolController

from llm_uq.arrays import Floats
from llm_uq.estimators.fingerprint import Fingerprint


def observed(sample: Fingerprint) -> float:
    """Return K, the number of labels seen."""
    return float(sample.seen)


def chao1(sample: Fingerprint) -> float:
    """Return K + f_1^2 / (2 f_2) (Chao 1984); NaN without doubletons."""
    return sample.seen + sample.f(1) ** 2 / (2 * sample.f(2)) if sample.f(2) else math.nan


def chao1_bias_corrected(sample: Fingerprint) -> float:
    """Return K + f_1 (f_1 - 1) / (2 (f_2 + 1))."""
    return sample.seen + sample.f(1) * (sample.f(1) - 1) / (2 * (sample.f(2) + 1))


def inverse_floor(sample: Fingerprint) -> float:
    """Return k, such that every label is assumed to have probability 1 / k or more.

    With singletons it is the largest integer with k / ln k < n (2 where there is none), and without
    them (n / smallest count)^2.
    """
    if not sample.f(1):
        return (sample.n / sample.smallest) ** 2
    low = 2
    high = sample.n**2
    while high - low > 1 and sample.n > 2:
        middle = (low + high) // 2
        low, high = (middle, high) if middle / math.log(middle) < sample.n else (low, middle)
    return float(low)


def wu_yang(sample: Fingerprint) -> float:
    """Return K + sum b_j f_j with b_j = -Q^(j)(0) / Q(0) (Wu and Yang 2019).

    Q is the Chebyshev polynomial of degree floor(0.45 ln k) on [n / k, 0.5 ln k].
    """
    k = inverse_floor(sample)
    degree = int(0.45 * math.log(k))
    left = sample.n / k
    right = 0.5 * math.log(k)
    if degree == 0 or right <= left:
        return float(sample.seen)
    q = Chebyshev.basis(degree, domain=[left, right])
    return _linear(sample, (float(-q.deriv(j)(0) / q(0)) for j in range(1, degree + 1)))


def rwc(sample: Fingerprint) -> float:
    """Return the regularised weighted Chebyshev estimator (Chien and Milenkovic 2019), with Z = k."""
    return _weighted_chebyshev(sample, inverse_floor(sample))


def rwc_s(sample: Fingerprint, z: int | None = None) -> float:
    """Return RWC with Z = K, the variant for small samples, and SENECA's default. `z` stands in for K."""
    return _weighted_chebyshev(sample, z or sample.seen)


def _linear(sample: Fingerprint, coefficients: Iterable[float]) -> float:
    return sample.seen + sum(b * sample.f(j) for j, b in enumerate(coefficients, start=1))


def _weighted_chebyshev(sample: Fingerprint, z: float) -> float:
    k = inverse_floor(sample)
    if int(0.558 * math.log(k)) < sample.smallest:
        return float(sample.seen)
    return _linear(sample, rwc_coefficients(sample.n, k, z))


def poisson(counts: Floats, rates: Floats) -> Floats:
    """Return poisson probabilities, a row per count and a column per rate."""
    j = counts[:, None]
    probabilities: Floats = np.exp(j * np.log(rates) - rates - gammaln(j + 1))
    return probabilities


_thread_pools = cache(ThreadpoolController)


@lru_cache(maxsize=4096)
def rwc_coefficients(n: int, k: float, z: float) -> tuple[float, ...]:
    """Return the b that minimises the largest E(b, r) over 1,000 rates r from n / k to 6.5 L.

    E = (pi_0 + sum b_j^2 pi_j) / Z + (sum b_j pi_j - pi_0)^2, where pi_j is the Poisson probability of
    j at rate r and j runs to L = floor(0.558 ln k). Each E is strictly convex, so b is unique.
    """
    degree = int(0.558 * math.log(k))
    table = poisson(np.arange(degree + 1.0), np.linspace(n / k, 6.5 * degree, 1000))
    unseen = table[0]
    seen = table[1:].T
    scale = np.max(unseen / z + unseen**2)

    # The unknowns are x = (b, t): minimise t subject to E / scale <= t at every rate.
    def slack(x: Floats) -> Floats:
        b = x[:-1]
        room: Floats = x[-1] - ((unseen + seen @ b**2) / z + (seen @ b - unseen) ** 2) / scale
        return room

    def slack_gradient(x: Floats) -> Floats:
        b = x[:-1]
        by_b = -2 * seen * (b / z + (seen @ b - unseen)[:, None]) / scale
        return np.column_stack([by_b, np.ones(len(unseen))])

    x = only_t = np.append(np.zeros(degree), 1.0)
    with _thread_pools().limit(
        limits=1, user_api="blas"
    ):  # on so little work, threads only wait for each other
        for _ in range(3):  # a restart resets SLSQP's curvature estimate, which stalls it early
            x = minimize(
                lambda x: x[-1],
                x,
                jac=lambda _: only_t.copy(),
                method="SLSQP",
                constraints={"type": "ineq", "fun": slack, "jac": slack_gradient},
                options={"ftol": 1e-15, "maxiter": 500},
            ).x
    return tuple(x[:-1].tolist())
