"""The watch raises its alarm soon when errors rise, and rarely when they do not."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.stats import binomtest

from benchmarks.watch import delays, false_alarm_spacing
from llm_uq.stats.calibration.watch import error_interval, find_alarm


@pytest.mark.parametrize(("error", "limit"), [(0.6, 40), (0.4, 120)])
def test_the_median_alarm_comes_soon(error, limit):
    assert np.median(delays(0.2, error, runs=200, calm=100)) <= limit


@pytest.mark.slow
def test_false_alarms_at_the_bound_are_far_apart():
    assert false_alarm_spacing(0.2, runs=150) >= 10_000


@given(st.lists(st.booleans(), max_size=200), st.floats(0.01, 0.9))
def test_later_labels_do_not_take_an_alarm_back(labels, bound):
    alarm = find_alarm(labels, bound)
    assert alarm is None or find_alarm(labels + [False] * 50, bound) == alarm
    assert find_alarm([False] * len(labels), bound) is None


@given(st.integers(0, 300), st.integers(0, 300))
def test_the_interval_is_scipys(wrong, right):
    expected = binomtest(wrong, wrong + right).proportion_ci() if wrong + right else (0, 1)
    assert error_interval(wrong, wrong + right) == pytest.approx(tuple(expected), abs=1e-8)
