"""A confidence interval for an entropy estimate."""

import math
from collections.abc import Sequence

import numpy as np
from scipy.special import entr, ndtri

from llm_uq.arrays import Floats
from llm_uq.diversity.heavy_tails import highest_entropy
from llm_uq.diversity.resamples import OfRows, each_row
from llm_uq.estimators import supports
from llm_uq.estimators.by_name import ENTROPY
from llm_uq.estimators.fingerprint import Fingerprint

_RESAMPLES = 100
# With fewer individuals than this of a species that was seen before, a sample fits any number of species.
_FEWEST_REPEATS = 2
_MOST_UNSEEN = 5_000


def _community(counts: Sequence[float]) -> Floats:
    """Return a community that could have given the sample, after Chao, Wang and Jost (2013).

    The share of unseen species is Good and Turing's, with one imagined singleton so that it is never 0. Rare
    species give up most of it, and it is spread over as many species as Chao1 misses.
    """
    seen = np.sort([count for count in counts if count])
    sample = Fingerprint.of(seen.astype(int).tolist())
    p = seen / seen.sum()
    missing = (sample.f(1) + 0.5) / (sample.n + 2)
    unseen = int(np.clip(np.ceil(supports.chao1_bias_corrected(sample) - sample.seen), 1, _MOST_UNSEEN))
    kept = p * (1 - (1 - p) ** sample.n)
    return np.append(kept / kept.sum() * (1 - missing), np.full(unseen, missing / unseen))


def entropy_interval(
    counts: Sequence[float],
    estimate: float,
    estimator: OfRows,
    most_species: float | None = None,
) -> tuple[float, float]:
    """Return a 95% interval in nats that holds the estimate.

    Its upper end is infinite if the sample sets none. `estimator` takes a sample per row. Its errors on
    samples from a likely community, bias included, give the lower end. That community has as few unseen
    species as the sample allows. So the upper end also allows for a heavy tail of rare ones, up to the
    entropy of `most_species` equally common species.
    """
    community = _community(counts)
    seen = np.array([count for count in counts if count], dtype=int)
    drawn = np.random.default_rng(0).multinomial(seen.sum(), community, size=_RESAMPLES)
    errors = estimator(drawn) - entr(community).sum()
    unbiased, margin = estimate - errors.mean(), ndtri(0.975) * errors.std(ddof=1)
    low = max(0, min(estimate, unbiased) - margin)
    high = math.inf
    if seen.sum() - len(seen) >= _FEWEST_REPEATS:
        # One imagined singleton allows for a sample that by chance shows none of the tail.
        high = max(max(estimate, unbiased) + margin, highest_entropy((1, *sorted(seen.tolist())), 0.975))
    if most_species is not None:
        high = min(high, math.log(most_species))
        low = min(low, high)
    return float(min(low, estimate)), float(max(high, estimate))


def of_rows(method: str) -> OfRows:
    """Give the estimator of this name as a function of a table, with a sample in each row."""
    return each_row(ENTROPY[method])
