import json
from itertools import product

import numpy as np
import pytest
import scipy.special
from hypothesis import given
from hypothesis import strategies as st

from llm_uq import Calibration, UsageError
from llm_uq.stats.calibration import fitting
from llm_uq.stats.calibration.adaptive import Prior, stopping_rule
from llm_uq.stats.calibration.reliability import reliability
from tests.support.data import ROOT

pytestmark = pytest.mark.filterwarnings("ignore:These .* cannot support")


def draw(risks, size, random):
    """Scores are the whole numbers below len(risks), equally likely, each with its own chance of error."""
    scores = random.integers(0, len(risks), size)
    return scores, random.random(size) < risks[scores]


@pytest.mark.parametrize(
    "risks",
    [np.linspace(0, 0.7, 500), np.linspace(0.1, 0.6, 6), np.full(500, 0.205), np.tile([0.39, 0.02], 20)],
    ids=["smooth", "ties", "always-just-too-high", "not-monotone"],
)
def test_the_promise_holds_where_the_truth_is_known(risks):
    random, broken = np.random.default_rng(0), 0
    for _ in range(400):
        accepted = Calibration.fit(*draw(risks, 400, random), 0.2, 0.9).accepts(np.arange(len(risks)))
        broken += accepted.any() and risks[accepted].mean() > 0.2
    assert broken <= 40


def test_much_data_finds_nearly_the_best_threshold_and_the_true_risks():
    risks = np.linspace(0, 0.8, 41)  # the mean risk up to score 20 is 0.2
    fitted = Calibration.fit(*draw(risks, 50_000, np.random.default_rng(0)))
    assert fitted.threshold in (18, 19)
    assert fitted.probability(np.arange(41)) == pytest.approx(risks, abs=0.04)


@given(st.lists(st.tuples(st.floats(-5, 5), st.booleans()), min_size=2, max_size=40))
def test_risk_rises_with_the_score_and_is_never_certain(rows):
    risks = Calibration.fit(*zip(*rows, strict=True)).probability(np.linspace(-6, 6, 50))
    assert (np.diff(risks) >= -1e-12).all()
    assert 0 < risks.min() <= risks.max() < 1


def test_an_unreachable_promise_says_what_is_in_reach():
    scores, incorrect = draw(np.linspace(0.3, 0.9, 5), 2000, np.random.default_rng(0))
    with pytest.warns(UserWarning, match="They support a max_error of 0.3"):
        fitted = Calibration.fit(scores, incorrect, max_error=0.1)
    assert not fitted.accepts(scores).any()
    assert Calibration.fit(scores, incorrect, max_error=fitted.supported_error).accepts(scores).any()


def test_bad_arguments_are_refused():
    with pytest.raises(UsageError, match="between 0 and 1"):
        Calibration.fit([0, 1], [0, 1], max_error=20)
    with pytest.raises(UsageError, match="missing"):
        Calibration.fit([0, 1], [0, 1]).accepts([np.nan])


def test_brier_score_and_ece_by_hand():
    found = reliability(np.array([0.25, 0.25, 0.95, 0.95]), np.array([True, False, True, True]))
    assert found.brier == pytest.approx((0.75**2 + 0.25**2 + 2 * 0.05**2) / 4)
    assert found.ece == pytest.approx((0.25 + 0.05) / 2)


@pytest.mark.parametrize("allowed", [0, 3, 7])
def test_a_stopping_rule_reverses_few_decisions_under_its_prior(allowed):
    dissents = np.array(list(product([False, True], repeat=10)))
    total = dissents.sum(axis=1)
    chances = scipy.special.beta(0.4 + total, 0.9 + 10 - total) / scipy.special.beta(0.4, 0.9)
    accepted, drawn, _ = stopping_rule(Prior(0.4, 0.9), 10, allowed).replay(dissents)
    assert chances @ (accepted != (total <= allowed)) <= 0.035
    assert chances @ drawn < 5


@pytest.mark.slow
def test_the_promise_holds_for_the_adaptive_procedure_itself():
    random = np.random.default_rng(0)
    rates = random.beta(0.4, 0.8, 20_000)
    dissents, risks = random.random((20_000, 10)) < rates[:, None], 0.05 + 0.85 * rates
    errors, shares = [], []
    for _ in range(50):
        rows = random.integers(0, 20_000, 1000)
        fitted = fitting.fit_adaptive(dissents[rows], random.random(1000) < risks[rows], 0.2, 0.9)
        accepted = fitting.apply_rule(fitted, dissents)[1]
        errors.append(risks[accepted].mean())
        shares.append(accepted.mean())
    assert np.mean(np.array(errors) > 0.2) <= 0.1
    assert np.mean(shares) > 0.55


def test_a_saved_calibration_loads_equal(tmp_path):
    fitted = Calibration.fit(*draw(np.linspace(0, 0.8, 9), 500, np.random.default_rng(0)), score="dse")
    fitted.save(tmp_path / "c.json")
    assert Calibration.load(tmp_path / "c.json") == fitted
    stored = json.loads((tmp_path / "c.json").read_text())
    for change, message in [
        ({"format": 99}, "Upgrade"),
        ({"curve": "x"}, "damaged"),
        ({"kind": "x"}, "not a calibration"),
    ]:
        (tmp_path / "c.json").write_text(json.dumps(stored | change))
        with pytest.raises(UsageError, match=message):
            Calibration.load(tmp_path / "c.json")


def test_an_adaptive_calibration_of_format_1_still_gives_risks():
    path = ROOT / "tests/stored/calibration-format-1.json"
    loaded = Calibration.load(path)
    agreeing, dissenting = fitting.apply_rule(loaded, np.array([[False] * 10, [True] * 10]))[0]
    assert agreeing < dissenting
