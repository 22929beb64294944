"""A second run redoes only what is missing or changed."""

import json
import math
import shutil
import sys

import pytest

from llm_uq.entailment.lexical import LexicalEntailer
from tests.support.command import llm_uq, refused, stored_lines, table
from tests.support.nli_models import save_model
from tests.support.server import error, kind_of, prompt_of, reply

pytestmark = pytest.mark.scores_only


@pytest.fixture
def rerun(server, configure):
    """Finish a run, and give a function that returns the requests of a changed one."""
    llm_uq("run", configure(server.url))

    def again(**changes):
        server.requests.clear()
        llm_uq("run", configure(server.url, **changes))
        return server.requests

    return again


def record_files(folder):
    return {path: path.read_bytes() for path in (folder / "records").rglob("*.jsonl")}


def test_a_finished_run_asks_for_nothing_and_stores_nothing(serve, configure, tmp_path):
    first, moved = serve(), serve()
    llm_uq("run", configure(first.url, judges="consistency"))
    before = record_files(tmp_path / "run")
    llm_uq("run", configure(moved.url, judges="consistency", model={"concurrency": 2, "label": "renamed"}))
    assert not moved.requests
    assert record_files(tmp_path / "run") == before


def test_raising_n_buys_only_the_new_samples(rerun, server, configure, tmp_path):
    assert [(kind_of(r), r["n"]) for r in rerun(sampling={"n": 20})] == [("samples", 10)] * 4
    llm_uq("run", configure(server.url, "fresh", sampling={"n": 20}))
    assert table(tmp_path / "run").equals(table(tmp_path / "fresh"))
    assert not rerun(sampling={"n": 5})


def test_adding_questions_or_a_model_runs_only_those(rerun, server):
    assert {prompt_of(request)[-6:] for request in rerun(count=6)} == {"box 4?", "box 5?"}
    models = [{"name": name, "base_url": server.url} for name in ("scripted", "second")]
    assert {request["model"] for request in rerun(count=6, models=models)} == {"second"}


def test_changing_the_judge_or_kle_generates_nothing(rerun, tmp_path):
    before = table(tmp_path / "run")
    assert {kind_of(request) for request in rerun(judges="binary", kle_t=1.0)} == {"judge"}
    after = table(tmp_path / "run")
    assert (after.kle != before.kle).all()
    assert after.dse.equals(before.dse)


def test_changed_settings_never_reuse_stale_answers(rerun, tmp_path):
    assert [kind_of(request) for request in rerun(sampling={"temperature": 0.7})] == ["samples"] * 4
    (tmp_path / "prompt.txt").write_text("Be brief. {question}")
    assert len(rerun(prompts={"question": "prompt.txt"})) == 12
    (tmp_path / "prompt.txt").write_text("Be very brief. {question}")
    for changes in (
        {"prompts": {"question": "prompt.txt"}},
        {"seed": 1},
        {"sampling": {"max_tokens": 50}},
        {"model": {"template": "<user>{prompt}"}},
        {"model": {"extra_body": {"stop": ["x"]}}},
    ):
        assert len(rerun(**changes)) == 12


def test_new_weights_in_the_same_folder_are_a_new_entailment_model(rerun, tmp_path):
    found = []
    for seed in (0, 1):
        assert not rerun(entailment=str(save_model(tmp_path / "nli", seed=seed)))
        found.append(table(tmp_path / "run").u_eigv)
    assert (found[0] != found[1]).all()
    stored = stored_lines(tmp_path / "run", "entailment")
    rerun(entailment=str((tmp_path / "nli").rename(tmp_path / "moved")))
    assert stored_lines(tmp_path / "run", "entailment") == stored


def test_a_pair_and_an_answer_are_computed_once_across_models_and_sets(server, configure, monkeypatch):
    seen, classify = [], LexicalEntailer.classify
    monkeypatch.setattr(
        LexicalEntailer, "classify", lambda self, pairs: seen.extend(pairs) or classify(self, pairs)
    )
    models = [{"name": name, "base_url": server.url} for name in ("one", "two")]
    sets = [{"name": "all", "path": "boxes4.jsonl"}, {"name": "some", "path": "boxes4.jsonl", "limit": 2}]
    for scores in (["dse"], ["default"]):
        llm_uq("run", configure(server.url, models=models, datasets=sets, scores=scores))
    assert len(seen) == len(set(seen)) > 0
    assert len(server.requests) == 2 * 4 * 3


def test_only_what_the_chosen_scores_read_is_computed(server, configure, tmp_path):
    llm_uq("run", configure(server.url, scores=["pe"], entailment="nobody/never-loaded"))
    assert not server.of_kind("greedy")
    assert not stored_lines(tmp_path / "run", "entailment")


