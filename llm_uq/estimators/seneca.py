"""SENECA (McCabe and Huang 2026): coverage-adjusted entropy at a self-consistent missing mass."""

import math
from functools import lru_cache

import numpy as np
from scipy.optimize import brentq

from llm_uq.estimators.entropies import coverage_adjusted
from llm_uq.estimators.fingerprint import Fingerprint

_SCAN = np.concatenate([np.geomspace(1e-12, 1e-2, 60, endpoint=False), np.linspace(1e-2, 1, 400)]).tolist()


def _excess(missing: float, sample: Fingerprint, unseen: float) -> float:
    """Return mu(m) - m, arranged so that nothing cancels near m = 0."""
    n = sample.n
    total = missing * (math.expm1(n * math.log1p(-missing / unseen)) if missing < unseen else -1.0)
    for count, labels in sample.pairs:
        q = (1 - missing) * count / n
        if q < 1:
            total += labels * q * math.exp(n * math.log1p(-q))
    return total


def expected_missing_mass(sample: Fingerprint, missing: float, unseen: float) -> float:
    """Return mu(m) = sum q (1 - q)^n + m (1 - m / v)^n, with q = (1 - m) p and v = max(unseen labels, 1)."""
    return missing + _excess(missing, sample, max(unseen, 1.0))


def self_consistent(sample: Fingerprint, support: float) -> float:
    """Return the smallest m with mu(m) = m, where support - K labels are taken to be unseen.

    The paper iterates from a starting value, which never ends for one label and can fail for two.
    Since mu(0) > 0 and mu(1) < 1, a bracketing search always succeeds.
    """
    if math.isnan(support):
        return math.nan
    return _root(sample, max(support - sample.seen, 1.0))


@lru_cache(maxsize=4096)
def _root(sample: Fingerprint, unseen: float) -> float:
    if sample.seen == 1 or _excess(0.0, sample, unseen) <= 0:
        return 0.0
    low, high = 0.0, 1.0
    if unseen > 2 * sample.n:  # further roots appear only when v is well above n
        for high in _SCAN:
            if _excess(high, sample, unseen) <= 0:
                break
            low = high
    return float(brentq(_excess, low, high, args=(sample, unseen), xtol=1e-14, maxiter=500))


def seneca(sample: Fingerprint, support: float) -> float:
    """Return the coverage-adjusted entropy at the self-consistent missing mass."""
    missing = self_consistent(sample, support)
    return math.nan if math.isnan(missing) else coverage_adjusted(sample, missing)
