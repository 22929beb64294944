"""Entropy, support size and missing mass from small samples. Nothing here knows of LLMs."""

import math
import warnings
from collections.abc import Callable, Iterable, Mapping
from numbers import Real
from typing import Any

import numpy as np

from llm_uq.arrays import Floats
from llm_uq.errors import UsageError, suggest
from llm_uq.estimators import dirichlet, seneca
from llm_uq.estimators.by_name import ENTROPY, MISSING_MASS, SUPPORT, Estimator, with_support
from llm_uq.estimators.counts import Samples, read_samples
from llm_uq.estimators.fingerprint import Fingerprint, distinct_fingerprints

__all__ = ["entropy", "missing_mass", "support_size"]

# Where SENECA starts to lose to Chao-Wang-Jost; docs/estimators.md has the measurements.
_LARGE_SAMPLE = 100
_SINGLETON_SHARE = 0.02


def entropy(
    counts: Any = None,
    method: str = "seneca",
    *,
    labels: Iterable[Any] | None = None,
    base: float | None = None,
    support: str | float | None = None,
    max_support: int | None = None,
) -> Any:
    """Estimate the entropy of the distribution that a sample came from.

    Args:
        counts: How often each label was seen: a list, array, Counter or Series. A 2-D array or a
            DataFrame holds one sample per row, and gives an array or a Series.
        method: plugin (or shannon), grassberger, james_stein, bonachela, chao_shen, chao_wang_jost,
            valiant_valiant, seneca or dirichlet_mixture.
        labels: The raw observations, in place of counts.
        base: The logarithm's base; nats by default.
        support: For seneca: the name of a support estimator (rwc_s by default), or the known size.
        max_support: For dirichlet_mixture: a bound on the number of labels; 10 n by default.

    Returns:
        A number; or one per row, as an array or a Series.

    Raises:
        UsageError: For an unknown method, or counts that are negative, fractional, missing or all 0.

    Examples:
        >>> round(llm_uq.entropy([2, 2], "shannon", base=2), 6), round(llm_uq.entropy([9, 1]), 4)
        (1.0, 0.5035)
    """
    if base is not None and not (isinstance(base, Real) and 0 < float(base) < math.inf and base != 1):
        raise UsageError(f"base must be a positive number other than 1, such as 2; it is {base!r}.")
    estimator = _named(ENTROPY | {"shannon": ENTROPY["plugin"]}, method)
    if support is not None:
        _only_for("support", "seneca", method)
        estimator = with_support(seneca.seneca, _support(support))
    if max_support is not None:
        _only_for("max_support", "dirichlet_mixture", method)
        estimator = _bounded(max_support, lambda fit: fit.entropy)
    samples = read_samples(counts, labels)
    values = _estimate(estimator, samples, warn_if_large=method.startswith("seneca"))
    return samples.shaped(values if base is None else values / math.log(base))


def support_size(counts: Any = None, method: str = "rwc_s", *, labels: Iterable[Any] | None = None) -> Any:
    """Estimate how many labels exist, seen or not.

    Args:
        counts: As for `entropy`.
        method: observed, chao1, chao1_bias_corrected, wu_yang, rwc, rwc_s or valiant_valiant.
        labels: The raw observations, in place of counts.

    Returns:
        A number; or one per row. `chao1` is NaN, with a warning, if no label was seen twice.

    Raises:
        UsageError: As `entropy` does.

    Examples:
        >>> llm_uq.support_size([5, 2, 1, 1], "chao1")
        6.0
    """
    samples = read_samples(counts, labels)
    return samples.shaped(_estimate(_named(SUPPORT, method), samples))


def missing_mass(
    counts: Any = None,
    method: str = "self_consistent",
    *,
    labels: Iterable[Any] | None = None,
    support: str | float | None = None,
    max_support: int | None = None,
) -> Any:
    """Estimate the chance that the next observation is a new label.

    Args:
        counts: As for `entropy`.
        method: good_turing, lee_boehme, wu_yang, painsky, self_consistent or dirichlet_mixture.
        labels: The raw observations, in place of counts.
        support: For self_consistent: the name of a support estimator, or the known size.
        max_support: For dirichlet_mixture: a bound on the number of labels.

    Returns:
        A number; or one per row.

    Raises:
        UsageError: As `entropy` does.

    Examples:
        >>> llm_uq.missing_mass([5, 3, 1, 1], "good_turing")
        0.2
    """
    estimator = _named(MISSING_MASS, method)
    if support is not None:
        _only_for("support", "self_consistent", method)
        estimator = with_support(seneca.self_consistent, _support(support))
    if max_support is not None:
        _only_for("max_support", "dirichlet_mixture", method)
        estimator = _bounded(max_support, lambda fit: fit.missing_mass)
    samples = read_samples(counts, labels)
    return samples.shaped(_estimate(estimator, samples))


def _named(table: Mapping[str, Estimator], method: str) -> Estimator:
    if method not in table:
        raise UsageError(f"There is no estimator '{method}'. {suggest(method, table)}")
    return table[method]


def _only_for(option: str, owner: str, method: str) -> None:
    if method != owner:
        raise UsageError(f"{option} applies to the method '{owner}' only, not to '{method}'.")


def _size(option: str, size: float, sample: Fingerprint) -> float:
    if not isinstance(size, Real) or not sample.seen <= float(size) < math.inf:
        raise UsageError(f"{option} is {size!r}, but must be at least the {sample.seen} labels seen.")
    return float(size)


def _support(support: str | float) -> Estimator:
    if isinstance(support, str):
        return _named(SUPPORT, support)
    return lambda sample: _size("support", support, sample)


def _bounded(bound: int, pick: Callable[[dirichlet.Posterior], float]) -> Estimator:
    return lambda sample: pick(dirichlet.posterior(sample, int(_size("max_support", bound, sample))))


def _estimate(estimator: Estimator, samples: Samples, warn_if_large: bool = False) -> Floats:
    distinct, place = distinct_fingerprints(samples.matrix)
    if warn_if_large and any(s.n >= _LARGE_SAMPLE and s.f(1) >= _SINGLETON_SHARE * s.n for s in distinct):
        warnings.warn(
            f"SENECA is made for small samples. With {_LARGE_SAMPLE} or more observations and new labels "
            "still appearing, the method 'chao_wang_jost' is usually more accurate.",
            stacklevel=3,
        )
    values: Floats = np.array([estimator(sample) for sample in distinct], dtype=float)[place]
    if undefined := int(np.isnan(values).sum()):
        warnings.warn(
            f"chao1 is undefined without a label seen exactly twice, so {undefined} of {len(values)} "
            "estimates are NaN. 'chao1_bias_corrected' is always defined.",
            stacklevel=3,
        )
    return values
