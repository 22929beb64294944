"""The paper's biodiversity study: each collection is a population, and small samples estimate its entropy."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cache

import numpy as np
import pandas as pd

from llm_uq.estimators.by_name import ENTROPY
from llm_uq.hashing import seed_for
from llm_uq.stats.metrics.bootstrap import pivot_interval, resample_weights
from llm_uq.studies import outcomes
from llm_uq.studies.families import ENTROPY_COLUMNS
from llm_uq.terminal import progress

SAMPLE_SIZES = (10, 20, 30, 40, 50)
_RESAMPLES = 1000
# With fewer, the Borda count's intervals miss more often than they say.
FEWEST_COLLECTIONS = 100


@dataclass(frozen=True)
class Biodiversity:
    rmse: pd.DataFrame
    borda: pd.DataFrame


def study(collections: Mapping[str, Sequence[int]], trials: int, seed: int) -> Biodiversity:
    """Rate the estimators on samples of real collections.

    Samples are drawn with replacement. A collection's draws depend on its counts and name alone.
    """
    estimators = {method: cache(ENTROPY[method]) for method in ENTROPY_COLUMNS.values()}
    rows = []
    with progress("biodiversity", len(collections)) as advance:
        for name, counts in collections.items():
            present = np.sort([count for count in counts if count])
            for n in SAMPLE_SIZES:
                random = np.random.default_rng(seed_for(seed, name, n))
                samples = outcomes.draw_outcomes(present / present.sum(), n, trials, random)
                for method, estimator in estimators.items():
                    error = (
                        np.array(list(map(estimator, samples.fingerprints)))[samples.place]
                        - samples.entropy.mean
                    )
                    rows.append((name, len(present), n, method, np.sqrt(np.mean(error**2)), error.mean()))
            advance(1)
    rmse = pd.DataFrame(rows, columns=["collection", "species", "n", "method", "rmse", "bias"])
    return Biodiversity(rmse, borda(rmse, seed))


def borda(rmse: pd.DataFrame, seed: int) -> pd.DataFrame:
    """Give on each ballot (a collection and an n) a point per estimator beaten, and half a point per tie."""
    beaten = rmse.rmse.round(12).groupby([rmse.collection, rmse.n]).rank(ascending=False) - 1
    points = beaten.groupby([rmse.collection, rmse.method]).sum().unstack()
    weights = resample_weights(len(points), _RESAMPLES, np.random.default_rng(seed)) * len(points)
    rows = []
    for method, earned in points.items():
        total = earned.sum()
        bounds = pivot_interval(total, weights @ earned.to_numpy()) if len(points) > 1 else (np.nan, np.nan)
        rows.append((method, total, *bounds, rmse.rmse[rmse.method == method].mean()))
    table = pd.DataFrame(rows, columns=["method", "borda", "ci_low", "ci_high", "mean_rmse"])
    return table.sort_values("borda", ascending=False, ignore_index=True)
