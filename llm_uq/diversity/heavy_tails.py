"""How high the entropy could be, if the species that a sample missed form a heavy tail.

The model is the Pitman-Yor mixture of Archer, Park and Pillow (2014). A community has a concentration a and a
discount d. With d = 0 its shares fall off geometrically, and as d nears 1 they approach Zipf's law.
"""

from functools import cache, lru_cache

import numpy as np
from scipy.special import digamma, entr, gammaln, polygamma

from llm_uq.arrays import Floats, Ints

_DRAWS = 4000
_DISCOUNTS = np.linspace(0.0025, 0.9975, 200)[:, None]
_CONCENTRATIONS = np.geomspace(0.02, 1e8, 120)
# How unlikely a heavy tail is before the sample is seen. With the paper's 10, the truth lay above the
# interval in up to half of the samples from Zipf's law. docs/promises.md says how this was chosen.
_DECAY = 2


@lru_cache(maxsize=1024)  # each estimator of a sample asks for the same
def highest_entropy(counts: tuple[int, ...], level: float) -> float:
    """Return the quantile `level` of the entropy's posterior, in nats. Every count is above 0."""
    n = sum(counts)
    species = len(counts)
    random = np.random.default_rng(0)
    sizes, times = np.unique(counts, return_counts=True)
    posterior = _posterior(sizes, times)
    drawn = random.choice(posterior.size, _DRAWS, p=posterior.ravel())
    row, column = np.unravel_index(drawn, posterior.shape)
    d, a = _DISCOUNTS[row, 0], _CONCENTRATIONS[column]
    # Many draws fall on the same point of the grid.
    _, first, point = np.unique(drawn, return_index=True, return_inverse=True)
    # The unseen species have this share, and form such a community again, with a higher concentration.
    unseen = random.beta(a + species * d, n - species * d)
    mean, spread = _of_a_community((a + species * d)[first], d[first])
    of_unseen = random.normal(mean[point], spread[point])
    mean, spread = _of_the_seen(sizes, times)
    of_seen = random.normal(mean[row], spread[row])
    entropies = (1 - unseen) * of_seen + unseen * of_unseen + entr(unseen) + entr(1 - unseen)
    return float(np.quantile(entropies, level))


def _posterior(sizes: Ints, times: Ints) -> Floats:
    """Return the weight of each discount (a row) and concentration (a column).

    `times` species have each size.
    """
    d = _DISCOUNTS
    a = _CONCENTRATIONS
    n = sizes @ times
    # Pitman's formula: prod_{i < K} (a + i d) / prod_{i < n} (a + i) * prod_k (1 - d) ... (n_k - 1 - d)
    repeats = (gammaln(sizes - d) - gammaln(1 - d)) @ times
    logs = _of_new_species(int(times.sum())) + repeats[:, None] + (gammaln(a + 1) - gammaln(a + n))
    weights = np.exp(logs - logs.max())
    return np.asarray(weights / weights.sum())


@lru_cache(maxsize=256)
def _of_new_species(species: int) -> Floats:
    """Return the logarithm of the first product in Pitman's formula, and of the prior."""
    d = _DISCOUNTS
    return np.asarray((species - 1) * np.log(d) + gammaln(_CONCENTRATIONS / d + species) + _of_any_sample())


@cache
def _of_any_sample() -> Floats:
    d = _DISCOUNTS
    a = _CONCENTRATIONS
    # The prior is flat in the expected entropy h. Of that, the share g is due to the tail, and its prior
    # is exp(-decay / (1 - g)). The last factor turns a density in (h, g) into one in (ln a, d).
    h = digamma(a + 1) - digamma(1 - d)
    g = (digamma(1) - digamma(1 - d)) / h
    log_prior = -_DECAY / (1 - g) + np.log(a * polygamma(1, a + 1) * polygamma(1, 1 - d) / h)
    return np.asarray(log_prior - gammaln(a / d + 1))


def _of_a_community(a: Floats, d: Floats) -> tuple[Floats, Floats]:
    """Return the mean and the standard deviation of a Pitman-Yor community's entropy."""
    variance = (
        (a + d) / ((1 + a) ** 2 * (1 - d)) + (1 - d) / (1 + a) * polygamma(1, 2 - d) - polygamma(1, 2 + a)
    )
    return digamma(a + 1) - digamma(1 - d), np.sqrt(np.maximum(variance, 0))


def _of_the_seen(sizes: Ints, times: Ints) -> tuple[Floats, Floats]:
    """Return the same moments for the seen species, whose shares are Dirichlet(size - d), at each discount.

    The variance is that of ln(share), over the total weight plus 1: the delta method.
    """
    weights = sizes - _DISCOUNTS
    total = weights @ times
    shares = weights / total[:, None]
    mean = digamma(total + 1) - (shares * digamma(weights + 1)) @ times
    variance = (shares * np.log(shares) ** 2) @ times - (entr(shares) @ times) ** 2
    return mean, np.sqrt(np.maximum(variance, 0) / (total + 1))
