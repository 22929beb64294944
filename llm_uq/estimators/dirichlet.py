"""A Bayesian mixture of symmetric Dirichlet priors, for a known bound on the support."""

from dataclasses import dataclass

import numpy as np
from scipy.special import digamma, gammaln, softmax

from llm_uq.errors import UsageError
from llm_uq.estimators.fingerprint import Fingerprint

_CONCENTRATIONS = (0.25, 0.5, 1, 2, 4, 8, 16)
_MAX_BOUND = 20_000_000


@dataclass(frozen=True)
class Posterior:
    entropy: float
    missing_mass: float


def posterior(sample: Fingerprint, max_support: int | None = None) -> Posterior:
    """Compute posterior means over support sizes S, from K to the bound or 10 n, and concentrations a.

    The weight of (S, a) is (1/S) S!/(S - K)! Gamma(Sa)/Gamma(Sa + n) prod Gamma(c + a)/Gamma(a).
    """
    c, n, seen = sample.counts, sample.n, sample.seen
    bound = 10 * n if max_support is None else max_support
    if bound > _MAX_BOUND:
        raise UsageError(f"dirichlet_mixture takes a bound up to {_MAX_BOUND:,}. Set a lower max_support.")
    sizes = np.arange(seen, bound + 1.0)
    prior = gammaln(sizes) - gammaln(sizes - seen + 1)
    evidence, means = [], []
    for a in _CONCENTRATIONS:
        log_weight = prior + gammaln(sizes * a) - gammaln(sizes * a + n)
        peak = log_weight.max()
        matters = log_weight > peak - 50
        s = sizes[matters]
        weight = np.exp(log_weight[matters] - peak)
        total, unseen = s * a + n, (s - seen) * a
        seen_part = sample.total((c + a) * digamma(c + a + 1))
        entropy = digamma(total + 1) - (seen_part + unseen * digamma(a + 1)) / total
        evidence.append(peak + np.log(weight.sum()) + sample.total(gammaln(c + a) - gammaln(a)))
        means.append([weight @ entropy / weight.sum(), weight @ (unseen / total) / weight.sum()])
    return Posterior(*(softmax(evidence) @ np.array(means)).tolist())
