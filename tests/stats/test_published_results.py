"""pROC's and metafor's results, and other libraries as oracles."""

import json
import math
from unittest.mock import patch

import numpy as np
import pandas as pd
import pytest
import scipy.stats
from hypothesis import given
from hypothesis import strategies as st
from sklearn.metrics import roc_auc_score
from statsmodels.stats.multitest import multipletests

from llm_uq import UsageError, stats
from llm_uq.stats.metrics.bootstrap import bca_interval, pivot_interval
from llm_uq.stats.metrics.delong import auroc_difference
from llm_uq.stats.metrics.pooling import holm
from tests.support.data import data

labelled = st.lists(st.tuples(st.booleans(), st.integers(0, 5)), min_size=2, max_size=30).filter(
    lambda rows: len({label for label, _ in rows}) == 2
)


def test_delong_matches_proc():
    table = pd.read_csv(data("statistics/aSAH.csv"))
    expected = json.loads(data("statistics/aSAH_expected.json").read_text())
    poor = table.outcome == "Poor"
    for marker, area in expected["auc"].items():
        assert stats.auroc(poor, table[marker]).estimate == pytest.approx(area, abs=1e-12)
    for marker, variance in expected["delong_var"].items():
        assert stats.auroc(poor, table[marker]).variance == pytest.approx(variance, rel=1e-10)
    assert stats.auroc(poor, table.ndka).ci == pytest.approx(expected["ci95"]["ndka"])
    for markers, test in expected["paired"].items():
        difference = auroc_difference(poor, *(table[marker] for marker in markers.split(",")))
        assert difference.ci == pytest.approx(test["ci"])
        assert stats.pool([difference.estimate], [difference.variance]).p == pytest.approx(test["p"])


def test_pooling_matches_metafor():
    expected = json.loads(data("statistics/metafor_expected.json").read_text())
    bcg, teachers = (pd.read_csv(data(f"statistics/dat_{name}.csv")) for name in ("bcg", "raudenbush1985"))
    pooled, wanted = stats.pool(bcg.yi, bcg.vi), expected["bcg_DL_z"]
    assert (pooled.estimate, pooled.tau2, 100 * pooled.i2) == pytest.approx(
        (wanted["mu"], wanted["tau2"], wanted["I2"]), abs=1e-4
    )
    pooled, wanted = stats.pool(teachers.yi, teachers.vi), expected["raudenbush1985_DL_knha"]
    assert (pooled.estimate, pooled.tau2, *pooled.ci) == pytest.approx(
        (wanted["mu"], wanted["tau2"], *wanted["ci"]), abs=1e-4
    )
    assert pooled.p == pytest.approx(2 * scipy.stats.t.sf(wanted["t"], 18), abs=1e-3)


@given(labelled)
def test_auroc_matches_scikit_learn_under_ties(rows):
    incorrect, scores = zip(*rows, strict=True)
    assert stats.auroc(incorrect, scores).estimate == pytest.approx(roc_auc_score(incorrect, scores))


def test_rounding_noise_breaks_no_tie():
    assert stats.auroc([0, 0, 1, 1], [0.3, 0.3, 0.1 + 0.2, 0.1 + 0.2]).estimate == 0.5


@pytest.mark.parametrize(
    ("incorrect", "scores", "message"),
    [
        ([1, 1], [0.1, 0.2], "one class"),
        ([0, 1], [0.1, math.nan], "missing"),
        ([0, None], [0.1, 0.2], "unjudged"),
        ([0, 1, 1], [0.1, 0.2], "one label per score"),
    ],
)
def test_auroc_refuses_what_it_cannot_rate(incorrect, scores, message):
    with pytest.raises(UsageError, match=message):
        stats.auroc(incorrect, scores)


def test_a_cell_without_variance_weighs_as_the_least_precise_one():
    assert stats.pool([1, 0.7, 0.72], [0, 1e-4, 4e-4]) == stats.pool([1, 0.7, 0.72], [4e-4, 1e-4, 4e-4])


def test_equal_estimates_keep_their_uncertainty():
    margin = scipy.stats.t.ppf(0.975, 2) * math.sqrt(0.03 / 3)
    assert stats.pool([0.7] * 3, [0.03] * 3).ci == pytest.approx((0.7 - margin, 0.7 + margin))


@given(st.lists(st.floats(0, 1), min_size=1, max_size=8))
def test_holm_matches_statsmodels(p):
    with patch("gc.collect"):  # statsmodels collects garbage on every call
        assert holm(p) == pytest.approx(multipletests(p, method="holm")[1])


def test_bootstrap_intervals_match_scipy():
    x = np.random.default_rng(0).exponential(size=40)
    jackknifed = (x.sum() - x) / 39
    for method, ours in [
        ("BCa", lambda resampled: bca_interval(x.mean(), resampled, jackknifed)),
        ("basic", lambda resampled: pivot_interval(x.mean(), resampled)),
    ]:
        theirs = scipy.stats.bootstrap([x], np.mean, method=method, n_resamples=999, random_state=1)
        assert ours(theirs.bootstrap_distribution) == pytest.approx(tuple(theirs.confidence_interval))
