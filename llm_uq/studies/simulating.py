"""The simulation: each estimator's error on families of distributions."""

import math
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import product
from typing import Any

import numpy as np
import pandas as pd

from llm_uq.arrays import Floats
from llm_uq.estimators import seneca
from llm_uq.stats.metrics.bootstrap import pivot_interval, resample_weights
from llm_uq.studies import outcomes
from llm_uq.studies.contestants import Contest
from llm_uq.studies.error_statistics import RESAMPLES, measure_errors
from llm_uq.studies.families import Family, support_sizes
from llm_uq.studies.outcomes import Outcomes
from llm_uq.terminal import progress


@dataclass(frozen=True)
class Simulation:
    """The tables of a simulation.

    Attributes:
        cells: The RMSE, bias and variance of each estimator on each distribution, with BCa intervals.
        regimes: The mean RMSE over a family's distributions, with a pivot interval. The regime is "well"
            sampled if there are no more labels than draws, and else "under" sampled.
        residuals: How far SENECA's missing mass lay from the expected one, in each trial at the first size.
        contests: Which estimators meet in each table.
        trials: None if the simulation was exact. Then there are no intervals and no residuals.
        seed: The seed that was given.
    """

    cells: pd.DataFrame
    regimes: pd.DataFrame
    residuals: dict[str, Floats]
    contests: list[Contest]
    trials: int | None
    seed: int

    @property
    def tables(self) -> dict[str, pd.DataFrame]:
        """Return each table of mean RMSE as the paper lays it out, by a name such as `entropy_rmse_n10`."""
        return {contest.name: self.wide(contest, "rmse") for contest in self.contests}

    def wide(self, contest: Contest, value: str) -> pd.DataFrame:
        """Return a value of `regimes`, with a row for each family and regime, and a column per estimator."""
        rows = rows_of(self.regimes, contest)
        table = rows.pivot(index=["family", "regime"], columns="column", values=value)
        order = pd.MultiIndex.from_frame(rows[["family", "regime"]].drop_duplicates())
        return table.loc[order, [each.column for each in contest.contestants]]


def rows_of(table: pd.DataFrame, contest: Contest) -> pd.DataFrame:
    """Return the contest's rows of a simulation's `cells` or `regimes`."""
    columns = [each.column for each in contest.contestants]
    return table[(table.quantity == contest.quantity) & (table.n == contest.n) & table.column.isin(columns)]


def simulate(
    contests: list[Contest], families: Sequence[Family], trials: int | None, seed: int
) -> Simulation:
    """Run the contests. A distribution's draws depend on the seed, the sample size and the family alone."""
    sizes = list(dict.fromkeys(contest.n for contest in contests))
    design = [(n, family, size) for n, family in product(sizes, families) for size in support_sizes(n)]
    entrants = dict.fromkeys((contest.quantity, each) for contest in contests for each in contest.contestants)
    studies_mass = any(quantity == "missing_mass" for quantity, _ in entrants)
    rows = []
    by_regime: dict[tuple[Any, ...], list[tuple[float, Floats]]] = defaultdict(list)
    residuals: dict[str, list[float]] = defaultdict(list)
    with progress("simulation", len(design)) as advance:
        for n, family, size in design:
            random = np.random.default_rng([seed, n, family.number, size])
            p = family.probabilities(size, random)
            resamples = None
            if trials:
                samples = outcomes.draw_outcomes(p, n, trials, random)
                resamples = resample_weights(trials, RESAMPLES, random)
                if studies_mass and n == sizes[0]:
                    _add_residuals(residuals, samples, p, n)
            elif family.concentration:
                samples = outcomes.enumerate_dirichlet(family.concentration, size, n)
            else:
                samples = outcomes.enumerate_outcomes(p, n)
            where = {"family": family.name, "regime": "well" if size <= n else "under"}
            for quantity, each in entrants:
                errors, resampled = measure_errors(each.estimate, quantity, samples, resamples)
                cell = {"n": n, "quantity": quantity, **where, "column": each.column}
                rows.append(cell | {"support": size} | errors)
                by_regime[tuple(cell.values())].append((errors["rmse"], resampled))
            advance(1)
    columns = ["n", "quantity", "family", "regime", "column", "rmse", "ci_low", "ci_high"]
    regimes = pd.DataFrame([(*key, *_mean_rmse(cells)) for key, cells in by_regime.items()], columns=columns)
    arrays = {name: np.array(values) for name, values in residuals.items()}
    return Simulation(pd.DataFrame(rows), regimes, arrays, contests, trials, seed)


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
