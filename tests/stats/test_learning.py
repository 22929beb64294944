import json

import numpy as np
import pandas as pd
import pytest
from sklearn.metrics import roc_auc_score

from llm_uq import Calibration, Scorer, UsageError, load_scores
from llm_uq.stats.learned.learning import Features, out_of_fold
from tests.support.command import llm_uq, refused, table
from tests.support.data import write_jsonl


def two_signs(random, size):
    """Two scores that each know half of the truth; one is a confidence, and sometimes missing."""
    first, second, noise = random.normal(size=(3, size))
    wrong = random.random(size) < 1 / (1 + np.exp(1 - 1.5 * (first + second)))
    columns = {
        "doubt": np.exp(first),
        "trust": np.where(noise > 1.5, np.nan, -second),
        "noise": random.random(size),
    }
    return pd.DataFrame(columns), wrong, first + second


def test_a_table_is_combined_nearly_as_well_as_the_truth(tmp_path):
    random = np.random.default_rng(0)
    Calibration.fit(*two_signs(random, 2000)[:2]).save(tmp_path / "c.json")
    fitted, (frame, wrong, truth) = Calibration.load(tmp_path / "c.json"), two_signs(random, 5000)
    risks = fitted.probability(frame[["noise", "trust", "doubt"]])
    assert (
        roc_auc_score(wrong, risks) > roc_auc_score(wrong, truth) - 0.02 > roc_auc_score(wrong, frame.doubt)
    )
    assert risks.mean() == pytest.approx(wrong.mean(), abs=0.03)
    with pytest.raises(UsageError, match="lacks values of doubt"):
        fitted.accepts(frame.drop(columns="doubt"))


@pytest.mark.filterwarnings("ignore:These 400 questions cannot support")
def test_the_promise_holds_where_a_fit_could_memorise_its_labels():
    def padded(size):
        frame, wrong, _ = two_signs(random, size)
        return np.hstack([frame.to_numpy(), random.random((size, 25))]), wrong

    random = np.random.default_rng(1)
    population, wrong = padded(4000)
    accepted = [Calibration.fit(*padded(400), max_error=0.3).accepts(population) for _ in range(40)]
    assert np.mean([wrong[each].sum() > 0.3 * each.sum() for each in accepted]) <= 0.1
    assert np.mean(accepted) > 0.3


def test_no_value_depends_on_its_own_questions_label():
    frame, wrong, _ = two_signs(random := np.random.default_rng(2), 1500)
    features, units = Features.of_table(frame), np.arange(1500) // 3
    before, after = (out_of_fold(features, 1.0 - labels, units) for labels in (wrong, wrong ^ (units == 7)))
    assert (before == after)[units == 7].all()
    assert (before != after).any()
    shuffled = [random.permutation(wrong) for _ in range(10)]
    areas = [roc_auc_score(labels, out_of_fold(features, 1.0 - labels, units)) for labels in shuffled]
    assert np.mean(areas) == pytest.approx(0.5, abs=0.02)


def record(number):
    """The samples say nothing here, but the model is always wrong about zebras."""
    topic = ("zebras", "horses")[number % 2]
    return {
        "question": f"Where do {topic} live, {number}?",
        "samples": ["Far", "Far", "Near"],
        "correct": number % 2,
    }


@pytest.mark.slow
def test_from_a_run_to_a_guard_that_holds_no_words(tmp_path):
    out, path = tmp_path / "run", write_jsonl(tmp_path / "a.jsonl", map(record, range(600)))
    command = "run", "--answers", path, "--entailment", "lexical", "--scores", "default,learned", "--out", out
    assert "too few correct or incorrect" in llm_uq(*command, "--limit", 12).stdout
    assert "Learning a score takes" in refused("calibrate", out, "--score", "learned")
    assert "Learned §" in llm_uq(*command).stdout
    assert table(out, "learned").set_index("source").auroc.to_dict() == {
        "all": 1,
        "samples": 0.5,
        "wording": 1,
    }
    assert load_scores(out).learned.tolist() == pytest.approx(table(out).learned.tolist())
    llm_uq("calibrate", out, "--score", "learned")
    stored = (out / "calibration.json").read_text()
    assert "zebra" not in stored
    assert len(stored) < 60_000
    assert json.loads(stored)["format"] == 5
    zebras, horses = Scorer(calibration=out / "calibration.json").score_many(map(record, (600, 601)))
    assert zebras["learned"] > horses["learned"]
    assert (zebras.risk > 0.9 > 0.1 > horses.risk, zebras.accepted, horses.accepted) == (True, False, True)
    (out / "calibration.json").write_text(stored.replace('"words": "', '"words": "x'))
    with pytest.raises(UsageError, match="damaged at 'learned'"):
        Calibration.load(out / "calibration.json")
