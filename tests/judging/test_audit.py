"""An LLM judge whose verdicts hardly depend on the answers gives no ranking and no promise."""

from collections import Counter

import numpy as np
import pytest
from statsmodels.stats.proportion import confint_proportions_2indep

from llm_uq import load_scores
from llm_uq.judging.audit import JudgeAudit
from tests.support.command import llm_uq, refused, table
from tests.support.data import write_jsonl
from tests.support.server import choice, kind_of, reply


def audit(right, wrong, rests_on_match=True):
    """Each class is (how many the judge called correct, how many there are)."""
    counts = {(True, True): right[0], (False, True): wrong[0]}
    counts |= {(True, False): right[1] - right[0], (False, False): wrong[1] - wrong[0]}
    return JudgeAudit(Counter(counts), rests_on_match)


@pytest.mark.parametrize(
    ("right", "wrong", "fails"),
    [
        pytest.param((50, 50), (50, 50), True, id="yes to all"),
        pytest.param((0, 10), (0, 10), True, id="no to all"),
        pytest.param((0, 20), (20, 20), True, id="inverted"),
        pytest.param((48, 100), (50, 100), True, id="chance"),
        pytest.param((48, 50), (4, 50), False, id="sound"),
        pytest.param((96, 96), (4, 4), False, id="too few wrong answers to tell"),
        pytest.param((960, 960), (0, 40), False, id="a model that is right 96% of the time"),
        pytest.param((700, 700), (260, 300), False, id="the same, where match misses its paraphrases"),
    ],
)
def test_who_fails(right, wrong, fails):
    assert audit(right, wrong).fails == fails


def test_against_labels_the_limit_is_newcombes():
    random = np.random.default_rng(0)
    for sizes in random.integers(10, 200, (300, 2)):
        right, wrong = zip(random.binomial(sizes, random.uniform(0.3, 0.9, 2)), sizes, strict=True)
        _, upper = confint_proportions_2indep(*right, *wrong, method="newcomb", alpha=0.1)
        assert audit(right, wrong, rests_on_match=False).fails == (upper < 0.25)


@pytest.mark.parametrize(
    ("on_right", "on_wrong", "low", "high"), [(0.6, 0.6, 0.95, 1), (0.9, 0.55, 0, 0.01), (0.95, 0.1, 0, 0)]
)
def test_how_often_a_judge_fails_on_300_answers(on_right, on_wrong, low, high):
    drawn = np.random.default_rng(0).binomial([200, 100], [on_right, on_wrong], (400, 2))
    assert low <= np.mean([audit((right, 200), (wrong, 100)).fails for right, wrong in drawn]) <= high


def says_yes_to_all(request):
    return {"choices": [choice("<rating>95</rating>")]} if kind_of(request) == "judge" else reply(request)


def test_where_nobody_chose_the_judge_match_takes_over(serve, configure, tmp_path):
    server, run = serve(says_yes_to_all), tmp_path / "run"
    ran = llm_uq("run", configure(server.url, count=60, judges=[], scores="dse"))
    assert "failed its audit" in ran.stderr and "'match' has taken over" in ran.stderr
    assert set(table(run).judge) == {"match"} and table(run, "auroc").auroc[0] > 0.7
    assert load_scores(run).correct.tolist() == table(run).correct.tolist()
    asked = len(server.requests)
    assert "Judge: match" in llm_uq("calibrate", run).stdout
    llm_uq("run", run)
    assert len(server.requests) == asked


@pytest.mark.report
@pytest.mark.slow
def test_a_chosen_judge_that_fails_gives_no_ranking_and_no_promise_unless_trusted(serve, configure, tmp_path):
    run, config = (
        tmp_path / "run",
        configure(serve(says_yes_to_all).url, count=60, judges="consistency", scores="dse"),
    )
    llm_uq("run", config, "--judge", "match")
    said = " ".join(llm_uq("run", config, status=1).stdout.split())
    assert all(cure in said for cure in ("--judge-model", "--judge match", "--trust-judge"))
    assert table(run).dse.notna().all() and table(run).correct.isna().all()
    assert not [
        *run.glob("ranking.*"),
        *run.glob("auroc.csv"),
        *run.glob("pooled.csv"),
        *run.glob("figures/*"),
    ]
    assert "failed its audit" in (run / "report.html").read_text()
    assert "failed its audit" in refused("calibrate", run) and not (run / "calibration.json").exists()
    assert "not audited" in llm_uq("calibrate", run, "--trust-judge").stdout
    llm_uq("run", run, "--trust-judge")
    assert "not audited" in (run / "report.html").read_text() and set(table(run).correct) == {1}


@pytest.mark.report
def test_labels_that_are_the_wrong_way_round_are_noticed_in_the_report_too(tmp_path):
    rows = [
        {"question": f"Capital {n}?", "references": ["Lima"], "samples": ["Lima"] * 3, "correct": False}
        for n in range(12)
    ]
    path = write_jsonl(tmp_path / "a.jsonl", rows)
    said = llm_uq("run", "--answers", path, "--entailment", "lexical", "--out", tmp_path / "run").stderr
    assert "on 12 of 12 answers" in said
    assert "on 12 of 12 answers" in (tmp_path / "run/report.html").read_text()
