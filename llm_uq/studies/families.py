"""The families of distributions in the simulation: the paper's, and a user's own."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from llm_uq.arrays import Floats
from llm_uq.errors import UsageError, suggest
from llm_uq.hashing import seed_for
from llm_uq.studies.choices import by_title

_Choice = str | Callable[[int], Any]
Distributions = _Choice | Iterable[_Choice] | Mapping[str, _Choice]


@dataclass(frozen=True)
class Family:
    """A family gives a distribution for any number of labels.

    It has either `weights`, or the `concentration` of a Dirichlet distribution from which they are drawn.
    Its `number` sets its random draws apart from those of other families.
    """

    name: str
    number: int
    weights: Callable[[int], Any] | None = None
    concentration: float = 0.0

    def probabilities(self, size: int, random: np.random.Generator) -> Floats:
        if self.weights is None:
            return random.dirichlet(np.full(size, self.concentration))
        weights = np.asarray(self.weights(size), dtype=float)
        if weights.shape != (size,) or not np.all(np.isfinite(weights) & (weights > 0)):
            raise UsageError(
                f"The distribution '{self.name}' must give {size} positive weights for {size} labels."
            )
        return np.asarray(weights / weights.sum())


def _ranks(size: int) -> Floats:
    return np.arange(1.0, size + 1)


def _zipf(exponent: float, size: int) -> Floats:
    return _ranks(size) ** -exponent


BY_NAME = {
    family.name: family
    for family in (
        Family("Uniform", 0, np.ones),
        Family("Step", 1, lambda size: np.where(_ranks(size) <= size / 2, 1.0, 3.0)),
        Family("Zipf-0.5", 2, partial(_zipf, 0.5)),
        Family("Zipf-1", 3, partial(_zipf, 1.0)),
        Family("Zipf-1.5", 4, partial(_zipf, 1.5)),
        Family("Diri-0.5", 5, concentration=0.5),
        Family("Diri-1", 6, concentration=1.0),
        Family("BB-2", 7, lambda size: _ranks(size) * (size + 1 - _ranks(size))),
    )
}


def chosen(distributions: Distributions | None) -> list[Family]:
    """Return the families that the user chose, or else the paper's."""
    found = []
    for title, choice in by_title(
        list(BY_NAME) if distributions is None else distributions, "distribution"
    ).items():
        if callable(choice):
            found.append(Family(title, seed_for(0, title), choice))
        elif choice in BY_NAME:
            found.append(replace(BY_NAME[choice], name=title))
        else:
            raise UsageError(f"There is no distribution '{choice}'. {suggest(choice, BY_NAME)}")
    return found


def support_sizes(n: int) -> list[int]:
    """Return every even size up to n, then 2n to 5n.

    At n = 20 the paper's table fits these, not its text's.
    """
    return [*range(2, n + 1, 2), *range(2 * n, 5 * n + 1, n)]
