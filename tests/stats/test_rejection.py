from itertools import permutations

import numpy as np
import pytest
import scipy.stats
from hypothesis import given
from sklearn import metrics

from llm_uq.stats.metrics.rejection import accuracy_after_rejection, rejection_metrics, roc_curve
from tests.stats.test_published_results import labelled


def measure(incorrect, scores, resamples=20):
    return rejection_metrics(np.array(incorrect, bool), np.array(scores, float), resamples, seed=0)


@given(labelled)
def test_auprc_and_roc_match_scikit_learn(rows):
    incorrect, scores = map(np.array, zip(*rows, strict=True))
    assert measure(incorrect, scores)["auprc"].estimate == pytest.approx(
        metrics.average_precision_score(incorrect, scores)
    )
    expected = metrics.roc_curve(incorrect, scores, drop_intermediate=False)[:2]
    assert np.array(roc_curve(incorrect, scores.astype(float))) == pytest.approx(np.array(expected))


def test_rejection_curve_is_the_mean_over_every_order_of_the_ties():
    incorrect, scores = np.array([0, 1, 0, 1, 1, 0], bool), np.array([0.0, 0, 0, 1, 2, 2])
    curves = [
        np.cumsum(~incorrect[sorted(order, key=scores.__getitem__)]) / np.arange(1, 7)
        for order in permutations(range(6))
    ]
    assert measure(incorrect, scores)["aurac"].estimate == pytest.approx(np.mean(curves))
    oracle = np.mean([3 / 4, 3 / 5, 3 / 6])
    expected = (np.mean(np.array(curves)[:, 3:]) - 0.5) / (oracle - 0.5)
    assert measure(incorrect, scores)["prr_50"].estimate == pytest.approx(expected)
    rejected = 1 - np.arange(1, 7) / 6
    assert accuracy_after_rejection(incorrect, scores, rejected) == pytest.approx(np.mean(curves, axis=0))


def test_prr_is_one_for_the_oracle_and_zero_for_a_constant():
    incorrect = [0, 1, 0, 0, 1]
    assert measure(incorrect, incorrect)["prr"].estimate == pytest.approx(1)
    assert measure(incorrect, [3] * 5)["prr"].estimate == pytest.approx(0)


@pytest.mark.parametrize("decimals", [0, 6])
def test_intervals_agree_with_scipys_bootstrap(decimals):
    random = np.random.default_rng(0)
    incorrect = random.random(300) < 0.4
    scores = np.round(incorrect + random.normal(size=300), decimals)
    theirs = scipy.stats.bootstrap(
        (incorrect, scores),
        metrics.average_precision_score,
        paired=True,
        method="percentile",
        n_resamples=600,
        random_state=0,
    )
    ours = measure(incorrect, scores, resamples=2000)["auprc"]
    assert (ours.low, ours.high) == pytest.approx(tuple(theirs.confidence_interval), abs=0.015)
