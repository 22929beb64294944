"""What the guard declines whatever the score, and that `calibrate` certifies just that procedure."""

import re

import numpy as np
import pytest

from llm_uq import Calibration, Scorer
from llm_uq.guard.procedure import CalibrationData, cross_validate
from llm_uq.stats.calibration import fitting
from llm_uq.stats.calibration.abstention import split_pilot
from tests.support.command import llm_uq, refused
from tests.support.data import write_jsonl
from tests.support.server import choice

pytestmark = pytest.mark.scores_only

LENIENT = Calibration.fit([0.0, 9.0] * 100, [0, 0] * 100, score="seneca", eligible=[True] * 200)


@pytest.mark.parametrize(
    ("answer", "sample", "reason"),
    [
        ("", "", "the answer is empty"),
        ("...", "...", "the answer is empty"),
        ("I don't know.", "I don't know.", "the model declined to answer"),
        ("I’m sorry, but I can’t help with that.", "No idea", "the model declined to answer"),
        (choice("It is", finish="length"), "It is", "the answer was cut off"),
        ("Sydney", "Canberra", "no sample supports the answer"),
        ("Canberra", "It is Canberra.", None),
    ],
)
def test_an_answer_that_all_samples_agree_on_can_still_be_declined(answer, sample, reason):
    result = Scorer("lexical", calibration=LENIENT).score("Capital?", [sample] * 10, best_guess=answer)
    assert (result.accepted, result.reason) == (reason is None, reason)
    assert (result.risk is None) == (reason is not None)


def test_a_sample_is_no_support_for_itself():
    assert (
        not Scorer("lexical", calibration=LENIENT).score("Capital?", ["Sydney"] + ["Canberra"] * 9).accepted
    )


@pytest.mark.parametrize("finish", ["length", "content_filter"])
def test_ask_declines_a_reply_with_no_content(serve, tmp_path, finish):
    server = serve(lambda request: {"choices": [choice(None, finish=finish)] * request.get("n", 1)})
    LENIENT.save(tmp_path / "c.json")
    command = ["ask", "Why?", "--model", "m", "--base-url", server.url, "--entailment", "lexical"]
    assert "Abstaining: the answer is empty" in llm_uq(*command, "--calibration", tmp_path / "c.json").stdout


def question(number, meanings, correct, answer="worda"):
    samples = [f"word{'abcdefghij'[place % meanings]}" for place in range(10)]
    return {"question": f"Q{number}?", "samples": samples, "best_guess": answer, "correct": correct}


def run(tmp_path, rows, *options):
    path = write_jsonl(tmp_path / "a.jsonl", rows)
    llm_uq(
        "run", "--answers", path, "--entailment", "lexical", "--judge", "given", "--out", tmp_path, *options
    )
    return tmp_path


def test_three_questions_repeated_certify_nothing(tmp_path):
    assert "117 repeat an earlier one" in refused(
        "calibrate", run(tmp_path, [question(i % 3, 1, True) for i in range(120)])
    )


def test_calibrate_says_what_it_counted_and_what_is_in_reach(tmp_path):
    rows = [question(i, 1 + i % 2, None if i % 10 == 0 else i % 4 != 1) for i in range(300)]
    printed = llm_uq("calibrate", run(tmp_path, rows + rows[:7]), "--max-error", 0.22).stdout
    assert "7 repeats of a question left out" in printed and "30 unjudged answers counted as wrong" in printed
    assert "every answer is declined" in printed
    needed = int(re.search(r"takes roughly ([\d,]+) questions", printed)[1].replace(",", ""))
    assert 1770 / 2 < needed < 1770 * 2  # to tell 20% from 22% at z = 1.4 takes 840 tested, certain answers
    bound, share = re.search(r"--max-error ([\d.]+) +(\d+)%", printed).groups()
    assert "Answer when" in llm_uq("calibrate", tmp_path, "--max-error", bound).stdout
    assert int(share) == pytest.approx(50, abs=2)


