"""A second model beside `ask`, a Scorer and the service, with and without a calibration."""

import json
import threading

import pytest

from llm_uq import Scorer, UsageError
from tests.pipeline.test_second_opinion import keys_sent, says
from tests.support.command import finish, llm_uq, refused, spawn
from tests.support.data import write_jsonl
from tests.support.server import error, kind_of, reply
from tests.support.service import chat, in_front_of


def flags(second, name="other"):
    return "--second-model", name, "--second-base-url", second.url


@pytest.mark.parametrize(
    ("kind", "answer", "second"),
    [
        ("short", "Lima", ["It is Lima.", "Cusco"]),
        ("reasoned", "So the answer is 0.5", ["Answer: 1/2", "Answer: 3"]),
    ],
)
def test_given_samples_bring_their_scores_for_every_kind(kind, answer, second):
    records = [
        {"question": "What?", "samples": [answer] * 2, "second_samples": each} for each in (second, [])
    ]
    both, alone = Scorer("lexical", kind=kind).score_many(records)
    assert (both["dse"], both["second_opinion"], both["consensus"], both.second_samples) == (
        0,
        0.5,
        0.25,
        second,
    )
    assert "consensus" not in alone


def test_empty_second_samples_are_no_opinion():
    result = Scorer("lexical").score("What?", ["Lima"] * 2, second_samples=["", ""])
    assert result["consensus"] is None and "second samples hold an answer" in result.empty["consensus"]


def test_a_scorers_key_goes_only_to_its_own_address(serve):
    first, second = serve(), serve(says("blue"))
    seconds = ["beside", {"name": "apart", "base_url": second.url}]
    with Scorer(
        "lexical", model="m", base_url=first.url, api_key="k", second=seconds, second_samples=2
    ) as scorer:
        result = scorer.ask("What colour is box 2?")
    assert (result.second_model, result.second_samples[1::2]) == ("beside, apart", ["blue", "blue"])
    assert (keys_sent(first), keys_sent(second)) == ({"Bearer k"}, set())


def test_a_scorer_with_only_a_second_model_checks_answers_that_you_have(serve):
    with Scorer("lexical", second={"name": "b", "base_url": serve(says("Lima")).url}) as scorer:
        assert scorer.score("Capital of Peru?", best_guess="Cusco")["second_opinion"] == 1


@pytest.mark.slow
def test_the_service_asks_both_at_once_and_tells_the_second_only_the_chat(serve, browser):
    together = threading.Barrier(2, timeout=20)
    first = serve(lambda request: (kind_of(request) == "best_guess" and together.wait(), reply(request))[1])
    second = serve(lambda request: (together.wait(), says("<b>blue</b>")(request))[1])
    named = *flags(second), "--second-api-key-env", "OTHER", "--patience", 4
    with in_front_of(
        first, *named, "--api-key-env", "OPENAI_API_KEY", OPENAI_API_KEY="first", OTHER="second"
    ) as running:
        found = running.chat(user="ann", stop=["x"], vendor=1)[1]["uncertainty"]
        assert (found["scores"]["second_opinion"], found["second_samples"]) == (1, ["<b>blue</b>"] * 5)
        assert not second.requests[0].keys() & {"user", "stop", "vendor"} and keys_sent(second) == {
            "Bearer second"
        }
        # The page shows the answer first, and only then has the others drawn.
        first.script, second.script, page = reply, says("<b>blue</b>"), browser.new_page()
        page.goto(running.url.removesuffix("/v1"))
        page.click("#ask")
        assert "5 × <b>blue</b>" in page.inner_text(".sides .second")
        hung = threading.Event()
        for second.script, why in [
            (lambda r: error(400, "no"), "failed"),
            (lambda r: hung.wait(20), "in time"),
        ]:
            found = running.chat()[1]["uncertainty"]
            assert found["scores"]["dse"] is not None and why in found["empty"]["consensus"]
        hung.set()


@pytest.mark.slow
def test_a_calibration_certifies_the_second_model(serve, tmp_path):
    first, second, path = serve(), serve(says("red")), tmp_path / "calibration.json"
    rows = [{"messages": chat(f"What colour is box {n}?")["messages"], "answer": "red"} for n in range(60)]
    asked = "--questions", write_jsonl(tmp_path / "q.jsonl", rows), "--model", "m", "--base-url", first.url
    finish(
        spawn("run", *asked, *flags(second), "--entailment", "lexical", "--judge", "match", "--out", tmp_path)
    )
    assert "Answer when Consensus" in llm_uq("calibrate", tmp_path).stdout
    assert second.url not in path.read_text()
    ask = "ask", "--messages", json.dumps(chat()["messages"]), "--base-url", first.url, "--calibration", path
    assert "needs a second opinion of other" in refused(*ask)
    assert "the second model other, but this uses else" in refused(*ask, *flags(second, "else"))
    assert "second_samples 5, but this uses 3" in refused(*ask, *flags(second), "--second-samples", 3)
    assert "5 x red" in llm_uq(*ask, "--second-base-url", second.url).stdout
    with pytest.raises(UsageError, match="5 second samples, but this uses 1"):
        Scorer(calibration=path).score("What?", ["red"] * 10, second_samples=["red"])
    with in_front_of(first, "--calibration", path, "--second-base-url", second.url) as running:
        found = running.chat(top_p=0.9, max_tokens=100)[1]["uncertainty"]
        assert (found["accepted"], found["covered"]) == (True, True)
        second.script = lambda request: error(400, "no")
        found = running.chat(top_p=0.9, max_tokens=100)[1]["uncertainty"]
        assert (found["accepted"], found["risk"]) == (False, None) and "second model failed" in found[
            "reason"
        ]


def test_the_second_model_is_asked_about_posted_records_together(serve):
    everyone = threading.Barrier(4, timeout=20)
    other = serve(lambda request: (everyone.wait(), reply(request))[1])
    with in_front_of(serve(), "--second-model", "other", "--second-base-url", other.url) as running:
        records = [{"question": f"What colour is box {n}?", "samples": ["red", "red"]} for n in range(4)]
        assert [len(each["second_samples"]) for each in running.call("/v1/score", records)[1]] == [5] * 4
