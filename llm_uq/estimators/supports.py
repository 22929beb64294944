"""Estimators of how many labels exist. Results are real numbers, neither rounded nor clipped."""

import math
from collections.abc import Sequence
from functools import cache, lru_cache

import numpy as np
from numpy.polynomial import Chebyshev
from scipy.optimize import minimize
from scipy.special import gammaln
from threadpoolctl import ThreadpoolController

from llm_uq.arrays import Floats
from llm_uq.estimators.fingerprint import Fingerprint

_FIRST_RATES = 40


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
    return _inverse_floor_with_singletons(sample.n)


@lru_cache(maxsize=4096)
def _inverse_floor_with_singletons(n: int) -> float:
    low = 2
    high = n**2
    while high - low > 1 and n > 2:
        middle = (low + high) // 2
        low, high = (middle, high) if middle / math.log(middle) < n else (low, middle)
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
    return _linear(sample, [float(-q.deriv(j)(0) / q(0)) for j in range(1, degree + 1)])


def rwc(sample: Fingerprint) -> float:
    """Return the regularised weighted Chebyshev estimator (Chien and Milenkovic 2019), with Z = k."""
    return _weighted_chebyshev(sample, inverse_floor(sample))


def rwc_s(sample: Fingerprint, z: int | None = None) -> float:
    """Return RWC with Z = K, the variant for small samples, and SENECA's default. `z` stands in for K."""
    return _weighted_chebyshev(sample, z or sample.seen)


def _linear(sample: Fingerprint, coefficients: Sequence[float]) -> float:
    return sample.seen + sum(
        coefficients[j - 1] * f for j, f in sample.pairs[: len(coefficients)] if j <= len(coefficients)
    )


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
    b = np.zeros(degree)
    # Few rates bind. So solve for some, add those at which the error then peaks higher, and repeat.
    chosen = np.unique(np.geomspace(1, len(unseen), _FIRST_RATES).astype(int) - 1)
    with _thread_pools().limit(
        limits=1, user_api="blas"
    ):  # on so little work, threads only wait for each other
        while True:
            b = _lower_largest_error(b, seen[chosen], unseen[chosen], z)
            errors = np.pad(_errors(b, seen, unseen, z), 1)
            peaks = np.flatnonzero((errors[1:-1] >= errors[:-2]) & (errors[1:-1] >= errors[2:]))
            above = peaks[errors[peaks + 1] > errors[chosen + 1].max()]
            if not above.size:
                return tuple(b.tolist())
            chosen = np.union1d(chosen, np.clip(above[:, None] + np.arange(-2, 3), 0, len(unseen) - 1))


def _errors(b: Floats, seen: Floats, unseen: Floats, z: float) -> Floats:
    return np.asarray((unseen + seen @ b**2) / z + (seen @ b - unseen) ** 2)


def _lower_largest_error(start: Floats, seen: Floats, unseen: Floats, z: float) -> Floats:
    """Return the b that minimises the largest error at these rates."""
    scale = _errors(start, seen, unseen, z).max()
    # SLSQP begins by taking the curvature to be 1. In the units u, where b = start + axes @ u, it roughly is.
    curvature = 2 * (seen.T @ seen + np.diag(seen.sum(axis=0)) / z) / (len(unseen) * scale)
    axes = np.linalg.inv(np.linalg.cholesky(curvature)).T

    # The unknowns are x = (u, t): minimise t subject to E / scale <= t at every rate.
    def slack(x: Floats) -> Floats:
        return np.asarray(x[-1] - _errors(start + axes @ x[:-1], seen, unseen, z) / scale)

    def slack_gradient(x: Floats) -> Floats:
        b = start + axes @ x[:-1]
        gradient = np.ones((len(unseen), len(x)))
        gradient[:, :-1] = (-2 / scale * seen * (b / z + (seen @ b - unseen)[:, None])) @ axes
        return gradient

    only_t = np.append(np.zeros(len(start)), 1.0)
    found = minimize(
        lambda x: x[-1],
        only_t,
        jac=lambda _: only_t.copy(),
        method="SLSQP",
        constraints={"type": "ineq", "fun": slack, "jac": slack_gradient},
        options={"ftol": 1e-14, "maxiter": 500},
    )
    return np.asarray(start + axes @ found.x[:-1])
