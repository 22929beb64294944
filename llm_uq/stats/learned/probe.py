"""A linear probe: ridge regression from a layer's hidden states to whether the answer is wrong."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from llm_uq.arrays import Bools, Floats

# As multiples of a layer's width, which is the mean squared length of a standardised state.
_PENALTIES = np.logspace(-2, 2, 9)
# The logistic curve has a slope of 1/4 at its middle, so this turns a change of chance into log-odds.
_TO_ODDS = 4


@dataclass(frozen=True)
class Probe:
    """A probe is a linear fit from hidden states to errors.

    `layer` counts among the layers that are stored with an answer.
    """

    layer: int
    penalty: float
    intercept: float
    weights: list[float]

    def __call__(self, states: Any) -> Floats:
        """Return each row's log-odds of an error, for rows x layers x width.

        NaN marks states that it cannot read.
        """
        if states is None or self.layer not in range(states.shape[1]) or states.shape[2] != len(self.weights):
            return np.array(np.nan)
        return np.asarray(states[:, self.layer].astype(float) @ self.weights + self.intercept)


@dataclass(frozen=True)
class ProbeFit:
    """A probe, and how well it does on rows that it has not seen.

    `left_out` is each row's value by a fit to the other rows, and `error` their mean squared error.
    """

    probe: Probe
    left_out: Floats
    error: float


def fit_probe(states: Any, incorrect: Bools) -> ProbeFit:
    """Choose the layer and the penalty by leave-one-out error on these rows, and on no others."""
    fits = (fit for layer in range(states.shape[1]) for fit in _fits(states, layer, incorrect))
    return min(fits, key=lambda fit: fit.error)


def _fits(states: Any, layer: int, incorrect: Bools) -> Iterator[ProbeFit]:
    """Return a fit for each penalty, from one decomposition.

    With standardised states X = U S V' and centred labels y, the weights are V S / (S^2 + penalty) U'y. The
    fitted values are H y, where H = 1/n + U S^2 / (S^2 + penalty) U'. Row i, when left out, has the residual
    (y - H y)_i / (1 - H_ii) (Hastie et al. 2009, section 7.10).

    The share of errors is left out of every value. It says nothing of one answer, and it is lower without a
    wrong answer than without a right one, which would pass for a signal.
    """
    rows = states[:, layer].astype(float)
    labels = incorrect - incorrect.mean()
    count, width = rows.shape
    mean = rows.mean(axis=0)
    spread = np.where(np.ptp(rows, axis=0) > 0, rows.std(axis=0), 1)
    u, s, vt = np.linalg.svd((rows - mean) / spread, full_matrices=False)
    along, others_share = u.T @ labels, -labels / (count - 1)
    for penalty in _PENALTIES * width:
        kept = s**2 / (s**2 + penalty)
        residuals = (labels - u @ (kept * along)) / (1 - 1 / count - u**2 @ kept)
        weights = _TO_ODDS * (vt.T @ (s / (s**2 + penalty) * along)) / spread
        probe = Probe(layer, float(penalty), float(-mean @ weights), weights.tolist())
        yield ProbeFit(probe, _TO_ODDS * (labels - residuals - others_share), float(np.mean(residuals**2)))