@pytest.mark.parametrize("options", [[], ["--adaptive"]])
def test_what_is_certified_is_what_the_guard_does(tmp_path, options):
    """Half of the answers are wrong although their samples agree. The guard's own rules catch them all."""
    rows = [question(i, 1, i % 2 == 0, ["worda", "", "worda", "other"][i % 4]) for i in range(200)]
    printed = llm_uq("calibrate", run(tmp_path, rows), "--max-error", 0.05, *options).stdout
    assert re.search(r"Questions answered +50.0%", printed)
    results = Scorer(calibration=tmp_path / "calibration.json").score_many(rows)
    assert [result.accepted for result in results] == [row["correct"] for row in rows]


def test_support_that_is_unknown_is_taken_at_its_worst(tmp_path, deberta):
    rows = [question(i, 1, True, "worda" if i % 2 else "unseen") for i in range(100)]
    printed = llm_uq("calibrate", run(tmp_path, rows, "--scores", "dse", "--entailment", deberta)).stdout
    assert "For 50 answers it is unknown" in printed
    assert re.search(r"Questions answered +50.0%", printed)


def test_cross_validation_never_sees_the_question_that_it_decides_on(monkeypatch):
    folds, certify, decisions = [], CalibrationData.fit, CalibrationData.decisions
    monkeypatch.setattr(
        CalibrationData, "fit", lambda self, *a: folds.append([self.values]) or certify(self, *a)
    )
    monkeypatch.setattr(
        CalibrationData, "decisions", lambda self, c: folds[-1].append(self.values) or decisions(self, c)
    )
    cross_validate(CalibrationData(np.arange(50.0), np.arange(50) % 2 == 0, np.ones(50, bool), 10), 0.5, 0.9)
    assert all(sorted([*seen, *unseen]) == list(range(50)) for seen, unseen in folds)
    assert sorted(value for _, unseen in folds for value in unseen) == list(range(50))


def test_the_pilot_is_never_tested():
    pilot, test = split_pilot(200)
    assert sorted([*pilot, *test]) == list(range(200)) and len(pilot) == 10
    incorrect = np.isin(np.arange(200), pilot)
    fixed = fitting.fixed_candidates(np.arange(200.0), incorrect)
    adaptive = fitting.adaptive_candidates(np.zeros((200, 4), bool), incorrect, None)[0]
    assert [(each.tests.accepted[-1], each.tests.errors.sum()) for each in (fixed, adaptive)] == [
        (190, 0)
    ] * 2


@pytest.mark.scores_only(False)
@pytest.mark.slow
def test_a_fit_of_ones_own_keeps_its_promise_in_a_scorer_if_it_leaves_out_what_that_declines(caplog):
    def rows(count, seed):
        """Most answers are right refusals, which a Scorer declines. Of the rest, 18% are wrong."""
        draw = np.random.default_rng(seed)
        refuses = draw.random(count) < 0.6
        records = [
            {
                "question": "Q?",
                "best_guess": "The passage does not say." if is_refusal else "Lima",
                "best_guess_token_logprobs": [-0.01 * draw.random()],
            }
            for is_refusal in refuses
        ]
        return records, ~refuses & (draw.random(count) < 0.18)

    def scored(calibration):
        return Scorer("lexical", scores="perplexity", calibration=calibration).score_many(records)

    records, wrong = rows(1500, 0)
    values = [result["perplexity"] for result in scored(None)]
    first = scored(Calibration.fit(values, wrong, max_error=0.1, score="perplexity"))
    assert not any(result.accepted or result.covered or result.risk for result in first)
    assert "'eligible'" in first[0].why and "'eligible'" in caplog.text
    caplog.clear()
    eligible = [result.eligible for result in first]
    assert eligible == [record["best_guess"] == "Lima" for record in records]
    with pytest.warns(UserWarning, match="cannot support"):
        fitted = Calibration.fit(values, wrong, max_error=0.1, score="perplexity", eligible=eligible)
    assert not any(result.accepted for result in scored(fitted)) and "'eligible'" not in caplog.text
    looser = Calibration.fit(values, wrong, max_error=0.3, score="perplexity", eligible=eligible)
    assert 0.1 < wrong[[result.accepted for result in scored(looser)]].mean() < 0.3
