"""Samples that hold no answer never pass for agreement, in a run, a Scorer or the service."""

import math

import pytest
from hypothesis import given
from hypothesis import strategies as st

from llm_uq import Scorer
from llm_uq.kinds.absence import why_no_answer
from llm_uq.kinds.table import KINDS
from llm_uq.records import Answer
from tests.support.command import llm_uq, table
from tests.support.server import choice, error, kind_of, prompt_of, reply
from tests.support.service import in_front_of

TOOL = {"role": "assistant", "content": None, "tool_calls": [{"id": "1", "function": {"name": "f"}}]}
ABSENT = {
    "are empty": choice(""),
    "were cut off": choice("The capital of Peru is", finish="length"),
    "raise max_tokens": choice(None, finish="length"),
    "content filter": choice("I", finish="content_filter"),
    "call a tool": {"message": TOOL, "finish_reason": "tool_calls"},
}


def script(request):
    """It thinks for 300 tokens; or takes no temperature; or its samples are absent in the way asked for."""
    asked, cap = prompt_of(request), request.get("max_tokens")
    if "think" in asked and cap and cap < 300:
        return {"choices": [choice(None, finish="length")] * request.get("n", 1)}
    if "reason" in asked and request.get("temperature", 1) != 1:
        return error(400, "Unsupported value: 'temperature' does not support 0 with this model.")
    if asked in ABSENT and kind_of(request) == "samples":
        return {"choices": [ABSENT[asked]] * request.get("n", 1)}
    return reply(request)


@pytest.mark.parametrize("why", ABSENT)
def test_a_scorer_gives_no_score_of_spread(why):
    result = Scorer("lexical", scores="default,kle").score("Capital?", [ABSENT[why]] * 10, best_guess="Cusco")
    assert [result[key] for key in ("dse", "seneca", "kle")] == [None] * 3
    assert result["dissent"] == (1 if why == "call a tool" else None)
    assert why in result.empty["seneca"]


@pytest.mark.parametrize("absent", [choice(""), choice("I don't know."), ABSENT["were cut off"]])
def test_beside_real_answers_each_is_a_meaning_of_its_own(absent):
    result = Scorer("lexical").score("Capital?", [choice("Lima"), absent] * 2, best_guess="Lima")
    assert (result["dse"], result["dissent"]) == pytest.approx((1.5 * math.log(2), 0.5))


@pytest.mark.parametrize(("text", "why"), [("<think>Maybe", "were cut off"), ("<think>Hm.</think>", "empty")])
def test_a_given_text_that_only_reasons_is_no_answer(text, why, caplog):
    result = Scorer("lexical").score("Capital?", [text] * 10, best_guess="Lima")
    assert result["dse"] is None and why in result.empty["dse"]
    assert "still hold reasoning" in caplog.text


def test_ten_refusals_are_the_highest_doubt():
    assert Scorer("lexical").score("Capital?", ["I don't know."] * 10)["dse"] == pytest.approx(math.log(10))


def test_a_run_leaves_such_scores_empty_and_says_why(serve, configure, tmp_path):
    server = serve(lambda request: script(request | {"messages": [{"content": "think"}]}))
    printed = llm_uq("run", configure(server.url, sampling={"max_tokens": 100})).stdout
    assert table(tmp_path / "run").seneca.isna().all() and "raise max_tokens" in printed


def test_the_service(serve):
    with in_front_of(serve(script)) as running:
        for why in ABSENT:
            found = running.chat(why)[1]["uncertainty"]
            assert found["scores"]["seneca"] is None and why in found["empty"]["seneca"]
        assert running.chat("think of box 1")[1]["uncertainty"]["scores"]["seneca"] > 0
        assert running.chat("think", max_tokens=50)[1]["uncertainty"]["scores"]["dissent"] is None
        found = running.chat("reason on box 1", temperature=1)[1]["uncertainty"]
        assert (found["scored"], found["scores"]["g_nll"]) == (True, None) and found["scores"]["seneca"] > 0
        assert "no temperature" in found["empty"]["g_nll"]


@given(st.text(" \n.…*"), st.booleans(), st.sampled_from(list(KINDS.values())))
def test_a_blank_reply_is_never_an_answer(text, cut_off, kind):
    assert why_no_answer(Answer(text, None, cut_off), kind)


@given(st.text(), st.sampled_from(list(KINDS.values())))
def test_a_finished_claim_stays_an_answer_whatever_was_cut_off_after_it(rest, kind):
    assert why_no_answer(Answer(f"The capital is Lima. The {rest}", None, True), kind) is None
