"""Watch a promise label by label, and tell when it has broken: the Shiryaev-Roberts test.

Each label multiplies R + 1 by its likelihood under a worse error rate, over that under the bound. While the
promise holds, R grows by at most 1 a label on average. So false alarms at R >= A are at least A labels apart
on average, however often one looks (Shin, Ramdas and Rinaldo 2023). The mean of several such R does the same.
"""

from collections.abc import Iterable, Sequence

import numpy as np
from scipy.special import betaincinv

LABELS_BETWEEN_FALSE_ALARMS = 10_000
# The worse error rates that are looked for, as shares of the way from the bound to 100%.
_RISES = (0.1, 0.25, 0.5)


def find_alarm(wrong: Iterable[bool], bound: float) -> int | None:
    """Return after how many of these labels the alarm goes off, or None if it does not."""
    rates = [bound + (1 - bound) * rise for rise in _RISES]
    ratios = {True: [rate / bound for rate in rates], False: [(1 - rate) / (1 - bound) for rate in rates]}
    evidence = [0.0] * len(rates)
    for count, is_wrong in enumerate(wrong, start=1):
        evidence = [(each + 1) * ratio for each, ratio in zip(evidence, ratios[is_wrong], strict=True)]
        if sum(evidence) >= LABELS_BETWEEN_FALSE_ALARMS * len(rates):
            return count
    return None


def find_change(wrong: Sequence[bool], bound: float) -> int:
    """Return the place from which on these labels, in their replies' order, look most like a worse rate."""
    rate = bound + (1 - bound) * _RISES[1]
    evidence = np.where(np.array(wrong), np.log(rate / bound), np.log((1 - rate) / (1 - bound)))
    return int(np.argmax(np.cumsum(evidence[::-1])[::-1]))


def error_interval(wrong: int, labels: int) -> tuple[float, float]:
    """Return the exact 95% interval of an error rate (Clopper-Pearson)."""
    low = betaincinv(wrong, labels - wrong + 1, 0.025) if wrong else 0
    high = betaincinv(wrong + 1, labels - wrong, 0.975) if wrong < labels else 1
    return float(low), float(high)
