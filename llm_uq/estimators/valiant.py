"""Valiant and Valiant's (2017) estimator: the plainest histogram that explains the fingerprint."""

import math
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from scipy.optimize import linprog

from llm_uq.arrays import Floats
from llm_uq.errors import UsageError
from llm_uq.estimators.fingerprint import Fingerprint
from llm_uq.estimators.supports import poisson

_GRID_RATIO = 1.05
_FIT_ALLOWANCE = 0.5


@dataclass(frozen=True)
class Histogram:
    entropy: float
    support: float


@lru_cache(maxsize=65536)
def histogram(sample: Fingerprint) -> Histogram:
    """Return labels whose count stands alone keep their frequency; linear programs place the others."""
    n = sample.n
    alone = {j: f for j, f in sample.pairs if _is_isolated(sample, j)}
    crowded = {j: f for j, f in sample.pairs if j not in alone}
    support = float(sum(alone.values()))
    entropy = sum(f * j / n * math.log(n / j) for j, f in alone.items()) + support / (2 * n)
    if crowded:
        lowest = 1 / max(10, n) if sample.f(1) else sample.smallest
        steps = math.ceil(math.log(max(crowded) / lowest) / math.log(_GRID_RATIO) - 1e-9)
        rates = lowest * _GRID_RATIO ** np.arange(steps + 1.0)
        draws = _fit(crowded, rates)
        entropy += float(draws @ np.log(n / rates)) / n
        support += float(np.sum(draws / rates))
    return Histogram(entropy, support)


def _is_isolated(sample: Fingerprint, count: int) -> bool:
    reach = math.ceil(math.sqrt(count))
    return sum(f for j, f in sample.pairs if abs(j - count) <= reach) < math.sqrt(count)


def _fit(crowded: dict[int, int], rates: Floats) -> Floats:
    """Return the expected number of draws from labels at each rate (n times their probability)."""
    counts = np.arange(1.0, max(crowded) + math.ceil(math.sqrt(max(crowded))) + 1)
    target = np.array([crowded.get(int(j), 0) for j in counts], dtype=float)
    weight = 1 / np.sqrt(target + 1)
    identity = np.eye(len(counts))
    # The unknowns: draws per rate, then each count's shortfall, then its surplus.
    misfit = np.concatenate([np.zeros(len(rates)), weight, weight])
    balance = {
        "A_eq": np.vstack([np.hstack([poisson(counts, rates) / rates, identity, -identity]), misfit == 0]),
        "b_eq": np.append(target, sum(j * f for j, f in crowded.items())),
    }
    result = linprog(misfit, **balance)
    if result.success:
        labels = np.concatenate([1 / rates, np.zeros(2 * len(counts))])
        result = linprog(labels, A_ub=[misfit], b_ub=[result.fun + _FIT_ALLOWANCE], **balance)
    if not result.success:
        raise UsageError(f"Valiant-Valiant found no fit ({result.message}). Choose another method.")
    draws: Floats = result.x[: len(rates)]
    return draws