def test_the_nine_scores_do_not_depend_on_the_others(server, configure, tmp_path):
    llm_uq("run", configure(server.url, "nine", scores="paper"))
    llm_uq("run", configure(server.url, scores=["default", "p_true", "chao_wang_jost"]))
    nine, more = table(tmp_path / "nine"), table(tmp_path / "run")
    assert more[nine.columns].equals(nine)
    assert more.p_true.tolist() == pytest.approx([1 / (1 + math.exp(2 - 0.625))] * 4)


def test_the_stages_one_by_one_equal_a_whole_run(rerun, server, configure, tmp_path):
    config = configure(server.url, "staged")
    assert "waiting for an earlier stage" in llm_uq("score", config, status=1).stderr
    llm_uq("generate", config)
    llm_uq("score", config, status=1)
    for stage in ("judge", "entail", "score", "evaluate"):
        llm_uq(stage, tmp_path / "staged")
    assert table(tmp_path / "staged").equals(table(tmp_path / "run"))


def test_a_copied_folder_carries_on_without_its_inputs(serve, configure, tmp_path):
    here, there = serve(lambda r: error(400, "no") if "box 3" in prompt_of(r) else reply(r)), serve()
    llm_uq("run", configure(there.url, "whole", judges="binary"))
    llm_uq("generate", configure(here.url, judges="binary"), status=1)
    copy = shutil.move(tmp_path / "run", tmp_path / "other-host")
    (tmp_path / "boxes4.jsonl").unlink()
    there.requests.clear()
    llm_uq("run", copy, "--base-url", there.url)
    assert len(there.requests) == 3 + 4
    assert table(copy).equals(table(tmp_path / "whole"))


@pytest.mark.scores_only(False)
def test_own_scores_join_the_table_and_follow_their_code(server, configure, tmp_path, monkeypatch):
    monkeypatch.setattr("sys.dont_write_bytecode", True)
    config = configure(server.url, scores=["dse", "my_scores:spread"])
    assert "Cannot load the score" in refused("run", config)
    assert not server.requests
    for factor in (1, 10):
        code = f"def spread(e):\n    return {factor} * len(e.samples) / ('box 0' not in e.question)\n"
        (tmp_path / "my_scores.py").write_text(code)
        monkeypatch.delitem(sys.modules, "my_scores", raising=False)
        assert "empty for 1 question (the function raised ZeroDivisionError" in llm_uq("run", config).stdout
        assert table(tmp_path / "run")["my_scores:spread"].fillna(0).tolist() == [0] + [10 * factor] * 3


def test_dry_run_counts_what_is_still_needed_and_writes_nothing(server, configure, tmp_path):
    printed = llm_uq("run", configure(server.url, judges="binary"), "--dry-run").stdout
    assert "Still needed: 16 requests" in printed
    assert f"at most {4 * 12 * 100 + 4 * 3 * 100:,} out" in printed
    assert not server.requests
    assert not (tmp_path / "run").exists()
    llm_uq("run", configure(server.url, judges="binary"))
    assert len(server.requests) == 16
    assert "Nothing left" in llm_uq("run", tmp_path / "run", "--dry-run").stdout
    assert "4 requests" in llm_uq("run", tmp_path / "run", "--samples", 12, "--dry-run").stdout
    assert "Nothing left" in llm_uq("run", tmp_path / "run", "--dry-run").stdout


def test_status_shows_done_failed_missing_and_tokens(serve, configure, tmp_path):
    server = serve(lambda r: error(400, "no") if "box 3" in prompt_of(r) else reply(r))
    llm_uq("run", configure(server.url), status=1)
    tokens = sum(
        reply(r)["usage"]["completion_tokens"] for r in server.requests if "box 3" not in prompt_of(r)
    )
    rows = [line.split() for line in llm_uq("status", configure(server.url, count=6)).stdout.splitlines()]
    assert ["generate", "scripted", "boxes", "3", "1", "2", "180", str(tokens)] in rows
    assert ["judge", "match", "scripted", "boxes", "3", "0", "3", "0", "0"] in rows


def test_a_newer_format_is_refused_and_left_alone(rerun, server, configure, tmp_path):
    path = tmp_path / "run/manifest.json"
    path.write_text(newer := json.dumps(json.loads(path.read_text()) | {"format": 99}))
    for target in (tmp_path / "run", configure(server.url)):
        assert "upgrade llm-uq" in refused("run", target)
    assert path.read_text() == newer
