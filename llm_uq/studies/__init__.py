"""The SENECA paper's two studies of entropy estimators. Both also take your own estimators."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from llm_uq.errors import UsageError
from llm_uq.studies import contestants, families
from llm_uq.studies.contestants import Estimators
from llm_uq.studies.families import Distributions
from llm_uq.studies.outputs.biodiversity import write_biodiversity
from llm_uq.studies.outputs.simulation_figures import write_simulation_figures
from llm_uq.studies.outputs.simulation_tables import write_simulation_tables
from llm_uq.studies.real_collections import Biodiversity, sample_collections
from llm_uq.studies.simulating import Simulation, simulate

__all__ = ["biodiversity", "simulation"]

# An exact simulation lists every way to split the sample, and there are 5,604 at this size.
_LARGEST_EXACT = 30
_FEWEST_TRIALS = 10


def simulation(
    estimators: Estimators | None = None,
    *,
    distributions: Distributions | None = None,
    sizes: Sequence[int] = (10, 20),
    trials: int = 1000,
    seed: int = 0,
    exact: bool = False,
    out: str | Path | None = None,
) -> Simulation:
    """Measure each estimator's error on samples from known distributions.

    Args:
        estimators: Names, as `llm_uq.entropy` takes them, and functions; or a mapping from a title to
            either. A function takes the counts of the labels seen, as an array, and returns nats. By default
            they are the paper's, with its studies of the missing mass and of SENECA's support estimator.
        distributions: Names of the paper's families, and functions; or a mapping from a title to either. A
            function takes a number of labels, and returns a weight for each. By default the paper's eight.
        sizes: The sample sizes. Each is tried with 2 labels up to five times as many labels as draws.
        trials: How many samples are drawn of each distribution and size.
        seed: The same seed gives the same results.
        exact: Sum over every possible sample, in place of drawing some.
        out: A folder for the tables and figures. By default nothing is written.

    Returns:
        The tables.

    Raises:
        UsageError: For an unknown name, or a function that gives no usable number.

    Examples:
        >>> found = llm_uq.studies.simulation(["plugin", "seneca"], distributions="Uniform", exact=True)
        >>> found.tables["entropy_rmse_n10"].loc["Uniform", "under"].round(1).to_dict()
        {'ML': 1.4, 'SENECA': 0.5}
    """
    sizes = _checked_sizes(sizes, trials)
    if exact and max(sizes) > _LARGEST_EXACT:
        raise UsageError(
            f"Only samples of up to {_LARGEST_EXACT} can be summed over exactly. Draw larger ones."
        )
    contests = contestants.contests(estimators, sizes)
    found = simulate(contests, families.chosen(distributions), None if exact else trials, seed)
    if out is not None:
        write_simulation_tables(found, Path(out))
        write_simulation_figures(found, Path(out))
    return found


def biodiversity(
    collections: Mapping[str, Any],
    estimators: Estimators | None = None,
    *,
    sizes: Sequence[int] = (10, 20, 30, 40, 50),
    trials: int = 1000,
    seed: int = 0,
    out: str | Path | None = None,
) -> Biodiversity:
    """Rank the estimators on small samples from real collections, each taken as a whole population.

    Args:
        collections: The count of each species, by the collection's name.
        estimators: As for `simulation`. By default the paper's eight.
        sizes: The sample sizes.
        trials: How many samples are drawn of each collection and size, with replacement.
        seed: The same seed gives the same results.
        out: A folder for the tables and figures. By default nothing is written.

    Returns:
        The tables.

    Raises:
        UsageError: For an unknown name, counts that are none, or a function that gives no usable number.

    Examples:
        >>> found = llm_uq.studies.biodiversity({"meadow": [5] * 40}, ["plugin", "seneca"], sizes=[10])
        >>> found.borda.method.tolist()
        ['seneca', 'plugin']
    """
    sizes = _checked_sizes(sizes, trials)
    found = sample_collections(collections, contestants.chosen(estimators), sizes, trials, seed)
    if out is not None:
        write_biodiversity(found, Path(out))
    return found


def _checked_sizes(sizes: Sequence[int], trials: int) -> list[int]:
    if not len(sizes) or any(size != int(size) or size < 2 for size in sizes):
        raise UsageError(f"Sample sizes must be whole numbers of 2 or more, such as 10 and 20, not {sizes}.")
    if trials < _FEWEST_TRIALS:
        raise UsageError(f"A study needs {_FEWEST_TRIALS} trials or more, not {trials}.")
    return list(dict.fromkeys(map(int, sizes)))
