"""An estimator's RMSE, bias and variance over the samples of one distribution."""

from collections.abc import Callable
from typing import Any

import numpy as np

from llm_uq.arrays import Floats
from llm_uq.estimators.by_name import Estimator
from llm_uq.stats.metrics.bootstrap import bca_interval
from llm_uq.studies.outcomes import Outcomes

RESAMPLES = 1000
# Each statistic as a function of the mean error and the mean squared error.
_STATISTICS: dict[str, Callable[[Any, Any], Any]] = {
    "rmse": lambda first, second: np.sqrt(np.maximum(second, 0)),
    "bias": lambda first, second: first,
    "variance": lambda first, second: second - first**2,
}


def measure_errors(
    estimator: Estimator, quantity: str, samples: Outcomes, resamples: Floats | None
) -> tuple[dict[str, float], Floats]:
    """Return the statistics, and the RMSE in each resample.

    `resamples` has a row of weights for each. With them, each statistic gets a BCa interval.
    """
    truth = getattr(samples, quantity)
    error = np.array(list(map(estimator, samples.fingerprints)))[samples.place] - truth.mean
    powers = np.array([error, error**2 + truth.variance])
    found = {name: float(f(*powers @ samples.weights)) for name, f in _STATISTICS.items()}
    if resamples is None:
        return found, np.empty(0)
    resampled = powers @ resamples.T
    left_out = (powers.sum(axis=1, keepdims=True) - powers) / (len(error) - 1)
    for name, f in _STATISTICS.items():
        found[f"{name}_low"], found[f"{name}_high"] = bca_interval(found[name], f(*resampled), f(*left_out))
    return found, np.sqrt(resampled[1])
