"""AUROCs over cells that share questions, and the set of best scores."""

import numpy as np
import pytest
import scipy.stats
from hypothesis import given
from hypothesis import strategies as st

from llm_uq import stats
from llm_uq.report.formats import interval, number
from llm_uq.stats.metrics.best_set import find_best
from llm_uq.stats.metrics.delong import auroc_difference
from llm_uq.stats.metrics.joint import JointAurocs, LabelledScores
from llm_uq.stats.metrics.pooling import pool_truncated


def equal_scores(random, questions, models=1, scores=17, shared=0.0, alike=0.5):
    """Every score has the same AUROC.

    `shared` of a score's own noise, and the labels, follow the question.
    """
    hardness, quirks, cells = random.normal(size=questions), random.normal(size=(questions, scores)), []
    for _ in range(models):
        incorrect = hardness + 0.5 * random.normal(size=questions) > 0
        own = shared**0.5 * quirks + (1 - shared) ** 0.5 * random.normal(size=quirks.shape)
        noise = alike**0.5 * random.normal(size=(questions, 1)) + (1 - alike) ** 0.5 * own
        cells.append(LabelledScores(incorrect, incorrect[:, None] + noise, np.arange(questions)))
    return cells


def test_one_cell_gives_delongs_figures():
    (cell,) = equal_scores(np.random.default_rng(0), 80, scores=2)
    cell.scores[:20, 1] = np.nan
    joint, alone = JointAurocs([cell]), stats.auroc(cell.incorrect, cell.scores[:, 0])
    assert (joint.auroc(0).estimate, *joint.auroc(0).ci) == pytest.approx((alone.estimate, *alone.ci))
    paired = auroc_difference(cell.incorrect[20:], *cell.scores[20:].T)
    assert joint.difference(0, 1).ci == pytest.approx(paired.ci)


def test_a_copy_of_a_cell_is_no_new_evidence_but_other_questions_are():
    (cell,) = equal_scores(np.random.default_rng(0), 80, scores=1)
    error, other = (
        JointAurocs([cell]).auroc(0).error,
        LabelledScores(cell.incorrect, cell.scores, cell.units + 80),
    )
    assert JointAurocs([cell, cell]).auroc(0).error == pytest.approx(error)
    assert JointAurocs([cell, other]).auroc(0).error == pytest.approx(error / 2**0.5)


def test_the_critical_value_for_independent_scores_is_tukeys():
    cells = equal_scores(np.random.default_rng(0), 20_000, scores=6, alike=0)
    tukey = scipy.stats.studentized_range.ppf(0.95, 6, np.inf) / 2**0.5
    assert JointAurocs(cells).critical_z(0.05, range(6)) == pytest.approx(tukey, abs=0.04)


def test_clearly_better_scores_are_found():
    (cell,) = equal_scores(np.random.default_rng(0), 1000, scores=5)
    cell.scores[:, [1, 3]] += cell.incorrect[:, None]
    assert find_best(JointAurocs([cell]), range(5)) == [1, 3]


def test_the_best_depend_on_no_order():
    random = np.random.default_rng(0)
    for _ in range(30):
        cells = equal_scores(random, 200, models=3, scores=6, shared=0.5)
        for cell in cells:
            cell.scores[:] += cell.incorrect[:, None] * np.linspace(0, 0.4, 6)
        order = random.permutation(6)
        shuffled = [LabelledScores(c.incorrect, c.scores[:, order], c.units) for c in cells[::-1]]
        assert sorted(order[find_best(JointAurocs(shuffled), range(6))]) == find_best(
            JointAurocs(cells), range(6)
        )


def test_the_truly_best_stays_and_a_clearly_worse_one_goes():
    random, lost, kept = np.random.default_rng(0), 0, 0
    for _ in range(200):
        (cell,) = equal_scores(random, 400, scores=6)
        cell.scores[:] += cell.incorrect[:, None] * np.array([0.01, 0, 0, 0, 0, -0.6])
        best = find_best(JointAurocs([cell]), range(6))
        lost, kept = lost + (0 not in best), kept + (5 in best)
    assert lost <= 10 and kept <= 4


def test_cells_that_agree_by_chance_keep_their_sampling_error():
    """By Knapp and Hartung's rule, the variance is then 1 / sum(1 / v)."""
    margin = scipy.stats.t.ppf(0.975, 1) * (0.0025 / 2) ** 0.5
    assert np.ptp(stats.pool([0.7313, 0.7317], [0.0025] * 2).ci) < 0.006
    assert pool_truncated([0.7313, 0.7317], [0.0025] * 2).ci == pytest.approx(
        (0.7315 - margin, 0.7315 + margin)
    )
    assert pool_truncated([0.6, 0.9], [0.0025] * 2) == stats.pool([0.6, 0.9], [0.0025] * 2)


@given(st.floats(-0.01, 0.01))
def test_no_zero_has_a_sign(value):
    assert "-0.000" not in number(value, "+.3f") + interval(value, value)


@pytest.mark.slow
@pytest.mark.parametrize(
    "setting",
    [
        {"questions": 300},
        {"questions": 300, "alike": 0.95},
        {"questions": 60},
        {"questions": 300, "scores": 3},
        {"questions": 200, "models": 5, "shared": 0.6},
    ],
    ids=str,
)
def test_equal_scores_give_few_false_headlines(setting):
    random, false = np.random.default_rng(0), 0
    for _ in range(800):
        cells = equal_scores(random, **setting)
        scores = range(cells[0].scores.shape[1])
        false += len(find_best(JointAurocs(cells), scores)) < len(scores)
    print(f"false headlines, {setting}: {false / 800:.1%}")
    assert false / 800 <= 0.07
