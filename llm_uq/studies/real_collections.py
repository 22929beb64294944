"""The biodiversity study: each collection is a population, and small samples estimate its entropy."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from llm_uq.arrays import Ints
from llm_uq.errors import UsageError
from llm_uq.estimators.counts import read_samples
from llm_uq.hashing import seed_for
from llm_uq.stats.metrics.bootstrap import pivot_interval, resample_weights
from llm_uq.studies import outcomes
from llm_uq.studies.contestants import Contestant
from llm_uq.studies.error_statistics import RESAMPLES, measure_errors
from llm_uq.terminal import progress

# With fewer, the Borda count's intervals miss more often than they say.
FEWEST_COLLECTIONS = 100


@dataclass(frozen=True)
class Biodiversity:
    """The tables of a biodiversity study.

    Attributes:
        rmse: Each estimator's RMSE, with a BCa interval, and bias, for each collection and sample size.
        borda: Each estimator's Borda count, with a pivot interval, best first.
        titles: Each estimator's name in full, by its `method` in the tables.
    """

    rmse: pd.DataFrame
    borda: pd.DataFrame
    titles: dict[str, str]


def sample_collections(
    collections: Mapping[str, Any],
    contestants: Sequence[Contestant],
    sizes: Sequence[int],
    trials: int,
    seed: int,
) -> Biodiversity:
    """Rate the estimators on samples of real collections.

    Samples are drawn with replacement. A collection's draws depend on its counts and name alone.
    """
    if not isinstance(collections, Mapping) or not collections:
        raise UsageError("Give the counts of at least one collection, by its name: {'pond': [30, 12, 1]}.")
    populations = {str(name): _present(name, counts) for name, counts in collections.items()}
    resamples = resample_weights(trials, RESAMPLES, np.random.default_rng(seed))
    rows = []
    with progress("biodiversity", len(populations)) as advance:
        for name, present in populations.items():
            for n in sizes:
                random = np.random.default_rng(seed_for(seed, name, n))
                samples = outcomes.draw_outcomes(present / present.sum(), n, trials, random)
                for each in contestants:
                    errors, _ = measure_errors(each.estimate, "entropy", samples, resamples)
                    row = {"collection": name, "species": len(present), "n": n, "method": each.method}
                    rows.append(row | {key: errors[key] for key in ("rmse", "bias", "rmse_low", "rmse_high")})
            advance(1)
    rmse = pd.DataFrame(rows)
    return Biodiversity(rmse, borda(rmse, seed), {each.method: each.title for each in contestants})


def _present(name: str, counts: Any) -> Ints:
    """Return the counts above 0, in rising order."""
    try:
        samples = read_samples(counts, None)
    except UsageError as error:
        raise UsageError(f"The collection '{name}': {error}") from None
    if len(samples.matrix) > 1:
        raise UsageError(f"The collection '{name}' has several rows of counts. Give each row its own name.")
    return np.sort(samples.matrix[samples.matrix > 0])


def borda(rmse: pd.DataFrame, seed: int) -> pd.DataFrame:
    """Give on each ballot (a collection and an n) a point for each estimator with a higher RMSE."""
    beaten = rmse.rmse.round(12).groupby([rmse.collection, rmse.n]).rank(method="min", ascending=False) - 1
    points = beaten.groupby([rmse.collection, rmse.method]).sum().unstack()
    weights = resample_weights(len(points), RESAMPLES, np.random.default_rng(seed)) * len(points)
    rows = []
    for method, earned in points.items():
        total = earned.sum()
        bounds = pivot_interval(total, weights @ earned.to_numpy()) if len(points) > 1 else (np.nan, np.nan)
        rows.append((method, total, *bounds, rmse.rmse[rmse.method == method].mean()))
    table = pd.DataFrame(rows, columns=["method", "borda", "ci_low", "ci_high", "mean_rmse"])
    return table.sort_values("borda", ascending=False, ignore_index=True)
