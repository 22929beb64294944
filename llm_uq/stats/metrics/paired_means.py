"""The mean of paired differences, where some pairs are of one question."""

import math
from typing import NamedTuple

import numpy as np
from scipy.special import stdtr, stdtrit

from llm_uq.arrays import Floats, Ints


class MeanDifference(NamedTuple):
    difference: float
    ci_low: float
    ci_high: float
    p: float


def mean_difference(differences: Floats, units: Ints) -> MeanDifference:
    """Give the mean with its 95% interval and two-sided p, by Student's t.

    Each of the `units` counts once.
    """
    mean = float(differences.mean())
    terms = np.bincount(np.unique(units, return_inverse=True)[1], differences - mean)
    if (freedom := len(terms) - 1) < 1:
        return MeanDifference(mean, math.nan, math.nan, math.nan)
    error = math.sqrt(terms @ terms * len(terms) / freedom) / len(differences)
    margin = error * float(stdtrit(freedom, 0.975))
    p = 1.0 if mean == 0 else 2 * float(stdtr(freedom, -abs(mean) / max(error, 1e-300)))
    # With few changes, t is too sure: all of k changes go one way with a chance of 2 / 2^k.
    changed = len(np.unique(units[differences != 0]))
    return MeanDifference(mean, mean - margin, mean + margin, min(max(p, 2.0 ** (1 - changed)), 1))
