"""A stronger model answers where the first is in doubt: in a run, a Scorer and the service."""

import json
import time

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import llm_uq as library
from llm_uq.stats.metrics.sending_on import SHARES, count_right, rank_doubts
from tests.support.command import llm_uq, refused, table
from tests.support.data import write_jsonl
from tests.support.routes import every_route
from tests.support.server import choice, error, prompt_of
from tests.support.service import chat, in_front_of
from tests.support.traffic import QUICK, Boxes


def strong(request):
    prompt = prompt_of(request)
    time.sleep(20 * ("slow" in prompt))
    return (
        error(400, "No.")
        if "fail" in prompt
        else {"choices": [choice("Red, I say.")], "usage": {"prompt_tokens": 20, "completion_tokens": 4}}
    )


@given(
    st.lists(st.tuples(st.booleans(), st.booleans()), min_size=20, max_size=20), st.permutations(range(20))
)
def test_the_curve_counts_what_sending_on_would_give(labels, scores):
    first, fallback = np.array(labels, float).T
    found = count_right(rank_doubts(np.array(scores, float)), first, fallback, np.ones(20), SHARES)
    assert found == pytest.approx(
        [np.where(np.array(scores) >= 20 - sent, fallback, first).sum() for sent in range(21)]
    )
    tied = count_right(rank_doubts(np.zeros(20)), first, fallback, np.ones(20), SHARES)
    assert tied == pytest.approx((1 - SHARES) * first.sum() + SHARES * fallback.sum())


@pytest.mark.report
@pytest.mark.slow
def test_recorded_answers_give_the_curves_the_costs_and_the_best_bound(tmp_path):
    rows = [
        {
            "question": f"Box {n}?",
            "answer": "red",
            "best_guess": "blue" if n % 2 else "red",
            "correct": n % 2 == 0,
        }
        | {"samples": ["green", "black", "white", "blue"] if n % 2 else ["red"] * 4, "fallback_answer": "red"}
        | ({"fallback_correct": False} if n % 10 == 1 else {})
        for n in range(200)
    ]
    write_jsonl(tmp_path / "a.jsonl", rows)
    run = [
        "run",
        "--answers",
        tmp_path / "a.jsonl",
        "--entailment",
        "lexical",
        "--scores",
        "dissent,dse",
        "--out",
        tmp_path / "r",
    ]
    llm_uq(*run)
    found = table(tmp_path / "r", "fallback").set_index(["method", "share"]).accuracy
    assert [found["dissent", share] for share in (0, 0.25, 0.5, 1)] == pytest.approx([0.5, 0.7, 0.9, 0.9])
    assert (found["random", 0.5], found["oracle", 0.4]) == pytest.approx((0.7, 0.9))
    assert "Always asking it is cheaper" in (tmp_path / "r/report.html").read_text()
    llm_uq(*run, "--price", "model=0.1,0.1", "--price", "fallback=30,60")
    assert "the cheapest setting is" in (tmp_path / "r/report.html").read_text()
    assert "adaptive" in set(table(tmp_path / "r", "fallback_by_cost").method)
    said = " ".join(llm_uq("calibrate", tmp_path / "r", "--fallback", "--max-error", 0.05).stdout.split())
    assert "even the fallback cannot" in said and "--max-error 0.1" in said


@pytest.mark.slow
def test_from_a_run_to_a_promise_on_every_answer(serve, configure, tmp_path):
    first, other = serve(Boxes()), serve(strong)
    flags = ["--fallback-model", "big", "--fallback-base-url", other.url]
    llm_uq("run", configure(first.url, count=60), *QUICK, *flags)
    llm_uq("run", tmp_path / "run")
    assert len(other.requests) == 60 and table(tmp_path / "run", "fallback").accuracy.iloc[-1] == 1
    llm_uq("calibrate", tmp_path / "run", "--fallback", "--max-error", 0.15)
    path = tmp_path / "run/calibration.json"
    asking = ["ask", "Box 1?", "--base-url", first.url, "--calibration", path]
    assert "--fallback-model" in refused(*asking)
    assert "the fallback model big" in refused(*asking, "--fallback-model", "other")
    fallback = {"name": "big", "base_url": other.url}
    with library.Scorer(model="scripted", base_url=first.url, calibration=path, fallback=fallback) as scorer:
        results = [scorer.ask(f"What colour is box {n}?") for n in range(100, 112)]
        failed = [scorer.ask(f"Please fail at box {n}.") for n in (1, 3, 5, 7)]
    sent = [each for each in results if each.answered_by == "big"]
    assert {each.verdict for each in results} == {"accepted"} and 0 < len(sent) <= 6
    assert all(each.answer == "Red, I say." and each.first_answer.endswith(".") for each in sent)
    assert {each.answered_by for each in failed} == {"scripted"} and "fallback gave no answer" in "".join(
        each.why for each in failed
    )
    with in_front_of(
        first, "--model", "scripted", "--calibration", path, "--record", tmp_path / "t.db", *flags
    ) as running:
        for box in range(200, 212):
            request = running.call("/v1/page-request", {"question": f"What colour is box {box}?"})[1]
            running.label(running.call("/v1/chat/completions", request)[1]["uncertainty"], True, random=True)
        status = running.call("/v1/status")[1]["apps"]["default"]
    assert (status["labels"], status["answered"]) == (12, 1) and 0 < status["sent_on"] <= 0.5
    assert "sent on to a fallback" in refused("calibrate", tmp_path / "t.db")


@pytest.mark.slow
def test_the_service_sends_on_the_callers_own_request_once(serve):
    first, other = serve(Boxes()), serve(strong)
    flags = [
        "--fallback-model",
        "big",
        "--fallback-base-url",
        other.url,
        "--fallback-api-key-env",
        "BIG",
        "--patience",
        3,
    ]
    with in_front_of(
        first,
        *QUICK,
        *flags,
        "--api-key-env",
        "OPENAI_API_KEY",
        BIG="the-fallbacks-key",
        OPENAI_API_KEY="the-first-key",
    ) as running:
        assert running.ask()["answered_by"] == "m" and not other.requests
        asked = chat("What colour is box 1?", stop=["\n"])
        headers = running.headers("/v1/chat/completions", asked | {"api_key": "callers"})
        assert (headers["X-LLM-UQ-Answered-By"], other.requests) == ("big", [asked | {"model": "big"}])
        for text in ("Please fail at box 1.", "Be slow at box 1."):
            body = running.chat(text)[1]
            assert [body["uncertainty"][name] for name in ("verdict", "answered_by", "first_answer")] == [
                "doubtful",
                "m",
                None,
            ]
            assert "I say" not in json.dumps(body)
        assert running.metric('llm_uq_fallbacks_total{outcome="failed"}') == 2
    assert "fallbacks-key" not in str(list(map(dict, first.headers))) and "first-key" not in str(
        list(map(dict, other.headers))
    )


@pytest.mark.slow
def test_every_route_is_sent_on_whole_or_streamed(serve):
    first, other = serve(every_route), serve(every_route)
    with in_front_of(first, "--fallback-model", "big", "--fallback-base-url", other.url) as running:
        text = "What colour is box 1?"
        for route, body in {
            "chat/completions": chat(text),
            "completions": {"prompt": text},
            "responses": {"input": text},
        }.items():
            for stream in (False, True):
                status, said = running.call(f"/v1/{route}", body | {"model": "m", "stream": stream})
                assert status == 200 and '"answered_by": "big"' in (said if stream else json.dumps(said))
    assert [request["stream"] for request in other.requests] == [False, True] * 3
