"""What the report compares, it compares on the same questions, and it says how they were judged."""

import pytest

from llm_uq import load_run
from llm_uq.pipeline.analysis import evaluation
from llm_uq.pipeline.costs import subsamples
from llm_uq.report import outputs
from tests.support.command import llm_uq, table
from tests.support.data import write_jsonl
from tests.support.server import reply


@pytest.fixture
def evaluations(monkeypatch):
    """The evaluations that the commands of this test show."""
    shown, show = [], outputs.show
    monkeypatch.setattr(outputs, "show", lambda found, *rest: (shown.append(found), show(found, *rest)))
    return shown


def test_scores_are_ranked_together_only_on_the_pairs_that_they_share(serve, configure, evaluations):
    server = serve(lambda request: reply(request | {"logprobs": request["model"] != "bare"}))
    models = [{"name": name, "base_url": server.url} for name in ("one", "two", "bare")]
    llm_uq("run", configure(server.url, count=20, models=models, scores="dse,pe"))
    groups = evaluation.pool_on_shared_pairs(evaluations[0])
    assert sorted((sorted(group.method), set(group.k)) for group in groups) == [
        (["dse"], {3}),
        (["dse", "pe"], {2}),
    ]


def test_a_thinned_curve_does_not_follow_a_pattern_in_the_rows(tmp_path, evaluations, monkeypatch):
    """DSE is perfect on the even rows, and perfectly wrong on the odd ones."""
    rows = []
    for row in range(600):
        is_spread = row % 4 < 2
        samples = ["red", "blue"] if is_spread else ["red", "red"]
        rows.append({"question": f"Box {row}?", "samples": samples, "correct": is_spread == (row % 2 == 1)})
    write_jsonl(tmp_path / "a.jsonl", rows)
    flags = ("--entailment", "lexical", "--scores", "dse", "--out", tmp_path / "run")
    llm_uq("run", "--answers", tmp_path / "a.jsonl", *flags)
    monkeypatch.setattr(subsamples, "MOST_QUESTIONS", 300)
    [(kept, _)] = subsamples.rescore(evaluations[0], [subsamples.Setting("dse", 2, 0)])
    assert table(tmp_path / "run", "auroc").auroc.item() == 0.5
    assert 250 < len(kept) < 350 and 0.4 < sum(row % 2 for row in kept) / len(kept) < 0.6


def test_the_judges_threshold_rating_and_reply_can_be_seen(server, configure, tmp_path):
    llm_uq("run", configure(server.url, count=12, judges="consistency", entailment_only=True))
    caption = (tmp_path / "run/ranking.tex").read_text()
    assert "correct above 70" in caption and "entailment_only" in caption
    found = load_run(tmp_path / "run")
    assert found.rating.tolist() == [90 if "red" in answer else 10 for answer in found.best_guess]
    assert found.judge_reply.tolist() == [f"<rating>{rating:.0f}</rating>" for rating in found.rating]
