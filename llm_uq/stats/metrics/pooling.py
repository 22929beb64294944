"""Random-effects pooling over cells, and Holm's correction."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.special import ndtr, stdtr, stdtrit

from llm_uq.arrays import Floats
from llm_uq.errors import UsageError
from llm_uq.stats.metrics.delong import Z_95

# A variance below this share of the squared estimates is rounding noise.
_NOISE = 1e-24


@dataclass(frozen=True)
class Pooled:
    """A pooled estimate and its 95% interval.

    `i2` is a share in [0, 1]; `p` tests for an effect of 0.
    """

    estimate: float
    ci: tuple[float, float]
    tau2: float
    i2: float
    k: int
    p: float


def pool(estimates: Any, variances: Any) -> Pooled:
    """Pool k effects: DerSimonian-Laird tau^2, and the Hartung-Knapp-Sidik-Jonkman t interval.

    With w = 1 / (v + tau^2), mu is the weighted mean, and its variance is
    sum w (y - mu)^2 / ((k - 1) sum w). One cell pools to itself. A variance of 0 is replaced by the
    largest among the cells, since a perfect AUROC is usually a small cell's luck. If all estimates are
    equal, the HKSJ variance is 0 and 1 / sum w takes its place.

    Args:
        estimates: An effect per cell, that is, per study or per model and set.
        variances: The variance of each.

    Returns:
        The pooled `estimate`, its 95% interval `ci`, `tau2`, `i2`, `k`, and `p` for an effect of 0.

    Raises:
        UsageError: If the lists are empty or unequal, or a value is missing or a variance negative.

    Examples:
        >>> round(llm_uq.stats.pool([0.7, 0.8], [0.001, 0.001]).estimate, 6)
        0.75
    """
    return _pool(*_check(estimates, variances), truncate=False)


def pool_truncated(estimates: Any, variances: Any) -> Pooled:
    """Pool with a variance of at least 1 / sum w, as in Knapp and Hartung (2003) and metafor's "adhoc".

    Cells that agree by chance would otherwise give an interval narrower than their sampling error.
    """
    return _pool(*_check(estimates, variances), truncate=True)


def _pool(y: Floats, v: Floats, truncate: bool) -> Pooled:
    k = len(y)
    noise = _NOISE * float(np.max(y**2))
    if k == 1:
        return _make_pooled(float(y[0]), float(v[0]), 0.0, 0.0, k)
    if v.max() <= noise:
        tau2 = float(y.var(ddof=1))
        return _make_pooled(float(y.mean()), tau2 / k, tau2, float(tau2 > noise), k)
    v = np.where(v > noise, v, v.max())
    fixed = 1 / v
    q = float(fixed @ (y - np.average(y, weights=fixed)) ** 2)
    excess = max(0.0, q - (k - 1))
    tau2 = excess / float(fixed.sum() - fixed @ fixed / fixed.sum())
    w = 1 / (v + tau2)
    mu = float(np.average(y, weights=w))
    variance = float(w @ (y - mu) ** 2 / ((k - 1) * w.sum()))
    is_too_small = variance <= (1 / w.sum() if truncate else noise)
    return _make_pooled(mu, 1 / w.sum() if is_too_small else variance, tau2, excess / q if excess else 0.0, k)


def _check(estimates: Any, variances: Any) -> tuple[Floats, Floats]:
    y, v = np.asarray(estimates, dtype=float), np.asarray(variances, dtype=float)
    if y.ndim != 1 or y.shape != v.shape or not len(y):
        raise UsageError("Pooling needs one or more estimates, and one variance for each.")
    if not (np.isfinite(y).all() and np.isfinite(v).all() and (v >= 0).all()):
        raise UsageError("Pooling needs finite estimates and variances of 0 or more. Leave out empty cells.")
    return y, v


def _make_pooled(mu: float, variance: float, tau2: float, i2: float, k: int) -> Pooled:
    error = math.sqrt(variance)
    margin = error * (float(stdtrit(k - 1, 0.975)) if k > 1 else Z_95)
    if error == 0:
        p = 1.0 if mu == 0 else math.nan  # no spread, so no test
    else:
        p = 2 * float(stdtr(k - 1, -abs(mu) / error) if k > 1 else ndtr(-abs(mu) / error))
    return Pooled(mu, (mu - margin, mu + margin), tau2, i2, k, p)


def holm(p_values: Any) -> Floats:
    """Return Holm's step-down adjustment. A NaN stays NaN, and still counts as a comparison."""
    p = np.asarray(p_values, dtype=float)
    order = np.argsort(p)
    adjusted = np.empty(len(p))
    adjusted[order] = np.minimum(1, np.maximum.accumulate(p[order] * np.arange(len(p), 0, -1)))
    return adjusted
