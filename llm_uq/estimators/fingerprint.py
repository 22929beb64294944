"""A sample's fingerprint: how many labels were seen once, twice, and so on.

Every estimator is a function of it, and few exist (42 at n = 10), so a batch is estimated once per
distinct fingerprint.
"""

from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from itertools import starmap
from operator import itemgetter, mul

import numpy as np

from llm_uq.arrays import Floats, Ints


@dataclass(frozen=True)
class Fingerprint:
    """Pairs (j, f_j) in rising j: f_j labels were seen exactly j times."""

    pairs: tuple[tuple[int, int], ...]

    @classmethod
    def of(cls, counts: Iterable[int]) -> "Fingerprint":
        return cls(tuple(sorted((j, f) for j, f in Counter(counts).items() if j > 0)))

    @cached_property
    def n(self) -> int:
        return sum(starmap(mul, self.pairs))

    @cached_property
    def seen(self) -> int:
        return sum(map(itemgetter(1), self.pairs))

    @property
    def smallest(self) -> int:
        return self.pairs[0][0]

    @property
    def counts(self) -> Floats:
        """Return the distinct counts j."""
        return np.array([j for j, _ in self.pairs], dtype=float)

    def f(self, count: int) -> int:
        return next((f for j, f in self.pairs if j == count), 0)

    def total(self, per_count: Floats) -> float:
        """Return the sum over labels of a term given once per distinct count."""
        return float(np.dot([f for _, f in self.pairs], per_count))


def distinct_fingerprints(samples: Ints) -> tuple[list[Fingerprint], Ints]:
    """Return the distinct fingerprints among the rows, and each row's place in that list."""
    if len(samples) == 1:
        return [Fingerprint.of(samples[0].tolist())], np.zeros(1, dtype=np.int64)
    _, first, inverse = np.unique(_row_codes(samples), return_index=True, return_inverse=True)
    return [Fingerprint.of(row) for row in samples[first].tolist()], inverse.astype(np.int64)


def _row_codes(samples: Ints) -> np.ndarray:
    """Return one sortable value per row, equal exactly when the fingerprints are."""
    largest_n = int(samples.sum(axis=1).max())
    width = samples.shape[1]
    # f_j is at most n / j, so small fingerprints fit one integer as its mixed-radix digits.
    places, place = [0], 1
    for count in range(1, int(samples.max()) + 1):
        places.append(place)
        place *= min(largest_n // count, width) + 1
        if place >= 2**63:
            ordered = np.ascontiguousarray(np.sort(samples, axis=1))
            return ordered.view(np.dtype((np.void, ordered.itemsize * width))).ravel()
    codes: Ints = np.array(places)[samples].sum(axis=1)
    return codes
