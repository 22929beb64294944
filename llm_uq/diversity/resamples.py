"""Estimate the entropy of many resamples of one site at once."""

import warnings
from collections.abc import Callable
from functools import cache
from itertools import pairwise

import numpy as np
from scipy.optimize import newton

from llm_uq.arrays import Floats, Ints
from llm_uq.estimators.by_name import Estimator
from llm_uq.estimators.fingerprint import Fingerprint
from llm_uq.estimators.seneca import seneca

OfRows = Callable[[Ints], Floats]


def each_row(estimator: Estimator) -> OfRows:
    remembered = cache(estimator)
    return lambda rows: np.array(list(map(remembered, _tally(rows)[0])))


def seneca_of_rows(support: Estimator) -> OfRows:
    """Give SENECA with this support estimator, solved for all rows together. The rows have one total.

    A row whose equation may have several roots, or is not solved so, is left to `seneca`.
    """

    def estimate(rows: Ints) -> Floats:
        samples, counts, labels = _tally(rows)
        n = samples[0].n
        supports = np.array(list(map(support, samples)))
        unseen = np.maximum(supports - labels.sum(axis=1), 1.0)
        shares = counts / n

        def excess(missing: Floats) -> Floats:
            q = np.outer(1 - missing, shares)
            of_the_seen = (labels * q * np.exp(n * np.log1p(-q))).sum(axis=1)
            return np.asarray(of_the_seen + missing * np.expm1(n * np.log1p(-missing / unseen)))

        with np.errstate(all="ignore"), warnings.catch_warnings(action="ignore", category=RuntimeWarning):
            try:
                start = (labels[:, 0] * (counts[0] == 1) + 0.5) / (n + 1)
                missing, is_solved, _ = newton(excess, start, tol=1e-13, maxiter=15, full_output=True)
            except RuntimeError:  # no row was solved
                return np.array(list(map(seneca, samples, supports)))
            q = np.outer(1 - missing, shares)
            values = (labels * q * np.log(q) / np.expm1(n * np.log1p(-q))).sum(axis=1)
            is_solved &= (np.abs(excess(missing)) < 1e-13) & (missing > 1e-6) & (unseen <= 2 * n)
        for row in np.flatnonzero(~(is_solved & np.isfinite(values) & (labels.sum(axis=1) > 1))):
            values[row] = seneca(samples[row], supports[row])
        return np.asarray(values)

    return estimate


def _tally(rows: Ints) -> tuple[list[Fingerprint], Ints, Ints]:
    """Return the rows' fingerprints, the counts that occur, and how many labels of each row have them."""
    row, column = np.nonzero(rows)
    counts, place = np.unique(rows[row, column], return_inverse=True)
    labels = np.bincount(row * len(counts) + place, minlength=len(rows) * len(counts)).reshape(len(rows), -1)
    row, column = np.nonzero(labels)
    pairs = list(zip(counts[column].tolist(), labels[row, column].tolist(), strict=True))
    ends = np.searchsorted(row, np.arange(len(rows) + 1)).tolist()
    return [Fingerprint(tuple(pairs[start:end])) for start, end in pairwise(ends)], counts, labels
