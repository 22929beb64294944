"""A second model in a run: what is asked of whom, what is stored, and what the report says of it."""

import json
import re

import numpy as np
import pytest
from sklearn.metrics import roc_auc_score

from llm_uq import Scorer
from tests.kinds.test_long_answers import CONTEXT, RIGHT, labelled
from tests.support.command import llm_uq, refused, table, write_config
from tests.support.data import data, read_jsonl, write_jsonl
from tests.support.server import choice, error, prompt_of

BOTH = ["second_opinion", "consensus"]


def says(text):
    return lambda request: {"choices": [choice(text)] * request.get("n", 1)}


def keys_sent(server):
    return {
        value for each in server.headers for name, value in each.items() if name.lower() == "authorization"
    }


def from_file(tmp_path, rows, *flags):
    path = write_jsonl(tmp_path / "a.jsonl", rows)
    return llm_uq("run", "--answers", path, "--entailment", "lexical", "--out", tmp_path, *flags).stdout


def test_adding_it_to_a_finished_run_asks_only_it_and_leaves_the_other_scores(
    serve, configure, tmp_path, monkeypatch
):
    monkeypatch.setenv("OPENAI_API_KEY", "the-first-ones")
    first, second, folder = serve(), serve(says("It is red.")), tmp_path / "run"
    llm_uq("run", configure(first.url, model={"extra_body": {"secret": 1}}))
    before, asked = table(folder), len(first.requests)
    flags = "--second-model", "other", "--second-base-url", second.url
    assert "Still needed: 4 requests" in llm_uq("run", folder, *flags, "--dry-run").stdout
    assert (
        f"a second opinion (other) go to {second.url[:-3]} with no key"
        in llm_uq("run", folder, *flags).stderr
    )
    llm_uq("run", folder)
    assert (len(first.requests), [request["n"] for request in second.requests]) == (asked, [5] * 4)
    assert keys_sent(second) == set() and not any("secret" in each for each in second.requests)
    after = table(folder)
    assert after.drop(columns=BOTH).equals(before)
    assert after.second_opinion.tolist() == pytest.approx((1 - after.correct).tolist())
    assert after.consensus.tolist() == pytest.approx(
        ((after.second_opinion + after.disagreement) / 2).tolist()
    )


def test_a_failure_costs_only_the_second_opinion_and_is_tried_again(serve, configure, tmp_path):
    second = serve(
        lambda request: error(500, "down") if "box 1" in prompt_of(request) else says("red")(request)
    )
    config = configure(serve().url, second={"name": "other", "base_url": second.url, "retries": 0})
    assert "the second model has not answered" in llm_uq("run", config, status=1).stdout
    scores = table(tmp_path / "run")
    assert (scores.dse.notna().all(), scores.consensus.isna().tolist()) == (True, [False, True, False, False])
    assert re.search(r"generate \(second\) +other +boxes +3 +1 +0", llm_uq("status", config).stdout)
    second.script, second.requests = says("red"), []
    llm_uq("run", config)
    assert len(second.requests) == 1 and table(tmp_path / "run").consensus.notna().all()


def test_shards_share_its_requests_and_it_needs_no_sample_of_the_first(serve, configure, tmp_path):
    first, second = serve(), serve()
    config = configure(
        first.url, count=8, scores="second_opinion", second={"name": "b", "base_url": second.url}
    )
    for shard in ("0/2", "1/2"):
        llm_uq("run", config, "--shard", shard, "--second-samples", 2)
    llm_uq("evaluate", tmp_path / "run")
    assert (len(second.answers_bought()), first.of_kind("samples")) == (16, [])


def test_others_asks_nothing(serve, configure, tmp_path):
    servers = serve(says("red")), serve(says("blue"))
    models = [{"name": name, "base_url": each.url} for name, each in zip("ab", servers, strict=True)]
    llm_uq("run", configure("", models=models))
    asked = [len(each.requests) for each in servers]
    printed = llm_uq("run", configure("", models=models, second="others")).stdout
    assert [len(each.requests) for each in servers] == asked
    assert table(tmp_path / "run").second_opinion.tolist() == [1] * 8
    assert "b on boxes: By word match, a is right on 100.0%" in printed
    assert "needs two models" in refused("run", configure(servers[0].url, second="others"))


def test_others_among_files_are_joined_by_question(tmp_path):
    said = {"a": {"Q1?": "Lima", "Q2?": "Oslo", "Q3?": "Rome"}, "b": {"Q2?": "Oslo", "Q1?": "Cusco"}}
    files = [{"path": f"{name}.jsonl", "model": name} for name in said]
    for name, answers in said.items():
        rows = [{"question": q, "samples": [text] * 2, "correct": True} for q, text in answers.items()]
        write_jsonl(tmp_path / f"{name}.jsonl", rows)
    llm_uq(
        "run",
        write_config(tmp_path / "c.yaml", out=".", answers=files, entailment="lexical", second="others"),
    )
    assert table(tmp_path).second_opinion.tolist() == pytest.approx([1, 0, np.nan, 0, 1], nan_ok=True)


def test_a_namesake_draws_a_warning_and_is_still_asked_itself(serve, configure):
    second = serve()
    said = llm_uq("run", configure(serve().url, second={"name": "scripted", "base_url": second.url})).stderr
    assert "it makes the same errors" in said and len(second.requests) == 4


def test_a_mistake_in_its_settings_is_named_once(server, configure):
    said = refused("run", configure(server.url, second={"name": "b", "base_ulr": server.url}))
    assert said.count("base_ulr") == 1 and "base_url" in said


def test_each_sentence_gets_one_and_can_be_calibrated_on_it(tmp_path):
    rows = [
        row | {"context": None, "samples": [row["best_guess"]] * 2, "second_samples": [CONTEXT]}
        for row in labelled(60)
    ]
    from_file(tmp_path, rows, "--kind", "long")
    sentences = table(tmp_path, "sentences")
    assert (
        sentences.unsupported.max() < 0.1 and roc_auc_score(1 - sentences.correct, sentences.consensus) == 1
    )
    assert "Keep a sentence when Consensus" in llm_uq("calibrate", tmp_path).stdout
    assert (
        Scorer(calibration=tmp_path / "calibration.json").score_many(rows[1:2])[0].kept_text
        == f"Sure! {RIGHT}"
    )


@pytest.mark.slow
@pytest.mark.report
def test_on_two_real_models_the_report_says_what_to_buy_and_shows_both(tmp_path, request):
    rows = read_jsonl(data("second/llama2-7b-chat_triviaqa.jsonl"))
    rows[0]["second_samples"][0] = "<img src=x>"
    assert "you had better let the second model answer" in from_file(tmp_path, rows, "--judge", "match")
    costs = table(tmp_path, "auroc_by_cost").query("method == 'consensus'").set_index("answers")
    assert costs.auroc[11].round(3) == pytest.approx(0.905, abs=0.005)  # five of each, as other code found
    assert costs.auroc.iloc[-1] == pytest.approx(table(tmp_path, "auroc").set_index("method").auroc.consensus)
    page = request.getfixturevalue("browser").new_page()  # its event loop would be in the run's way
    page.goto((tmp_path / "report.html").as_uri())
    assert "--second-samples" in page.inner_text("#advice") and "caught" in page.inner_text("#second")
    page.click("#list summary")
    assert "1 × <img src=x>" in page.inner_text(".sides .second")
    assert json.loads((tmp_path / "manifest.json").read_text())["config"]["second"] == []
