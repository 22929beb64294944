import numpy as np
import pytest

from llm_uq.stats.calibration.betting import is_shown_negative
from llm_uq.stats.calibration.part_promise import part_weights
from llm_uq.stats.metrics.rejection import rejection_metrics


@pytest.mark.parametrize("size", [15, 100, 600])
@pytest.mark.parametrize("bound", [0.02, 0.2, 0.6])
def test_a_mean_of_zero_is_seldom_shown_negative(size, bound):
    """Each of the 1,500 columns is a trial."""
    values = (np.random.default_rng(size).random((size, 1500)) < bound) - bound
    assert is_shown_negative(values, 1 - bound, np.full(1500, 0.1)).mean() <= 0.11


def test_a_clearly_negative_mean_is_found():
    values = (np.random.default_rng(0).random((300, 500)) < 0.12) - 0.2
    assert is_shown_negative(values, 0.8, np.full(500, 0.1)).mean() > 0.95


def test_each_question_weighs_the_same_and_so_does_each_of_its_answers():
    weights = part_weights(np.array([5, 5, 5, 9]), np.array([0, 0, 1, 2]))
    assert weights.tolist() == [0.25, 0.25, 0.5, 1]


def test_copies_of_a_question_do_not_narrow_the_bootstrap():
    scores = (random := np.random.default_rng(0)).normal(size=200)
    incorrect, units = scores + random.normal(size=200) > 0, np.repeat(np.arange(200), 9)
    once = rejection_metrics(incorrect, scores, 1000, 0)["auprc"]
    copied = rejection_metrics(incorrect[units], scores[units], 1000, 0, units)["auprc"]
    assert (copied.low, copied.high) == pytest.approx((once.low, once.high), abs=0.015)
