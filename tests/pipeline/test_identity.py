"""Whose answers are whose, where keys go, and what a calibration may be applied to."""

import json
import sys

import pytest

from llm_uq import Calibration, Scorer, UsageError
from llm_uq.generation.model import Model
from tests.support.command import llm_uq, refused, table
from tests.support.server import choice, error, kind_of, prompt_of, reply

pytestmark = pytest.mark.scores_only


def test_namesakes_at_two_addresses_never_share_answers(serve, configure, tmp_path):
    base, tuned = serve(), serve(lambda request: {"choices": [choice("No idea")] * request.get("n", 1)})
    models = [
        {"name": "m", "label": name, "base_url": s.url} for name, s in (("base", base), ("tuned", tuned))
    ]
    assert "revision" in refused("run", configure(base.url, models=models))
    models[1]["revision"] = "tuned"
    llm_uq("run", configure(base.url, models=models))
    assert len(base.requests) == len(tuned.requests) == 12
    assert table(tmp_path / "run").groupby("model").correct.any().to_dict() == {"base": True, "tuned": False}


def test_only_engine_options_known_to_be_about_speed_leave_the_identity_alone():
    def identity(**engine):
        return Model(name="m", backend="vllm", engine=engine).identity(str)

    assert identity(tensor_parallel_size=2, gpu_memory_utilization=0.5) == identity()
    assert len({identity(), identity(chat_template="x"), identity(a_future_option=1)}) == 3


@pytest.mark.scores_only(False)
def test_a_run_names_its_hosts_keys_and_modules_first(serve, configure, tmp_path, monkeypatch):
    monkeypatch.setenv("JUDGE_KEY", "sk-secret")
    (tmp_path / "announced.py").write_text("def one(evidence):\n    return 1\n")
    answering, judging = serve(), serve()
    judge = {"name": "j", "base_url": judging.url, "api_key_env": "JUDGE_KEY"}
    config = configure(answering.url, judges="binary", judge_model=judge, scores=["announced:one"])
    before = llm_uq("run", config).stderr.partition("generate scripted")[0]
    assert f"scripted go to {answering.url[:-3]} with no key" in before
    assert f"the judge (j) go to {judging.url[:-3]} with the key in JUDGE_KEY" in before
    assert "Your scores import: announced" in before
    assert "go to" not in llm_uq("run", config).stderr


@pytest.fixture
def calibrate(configure, tmp_path):
    def go(url, score="seneca", **settings):
        llm_uq("run", configure(url, count=12, **settings))
        llm_uq("calibrate", tmp_path / "run", "--score", score, "--max-error", 0.9)
        return tmp_path / "run/calibration.json"

    return go


@pytest.mark.parametrize("is_old", [False, True])
def test_a_calibration_never_decides_where_a_key_goes(serve, calibrate, monkeypatch, is_old):
    monkeypatch.setenv("THEIR_KEY", "sk-secret")
    theirs, mine = serve(), serve()
    llm = {"name": "j", "base_url": theirs.url, "api_key_env": "THEIR_KEY"}
    path = calibrate(theirs.url, entailment={"llm": llm})
    assert "127.0.0.1" not in path.read_text() and "THEIR_KEY" not in path.read_text()
    if is_old:
        stored = json.loads(path.read_text())
        stored["settings"]["entailment"]["llm"] |= llm
        path.write_text(json.dumps(stored))
    theirs.requests.clear()
    llm_uq("ask", "What colour is box 1?", "--base-url", mine.url, "--calibration", path)
    assert mine.of_kind("entailment")
    assert not theirs.requests
    assert "sk-secret" not in str(mine.headers)
    with pytest.raises(UsageError, match="does not say where requests go"):
        Scorer(calibration=path)


def test_a_calibration_brings_its_prompts(server, calibrate, tmp_path):
    (tmp_path / "q.txt").write_text("Guess. {question}")
    (tmp_path / "p.txt").write_text("Mine. {question} Proposed answer: {answer}")
    prompts = {"question": "q.txt", "p_true": "p.txt"}
    path = calibrate(server.url, "p_true", scores=["p_true"], prompts=prompts, system="Be kind.")
    server.requests.clear()
    command = ["ask", "Why?", "--base-url", server.url, "--calibration", path]
    llm_uq(*command)
    assert {prompt_of(r)[:5] for r in server.requests} == {"Guess", "Mine."}
    assert all(r["messages"][0]["content"] == "Be kind." for r in server.requests if kind_of(r) != "p_true")
    assert "question prompt 'Guess. {question}'" in refused(*command, "--prompt", "Other. {question}")
    for flag, reason in (
        ("--context", "is a question with a context"),
        ("--system", "its own system prompt"),
    ):
        result = json.loads(llm_uq(*command, flag, "Be rude.", "--json").stdout)
        assert (result["covered"], result["risk"]) == (False, None) and result["accepted"] is not True
        assert reason in result["not_covered_because"][0]


def test_a_calibration_follows_the_code_of_an_own_score_and_its_helpers(
    server, calibrate, tmp_path, monkeypatch
):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    (tmp_path / "scaled.py").write_text(
        "import scale\n\ndef size(e):\n    return scale.BY * max(e.clusters)\n"
    )
    (tmp_path / "scale.py").write_text("BY = 1\n")
    path = calibrate(server.url, "scaled:size", scores=["scaled:size"])
    sys.modules.pop("scaled")
    with pytest.raises(UsageError, match="a file runs no code by itself"):
        Scorer(calibration=path)
    assert "scaled" not in sys.modules
    assert Scorer(calibration=path, scores="scaled:size").score("Q?", ["a"] * 10)["scaled:size"] == 0
    (tmp_path / "scale.py").write_text("BY = 100\n")
    with pytest.raises(UsageError, match="the code of the score scaled:size"):
        Scorer(calibration=path, scores="scaled:size")


def test_a_calibration_of_bare_scores_covers_only_answers_that_are_given(server):
    fitted = Calibration.fit([0.0, 9.0] * 100, [0, 0] * 100, score="SENECA", eligible=[True] * 200)
    with Scorer("lexical", model="m", base_url=server.url, calibration=fitted) as scorer:
        assert scorer.score("Q?", ["a"] * 10).accepted
        asked = scorer.ask("What colour is box 2?")
    assert (asked.accepted, asked.covered) == (None, False) and "how its answers were drawn" in asked.why


def test_a_refused_top_p_is_in_the_recipe_and_ends_the_cover_of_another_calibration(serve, server, calibrate):
    refusing = serve(lambda r: error(400, "Unsupported parameter: top_p") if "top_p" in r else reply(r))
    with Scorer(model="scripted", base_url=refusing.url, calibration=calibrate(server.url, "dse")) as scorer:
        assert "refused top_p" in scorer.ask("What colour is box 2?").not_covered_because[0]
    path = calibrate(refusing.url, "dse", seed=1)
    assert Calibration.load(path).settings["sampling"]["top_p"] is None
    with Scorer(model="scripted", base_url=server.url, calibration=path) as scorer:
        assert scorer.ask("What colour is box 2?").covered and "top_p" not in server.requests[-1]


@pytest.mark.scores_only(False)
def test_the_report_and_a_calibration_say_that_a_limit_took_the_first_rows(server, configure, tmp_path):
    said = llm_uq("run", configure(server.url, count=40), "--limit", 30).stdout
    assert "describe only the first 30 rows of boxes" in said
    assert "only the first 30 rows" in llm_uq("calibrate", tmp_path / "run").stdout
    assert Calibration.load(tmp_path / "run/calibration.json").population.first_rows == 30
