"""Models that think: the length of their replies, in a run, a Scorer and the service."""

import math
import random

import pytest
from hypothesis import given
from hypothesis import strategies as st

from llm_uq import Calibration, Scorer, UsageError
from tests.support.command import llm_uq, refused, table
from tests.support.data import write_jsonl
from tests.support.server import choice, reply
from tests.support.service import chat, in_front_of

BOTH = ["reply_length", "dissent_and_length"]


def thinking(request, has_usage=True):
    """Its thinking is hidden, and takes 400 tokens for the judged answer and 700 for each sample."""
    body = reply(request | {"logprobs": False})
    spent = (400 if request["temperature"] < 0.5 else 700) * request.get("n", 1)
    usage = {"prompt_tokens": 20, "completion_tokens": spent}
    for each in body["choices"] if not has_usage else ():
        each["message"]["reasoning_content"] = "Let me see."
    return body | {"usage": usage if has_usage else None}


def traces(count, samples=10):
    """Hard questions take longer, and are more often wrong."""
    draw, rows = random.Random(0), []
    for number in range(count):
        hardness = draw.random()
        said = [
            str(draw.randint(2, 3)) if draw.random() < hardness * 0.6 else "1" for _ in range(samples + 1)
        ]
        lengths = [round(math.exp(6 + 3 * hardness + draw.gauss(0, 0.2))) for _ in said]
        rows.append(
            {"question": f"Problem {number}?", "best_guess": said[0], "samples": said[1:]}
            | {"best_guess_completion_tokens": lengths[0], "completion_tokens": lengths[1:]}
            | {"correct": draw.random() > hardness**2}
        )
    return rows


def test_a_run_a_scorer_and_the_service_give_the_same_length(serve, configure, tmp_path):
    server, length = serve(thinking), math.log((400 + 10 * 700) / 11)
    llm_uq("run", configure(server.url))
    scores = table(tmp_path / "run")
    assert scores.reply_length.tolist() == pytest.approx([length] * 4)
    assert scores.dissent_and_length.tolist() == pytest.approx(list(scores.dissent + 0.05 * length))
    with Scorer("lexical", model="m", base_url=server.url) as scorer:
        assert scorer.ask("What colour is box 1?")["reply_length"] == pytest.approx(length)
    with in_front_of(server) as service:
        found = service.ask()
        assert (found["score"], found["scores"]["reply_length"]) == (BOTH[1], pytest.approx(length))
        assert service.call("/v1/chat/completions", chat(n=2))[1]["uncertainty"]["scores"][
            "reply_length"
        ] == pytest.approx(length)


def test_a_model_that_does_not_think_keeps_its_scores(server):
    with in_front_of(server) as service:
        found = service.ask()
    assert found["score"] == "seneca" and "reply_length" not in found["scores"]


def test_without_usage_the_score_is_missing_with_its_reason(serve):
    with in_front_of(serve(lambda request: thinking(request, has_usage=False))) as service:
        found = service.ask()
    assert found["scores"]["reply_length"] is None and "usage" in found["empty"]["reply_length"]
    assert found["score"] == "seneca"


@pytest.mark.parametrize("answer", ["4", choice("<think>Hm", finish="length")])
def test_a_reply_that_is_cut_off_in_its_thinking_is_long_and_doubtful(answer):
    cut_off = [choice("<think>Well", finish="length")] * 2
    counts = {"completion_tokens": [9000, 9000], "best_guess_completion_tokens": 3000}
    result = Scorer("lexical").score("Sum?", cut_off, best_guess=answer, **counts)
    assert result["dissent_and_length"] == pytest.approx(1 + 0.05 * math.log(7000))


@given(st.lists(st.integers(1, 10**6), min_size=1, max_size=6), st.sampled_from([list, str]))
def test_counts_are_read_as_numbers_or_as_text(counts, written):
    scorer = Scorer("lexical", scores="reply_length")
    result = scorer.score("Q?", ["a"] * len(counts), completion_tokens=written(counts))
    assert result["reply_length"] == pytest.approx(math.log(sum(counts) / len(counts)))


@pytest.mark.parametrize("counts", [[5], [5, -1], [5, "many"], 12])
def test_counts_that_do_not_fit_are_refused_with_their_row(counts, tmp_path):
    path = write_jsonl(
        tmp_path / "a.jsonl", [{"question": "Q?", "samples": ["a", "b"], "completion_tokens": counts}]
    )
    said = refused("run", "--answers", path, "--entailment", "lexical", "--out", tmp_path / "run")
    assert "a.jsonl" in said and "'completion_tokens' must" in said


@pytest.mark.report
@pytest.mark.slow
def test_it_is_the_usual_score_and_the_cheapest_setting_counts_tokens(tmp_path):
    path, run = write_jsonl(tmp_path / "a.jsonl", traces(500)), tmp_path / "run"
    llm_uq("run", "--answers", path, "--entailment", "lexical", "--out", run)
    cheapest = table(run, "auroc_by_cost").query("among_best").sort_values("tokens").iloc[0]
    assert cheapest.method in BOTH and cheapest.samples <= 3
    llm_uq("calibrate", run, "--out", tmp_path / "c.json")
    assert Calibration.load(tmp_path / "c.json").score == "dissent_and_length"


def test_a_promise_on_the_length_is_for_as_many_samples(tmp_path):
    path, run = write_jsonl(tmp_path / "a.jsonl", traces(200, 2)), tmp_path / "run"
    llm_uq(
        "run", "--answers", path, "--entailment", "lexical", "--scores", "dissent,reply_length", "--out", run
    )
    llm_uq("calibrate", run, "--score", "reply_length", "--max-error", 0.3, "--out", tmp_path / "c.json")
    with pytest.raises(UsageError, match="number of samples of 2"):
        Scorer(calibration=tmp_path / "c.json").score("Q?", best_guess="1", best_guess_completion_tokens=9)
