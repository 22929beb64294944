"""Bootstrap intervals for the studies."""

import numpy as np
from scipy.special import ndtr, ndtri

from llm_uq.arrays import Floats, Ints


def resample_weights(n: int, resamples: int, random: np.random.Generator) -> Floats:
    """Return a row per resample: the weight of each of n items in that resample's mean."""
    picks: Ints = random.integers(0, n, size=(resamples, n)) + n * np.arange(resamples)[:, None]
    return np.bincount(picks.ravel(), minlength=n * resamples).reshape(resamples, n) / n


def percentile_bounds(resampled: Floats, axis: int) -> Floats:
    """Return the 2.5% and 97.5% points.

    The k-th of B resamples stands for k / (B + 1). With numpy's usual rule, 300 of them cover only 94.4%.
    """
    return np.asarray(np.quantile(resampled, [0.025, 0.975], axis=axis, method="weibull"))


def bca_interval(estimate: float, resampled: Floats, jackknifed: Floats) -> tuple[float, float]:
    """Return the 95% bias-corrected and accelerated interval (Efron 1987)."""
    below = (np.mean(resampled < estimate) + np.mean(resampled <= estimate)) / 2
    spread = jackknifed.mean() - jackknifed
    if not 0 < below < 1 or np.ptp(jackknifed) < 1e-14:
        return float(resampled.min()), float(resampled.max())
    bias = ndtri(below)
    acceleration = np.sum(spread**3) / (6 * np.sum(spread**2) ** 1.5)
    z = bias + ndtri([0.025, 0.975])
    low, high = np.quantile(resampled, ndtr(bias + z / (1 - acceleration * z)))
    return float(low), float(high)


def pivot_interval(estimate: float, resampled: Floats) -> tuple[float, float]:
    """Return the 95% pivot (basic) interval: the resamples' quantiles, reflected about the estimate."""
    low, high = 2 * estimate - np.quantile(resampled, [0.975, 0.025])
    return float(low), float(high)
