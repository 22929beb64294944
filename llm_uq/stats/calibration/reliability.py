"""From a score to the chance of being wrong, and how good such chances are."""

from dataclasses import dataclass

import numpy as np
from scipy.optimize import isotonic_regression
from scipy.special import expit, logit

from llm_uq.arrays import Bools, Floats, Ints

_BINS = 10
_FOLDS = 5


def fit_risk_curve(scores: Floats, incorrect: Bools) -> list[tuple[float, float]]:
    """Return knots (score, risk) of an isotonic fit.

    Half an imagined error per step keeps risks off 0 and 1.
    """
    values, group, sizes = np.unique(scores, return_inverse=True, return_counts=True)
    errors = np.bincount(group, weights=incorrect)
    edges = isotonic_regression(errors / sizes, weights=sizes).blocks
    step_errors, step_sizes = np.add.reduceat(errors, edges[:-1]), np.add.reduceat(sizes, edges[:-1])
    risks = isotonic_regression((step_errors + 0.5) / (step_sizes + 1), weights=step_sizes).x
    knots = {
        (float(values[end]), float(risk))
        for first, after, risk in zip(edges[:-1], edges[1:], risks, strict=True)
        for end in (first, after - 1)
    }
    return sorted(knots)


def fit_smooth_risk_curve(scores: Floats, incorrect: Bools) -> list[tuple[float, float]]:
    """Return knots of a logistic curve in the log-odds of a score from 0 to 1 (Platt).

    It keeps the score's order.
    """
    from sklearn.linear_model import LogisticRegression

    # Two imagined answers keep the fit finite, and possible with one class.
    odds, labels = (
        np.append(logit(np.clip(scores, 1e-9, 1 - 1e-9)), [0, 0]),
        np.append(incorrect, [True, False]),
    )
    model = LogisticRegression().fit(odds[:, None], labels)
    knots = np.linspace(-8, 8, 65)
    risks = model.predict_proba(knots[:, None])[:, 1] if model.coef_ > 0 else np.full(65, labels.mean())
    return list(zip(expit(knots).round(9).tolist(), risks.round(9).tolist(), strict=True))


@dataclass(frozen=True)
class Reliability:
    """The Brier score, the expected calibration error, and those of ten bins that are occupied."""

    brier: float
    ece: float
    predicted: Floats
    observed: Floats
    sizes: Ints


def reliability(risks: Floats, incorrect: Bools) -> Reliability:
    _, bins = np.unique(np.minimum((risks * _BINS).astype(int), _BINS - 1), return_inverse=True)
    sizes = np.bincount(bins)
    predicted, observed = np.bincount(bins, risks) / sizes, np.bincount(bins, incorrect) / sizes
    ece = float(np.average(np.abs(predicted - observed), weights=sizes))
    return Reliability(float(np.mean((risks - incorrect) ** 2)), ece, predicted, observed, sizes)


def reliability_out_of_fold(scores: Floats, incorrect: Bools, units: Ints, seed: int) -> Reliability | None:
    """Rate the risks that each fifth of the questions gets from a fit on the rest. None with under ten."""
    distinct, unit = np.unique(units, return_inverse=True)
    if len(distinct) < 2 * _FOLDS:
        return None
    folds = np.random.default_rng(seed).permutation(len(distinct))[unit] % _FOLDS
    risks = np.empty(len(scores))
    for held in (folds == fold for fold in range(_FOLDS)):
        risks[held] = np.interp(scores[held], *np.array(fit_risk_curve(scores[~held], incorrect[~held])).T)
    return reliability(risks, incorrect)
