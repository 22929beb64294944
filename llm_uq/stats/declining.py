"""How many errors are left when the least certain answers are declined."""

from collections.abc import Sequence

import numpy as np

from llm_uq.arrays import Floats
from llm_uq.stats.bootstrap import percentile_bounds, resample_weights
from llm_uq.stats.joint import Labelled
from llm_uq.stats.ranks import tie_groups
from llm_uq.stats.rejection import Interval


def error_after_declining(cells: Sequence[Labelled], share: float, resamples: int, seed: int) -> Interval:
    """Return the error among the answers kept, where each cell declines this share by its first score.

    Within a tie the choice is random. The 95% interval resamples questions, each with its rows in every cell.
    """
    _, units = np.unique(np.concatenate([cell.units for cell in cells]), return_inverse=True)
    places = np.split(units, np.cumsum([len(cell.units) for cell in cells])[:-1])
    ties = [tie_groups(cell.scores[:, 0]) for cell in cells]
    random = np.random.default_rng(seed)

    def error(weights: Floats) -> float:
        wrong = kept = 0.0
        for cell, place, tie in zip(cells, places, ties, strict=True):
            rows, errors = (
                np.append(0, np.bincount(tie, weights[place] * each).cumsum()) for each in (1, cell.incorrect)
            )
            kept += (1 - share) * rows[-1]
            wrong += np.interp((1 - share) * rows[-1], rows, errors)
        return wrong / kept

    count = int(units.max()) + 1
    drawn = np.array([error(resample_weights(count, 1, random)[0]) for _ in range(resamples)])
    return Interval(error(np.ones(count)), *percentile_bounds(drawn, axis=0).tolist())
