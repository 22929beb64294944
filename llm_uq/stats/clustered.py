"""Statistics of sentences, whose errors come in runs: the answer is the unit of evidence."""

import numpy as np

from llm_uq.arrays import Bools, Floats, Ints
from llm_uq.stats.bootstrap import percentile_bounds
from llm_uq.stats.ranks import tie_groups
from llm_uq.stats.rejection import Interval


def sentence_metrics(
    incorrect: Bools, scores: Floats, units: Ints, resamples: int, seed: int
) -> dict[str, Interval]:
    """Return AUROC and AUPRC, with 95% percentile intervals from resampling whole units."""
    groups = tie_groups(scores)
    unit = np.unique(units, return_inverse=True)[1]
    size = int(groups.max()) + 1
    count = int(unit.max()) + 1
    random = np.random.default_rng(seed)

    def both(weights: Floats) -> tuple[float, float]:
        wrong, right = (np.bincount(groups, weights * side, size)[::-1] for side in (incorrect, ~incorrect))
        flagged, caught = np.cumsum(wrong + right), np.cumsum(wrong)
        with np.errstate(invalid="ignore", divide="ignore"):
            area = right @ (caught - wrong / 2) / (right.sum() * wrong.sum())
            return area, wrong @ (caught / np.maximum(flagged, 1)) / wrong.sum()

    drawn = (np.bincount(random.integers(0, count, count), minlength=count) for _ in range(resamples))
    values = np.array([both(times[unit].astype(float)) for times in drawn])
    values = values[np.isfinite(values).all(axis=1)]  # a resample with one class has no metric
    has_interval = count > 1 and len(values)
    bounds = percentile_bounds(values, axis=0) if has_interval else np.full((2, 2), np.nan)
    found = zip(("auroc", "auprc"), both(np.ones(len(unit))), bounds.T.tolist(), strict=True)
    return {name: Interval(float(estimate), *ends) for name, estimate, ends in found}
