"""Test whether the mean of a bounded variable is below 0, by betting against it.

Start with a wealth of 1. Before seeing each observation x, choose a stake s, and then multiply the wealth
by 1 - s x. If x is at most `largest` and s is below 1 / largest, the wealth stays positive. If the mean of x
is 0 or more, no bet is expected to gain, and Ville's inequality says that the wealth ever reaches 1 / level
with a chance of at most `level` (Waudby-Smith and Ramdas 2024).

That holds for any number of independent observations, from any distribution, and for any stakes that are
chosen from earlier observations. The rule for the stakes decides only how often a true gain is found.
"""

import numpy as np
from scipy.special import ndtri

from llm_uq.arrays import Bools, Floats

# The stakes are chosen anew so many times.
_ROUNDS = 64
# The share of the wealth that one observation may cost.
_MOST_AT_RISK = 0.99
# Closer to the goal than this, the stakes shrink no further, or it would be neared and never reached.
_NEARLY_THERE = 0.7


def is_shown_negative(values: Floats, largest: float, levels: Floats, copies: float = 1) -> Bools:
    """Say for each column of independent observations whether its mean is below 0, at that column's level.

    `copies` counts each observation so many times. That is for planning, and proves nothing.
    """
    progress = np.array(levels, dtype=float)  # the wealth, as a share of the 1 / level that is needed
    # One imagined observation starts off the estimate of the spread.
    squares = np.full(values.shape[1], (largest * (1 - largest)) ** 2)
    seen = 1
    for block in np.array_split(values, max(min(_ROUNDS, len(values)), 1)):
        left = max(len(values) + 1 - seen, 1) * copies
        stakes = np.minimum(_stakes(progress, np.sqrt(left * squares / seen)), _MOST_AT_RISK / largest)
        gain = copies * np.log1p(-stakes * block).sum(axis=0)
        progress = np.where(progress < 1, progress * np.exp(np.minimum(gain, 50)), progress)
        squares, seen = squares + (block**2).sum(axis=0), seen + len(block)
    return progress >= 1


def _stakes(progress: Floats, spread: Floats) -> Floats:
    """Return the stakes that make the most of a fixed number of observations, if their sum is about normal.

    The best test then passes if the rest of the sum, whose standard deviation is `spread`, is below some
    mark. A bet on that is worth Φ(z), where z is the distance to the mark in standard deviations. To hold a
    progress of Φ(z) as the observations come, stake its slope over its value: φ(z) / (Φ(z) spread).
    """
    share = np.clip(progress, 1e-12, _NEARLY_THERE)
    return np.asarray(np.exp(-(ndtri(share) ** 2) / 2) / np.sqrt(2 * np.pi) / (share * spread))
