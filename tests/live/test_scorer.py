import asyncio
import json
import math

import numpy as np
import pytest

from llm_uq import Calibration, Scorer, UsageError, load_scores
from llm_uq.methods.table import LIVE_SCORES
from tests.support.command import llm_uq, refused, write_config
from tests.support.data import write_jsonl
from tests.support.server import ScriptedServer, error, questions, reply


def test_existing_answers_are_scored_and_grouped():
    result = Scorer(entailment="lexical").score(
        "Capital of Peru?", np.array(["Lima", "Cusco", "lima.", "Cusco"])
    )
    assert result["dse"] == pytest.approx(math.log(2))
    assert result.clusters == [["Lima", "lima."], ["Cusco", "Cusco"]]
    assert (result["se"], result.risk, result.accepted, result.answer) == (None, None, None, "Lima")
    assert "log-probs" in result.empty["se"]
    assert json.loads(json.dumps(result.to_dict()))["scores"] == dict(result)


def test_logprobs_and_the_judged_answer_are_keywords():
    result = Scorer("lexical").score(
        "Q?",
        ["x", "y"],
        token_logprobs=np.array([[-1.0], [-3.0]]),
        greedy="z",
        greedy_token_logprobs=(-1, -1.5),
    )
    assert (result["pe"], result["g_nll"], result["dissent"]) == (2, 2.5, 1)


def test_many_records_keep_their_order_and_a_bad_one_is_named():
    scorer = Scorer("lexical", scores=["num_clusters"])
    records = [{"question": "Q?", "samples": list(map(str, range(n)))} for n in (3, 2, 5, 1)]
    assert [result["num_clusters"] for result in scorer.score_many(records)] == [3, 2, 5, None]
    with pytest.raises(UsageError, match="Record 1: 'samples' must be a list"):
        scorer.score_many([records[0], {"question": "Q?", "samples": "one string"}])
    with pytest.raises(UsageError, match="no model"):
        scorer.ask("Q?")


@pytest.fixture(scope="module")
def calibrated(tmp_path_factory):
    """A server, a run on it, and a fixed and an adaptive calibration from that run."""
    folder, server = tmp_path_factory.mktemp("calibrated"), ScriptedServer()
    write_jsonl(folder / "q.jsonl", questions(200))
    model = {"name": "scripted", "base_url": server.url}
    config = write_config(
        folder / "c.yaml", out=".", models=model, datasets="q.jsonl", entailment="lexical", judges="match"
    )
    for stage in ("generate", "entail", "score", "judge"):
        llm_uq(stage, config)
    printed = llm_uq("calibrate", folder, "--max-error", 0.3).stdout
    llm_uq("calibrate", folder, "--max-error", 0.3, "--adaptive", "--out", folder / "adaptive.json")
    yield server, folder, printed
    server.die()


def asking(server, **options):
    return Scorer(**{"entailment": "lexical", "model": "scripted", "base_url": server.url} | options)


def test_asking_gives_the_pipelines_scores_sync_async_and_inside_a_loop(calibrated):
    server, folder, _ = calibrated
    texts, expected = (
        [row["question"] for row in questions(3)],
        load_scores(folder).loc[:2, list(LIVE_SCORES)].to_dict("records"),
    )

    async def in_a_notebook(scorer):
        return [scorer.ask(texts[0]), *await asyncio.gather(*map(scorer.ask_async, texts[1:]))]

    with asking(server) as scorer:
        assert [dict(result) for result in asyncio.run(in_a_notebook(scorer))] == expected
        assert dict(scorer.ask(texts[1])) == expected[1]
    with pytest.raises(UsageError, match="closed"):
        scorer.ask(texts[0])


def test_a_scorer_outlives_a_failed_question(serve):
    scorer = asking(
        serve(lambda request: error(400, "too long") if "box 1" in str(request) else reply(request))
    )
    with pytest.raises(UsageError, match="gave no answer"):
        scorer.ask("What colour is box 1?")
    assert len(scorer.ask("What colour is box 2?").samples) == 10


def test_calibrate_reports_on_unseen_questions(calibrated):
    _, folder, printed = calibrated
    assert all(words in printed for words in ("at most 30%", "new questions are like these", "Brier", "ECE"))
    assert (folder / "calibration-reliability.png").exists()
    assert (
        "cannot support"
        in llm_uq("calibrate", folder, "--max-error", 0.01, "--out", folder / "no.json").stdout
    )
    assert "no score 'p_true'" in refused("calibrate", folder, "--score", "p_true")


def test_a_calibration_gives_a_risk_and_a_decision(calibrated):
    server, folder, _ = calibrated
    scorer = Scorer(calibration=folder / "calibration.json")
    sure, unsure = (scorer.score("Q?", samples) for samples in (["a"] * 10, list("abcdefghij")))
    assert (sure.accepted, unsure.accepted) == (True, False)
    assert sure.risk < 0.3 < scorer.score("Q?", list("aacdefghij")).risk
    command = [
        "ask",
        "What colour is box 501?",
        "--base-url",
        server.url,
        "--calibration",
        folder / "calibration.json",
    ]
    assert "Abstaining" in llm_uq(*command).stdout
    assert json.loads(llm_uq(*command, "--json").stdout)["accepted"] is False


def test_a_calibration_is_refused_for_other_settings(calibrated, deberta, tmp_path):
    server, folder, _ = calibrated
    (tmp_path / "prompt.txt").write_text("Guess. {question}")
    for other, reason in [
        ({"model": "another"}, "the model scripted, but this uses another"),
        ({"model": {"name": "scripted", "template": "<u>{prompt}"}}, "template"),
        ({"entailment": deberta}, "entailment backend lexical"),
        ({"sampling": {"temperature": 0.5}}, "temperature"),
        ({"prompt": tmp_path / "prompt.txt"}, "prompt"),
    ]:
        with pytest.raises(UsageError, match=reason):
            asking(server, calibration=folder / "calibration.json", **other)
    with pytest.raises(UsageError, match="number of samples of 10, but this uses 2"):
        Scorer(calibration=folder / "calibration.json").score("Q?", ["a", "b"])


def test_adaptive_sampling_buys_less_and_does_what_was_replayed(calibrated):
    server, folder, _ = calibrated
    texts = [row["question"] for row in questions(20, start=300)]
    with asking(server) as plain, asking(server, calibration=folder / "adaptive.json") as adaptive:
        whole = [plain.ask(text) for text in texts]
        server.requests.clear()
        early = [adaptive.ask(text) for text in texts]
        replayed = [adaptive.score(r.question, r.samples, best_guess=r.answer) for r in whole]
    assert (
        sum(r.get("n", 1) for r in server.of_kind("samples")) == sum(len(r.samples) for r in early) < 20 * 6
    )
    assert [r.samples for r in early] == [
        w.samples[: len(r.samples)] for r, w in zip(early, whole, strict=True)
    ]
    assert [(r.risk, r.accepted) for r in early] == [(r.risk, r.accepted) for r in replayed]
    assert {r.accepted for r in early} == {True, False}
    with pytest.raises(UsageError, match="adaptive"):
        Calibration.load(folder / "adaptive.json").accepts([0.1])


def test_a_scorer_with_a_model_draws_the_samples_that_it_is_not_given(server):
    async def score():
        async with Scorer("lexical", model="m", base_url=server.url) as scorer:
            return await scorer.score_async("What colour is box 2?", best_guess="It is purple.")

    result = asyncio.run(score())
    assert (len(result.samples), result["dissent"], server.of_kind("best_guess")) == (10, 1, [])
