"""The paper's simulation: every estimator's error on eight families of distributions."""

import math
from collections import defaultdict
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cache
from itertools import product
from typing import Any

import numpy as np
import pandas as pd

from llm_uq.arrays import Floats
from llm_uq.estimators import seneca
from llm_uq.estimators.by_name import ENTROPY, MISSING_MASS
from llm_uq.stats.metrics.bootstrap import bca_interval, pivot_interval, resample_weights
from llm_uq.studies import families, outcomes
from llm_uq.studies.outcomes import Outcomes
from llm_uq.terminal import progress

SAMPLE_SIZES = (10, 20)
_RESAMPLES = 1000
_ESTIMATORS = {
    "entropy": {
        c: cache(ENTROPY[m]) for c, m in (families.ENTROPY_COLUMNS | families.ABLATION_COLUMNS).items()
    },
    "missing_mass": {column: cache(MISSING_MASS[method]) for column, method in families.MASS_COLUMNS.items()},
}
# Each statistic as a function of the mean error and the mean squared error.
_STATISTICS: dict[str, Callable[[Any, Any], Any]] = {
    "rmse": lambda first, second: np.sqrt(np.maximum(second, 0)),
    "bias": lambda first, second: first,
    "variance": lambda first, second: second - first**2,
}


@dataclass(frozen=True)
class Simulation:
    """The tables of a simulation.

    `trials` is None for exact evaluation, which has no intervals and no residuals.
    """

    trials: int | None
    cells: pd.DataFrame
    regimes: pd.DataFrame
    residuals: dict[str, Floats]


def simulate(trials: int | None, seed: int) -> Simulation:
    design = [
        (n, f, size)
        for n, f in product(SAMPLE_SIZES, families.FAMILIES)
        for size in families.support_sizes(n)
    ]
    rows = []
    by_regime: dict[tuple[Any, ...], list[tuple[float, Floats]]] = defaultdict(list)
    residuals: dict[str, list[float]] = defaultdict(list)
    with progress("simulation", len(design)) as advance:
        for n, family, size in design:
            weights = None
            if trials:
                random = np.random.default_rng([seed, n, families.FAMILIES.index(family), size])
                p = families.probabilities(family, size, random)
                samples = outcomes.draw_outcomes(p, n, trials, random)
                weights = resample_weights(trials, _RESAMPLES, random)
                if n == SAMPLE_SIZES[0]:
                    _add_residuals(residuals, samples, p, n)
            elif family in families.DIRICHLET:
                samples = outcomes.enumerate_dirichlet(families.DIRICHLET[family], size, n)
            else:
                samples = outcomes.enumerate_outcomes(families.probabilities(family, size), n)
            regime = "well" if size <= n else "under"
            for quantity, column, errors, resampled in _errors(samples, weights):
                cell = {"n": n, "quantity": quantity, "family": family, "regime": regime, "column": column}
                rows.append(cell | {"support": size} | errors)
                by_regime[tuple(cell.values())].append((errors["rmse"], resampled))
            advance(1)
    columns = ["n", "quantity", "family", "regime", "column", "rmse", "ci_low", "ci_high"]
    regimes = pd.DataFrame([(*key, *_mean_rmse(cells)) for key, cells in by_regime.items()], columns=columns)
    return Simulation(
        trials, pd.DataFrame(rows), regimes, {name: np.array(r) for name, r in residuals.items()}
    )


def _errors(samples: Outcomes, weights: Floats | None) -> Iterator[tuple[str, str, dict[str, float], Floats]]:
    """Return each estimator's statistics, with BCa intervals if resampled, and the resampled RMSEs."""
    for quantity, estimators in _ESTIMATORS.items():
        truth = getattr(samples, quantity)
        for column, estimator in estimators.items():
            error = (
                np.array([estimator(sample) for sample in samples.fingerprints])[samples.place] - truth.mean
            )
            powers = np.array([error, error**2 + truth.variance])
            found = {name: float(f(*powers @ samples.weights)) for name, f in _STATISTICS.items()}
            if weights is None:
                yield quantity, column, found, np.empty(0)
                continue
            resampled = powers @ weights.T
            left_out = (powers.sum(axis=1, keepdims=True) - powers) / (len(error) - 1)
            for name, f in _STATISTICS.items():
                found[f"{name}_low"], found[f"{name}_high"] = bca_interval(
                    found[name], f(*resampled), f(*left_out)
                )
            yield quantity, column, found, np.sqrt(resampled[1])


def _mean_rmse(cells: list[tuple[float, Floats]]) -> tuple[float, float, float]:
    mean = float(np.mean([rmse for rmse, _ in cells]))
    resampled = np.mean([r for _, r in cells], axis=0)
    return (mean, *pivot_interval(mean, resampled)) if resampled.size else (mean, math.nan, math.nan)


def _add_residuals(residuals: dict[str, list[float]], samples: Outcomes, p: Floats, n: int) -> None:
    """Add how far SENECA's mu, given the truth, and its root, given S, lie from the expected missing mass."""
    expected = float(p @ (1 - p) ** n)
    for place, missing in zip(samples.place, np.asarray(samples.missing_mass.mean).tolist(), strict=True):
        sample = samples.fingerprints[place]
        residuals["Oracle"].append(
            seneca.expected_missing_mass(sample, missing, len(p) - sample.seen) - expected
        )
        residuals["Known support"].append(seneca.self_consistent(sample, len(p)) - expected)
