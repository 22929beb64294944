import numpy as np
import pytest
from sklearn.linear_model import Ridge
from sklearn.metrics import roc_auc_score

from llm_uq.stats.learned.learning import Features, learn, out_of_fold
from llm_uq.stats.learned.probe import fit_probe


def table(size, width=40, seed=0, gap=0.6):
    """Only the second of three layers knows the label. A score knows it a little, by itself."""
    random = np.random.default_rng(seed)
    incorrect, states = random.random(size) < 0.4, random.normal(size=(size, 3, width))
    states[:, 1, :10] += gap * incorrect[:, None]
    scores = random.normal(size=(size, 1)) + incorrect[:, None]
    return Features(["dse"], scores, 1, states=states * random.uniform(0.1, 10, width) + 3), incorrect


@pytest.mark.parametrize("width", [12, 200])
def test_the_fit_and_its_left_out_values_are_those_of_scikit_learns_ridge(width):
    features, incorrect = table(60, width, gap=1.5)
    fit = fit_probe(features.states, incorrect)
    layer = features.states[:, 1]
    rows, ridge = (layer - layer.mean(axis=0)) / layer.std(axis=0), Ridge(fit.probe.penalty)
    assert fit.probe.layer == 1
    expected = ridge.fit(rows, incorrect).predict(rows) - incorrect.mean()
    assert fit.probe(features.states) == pytest.approx(4 * expected)
    for row, others in enumerate(~np.eye(60, dtype=bool)):
        expected = ridge.fit(rows[others], incorrect[others]).predict(rows[[row]]) - incorrect[others].mean()
        assert fit.left_out[row] == pytest.approx(4 * expected[0])


def test_a_folds_values_do_not_depend_on_its_own_labels():
    features, incorrect = table(270)
    correct, units = 1.0 - incorrect, np.arange(270)
    flipped = np.where(units % 9 == 0, 1 - correct, correct)
    before, after = (out_of_fold(features.states_alone, each, units) for each in (correct, flipped))
    assert (before[::9] == after[::9]).all() and (before != after).any()


def test_shuffled_labels_give_a_half_although_states_can_be_memorised():
    features, incorrect = table(120, width=150)
    rows, areas = np.repeat(np.arange(120), 2), []
    for seed in range(8):
        labels = np.random.default_rng(seed).permutation(incorrect)[rows]
        areas.append(roc_auc_score(labels, out_of_fold(features.states_alone[rows], 1.0 - labels, rows)))
    assert np.mean(areas) == pytest.approx(0.5, abs=0.05)


def test_the_learned_score_adds_the_probe_to_the_others_and_does_without_where_it_must():
    features, incorrect = table(3000)
    features.states[::10] = np.nan
    seen, unseen = np.arange(600), np.arange(600, 3000)
    has = unseen[features.has_states[unseen]]
    areas = [
        roc_auc_score(incorrect[has], learn(each[seen], incorrect[seen])(each[has]))
        for each in (features, features.states_alone, features.only(["dse"], words=False))
    ]
    assert areas[0] > areas[1] + 0.01 > areas[2] + 0.05
    assert not learn(features[seen], incorrect[seen]).lacking(features[unseen])
    assert learn(features.states_alone[seen], incorrect[seen]).lacking(features[unseen]) == ["probe"]
