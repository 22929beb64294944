"""A folder's outputs are those of its settings and records, whatever happened to it on the way."""

import json
import os
import random
import shutil
from collections import Counter
from pathlib import Path

import pytest
import yaml

from llm_uq import load_run
from llm_uq.pipeline.storage import output_set
from tests.support.command import finish, llm_uq, refused, spawn, stored_lines, table
from tests.support.data import ROOT, write_jsonl
from tests.support.server import error, questions, reply


def outputs(folder):
    return {path.relative_to(folder).as_posix(): path.read_bytes() for path in folder.rglob("*.csv")}


def interrupt(*arguments, **options):
    raise KeyboardInterrupt


@pytest.fixture
def changing(serve):
    """A server whose replies name the model 'second' from the sixth box on."""

    def script(request):
        is_late = any(f"box {box}?" in json.dumps(request) for box in range(5, 10))
        return reply(request) | {"model": "second" if is_late and server.has_changed else "first"}

    server = serve(script)
    server.has_changed = True
    return server


def test_a_run_stops_when_its_server_reports_another_model(changing, configure, tmp_path):
    config = configure(changing.url, count=10, model={"concurrency": 1})
    assert 'reported_as: ["first", "second"]' in refused("run", config)
    assert not (tmp_path / "run/scores.csv").exists()
    changing.has_changed = False
    llm_uq("run", config)
    assert load_run(tmp_path / "run").reported_model.tolist() == ["first"] * 10
    assert sum("box 0?" in prompt for prompt, _, _ in changing.answers_bought()) == 12


def test_two_names_of_one_model_are_pooled_and_their_replies_kept(changing, configure, tmp_path):
    refused("run", configure(changing.url, count=10, model={"concurrency": 1}))
    llm_uq("run", configure(changing.url, count=10, model={"reported_as": ["first", "second"]}))
    assert load_run(tmp_path / "run").reported_model.tolist() == ["first"] * 5 + ["second"] * 5
    repeated = {
        (prompt, heat) for (prompt, heat, _), times in Counter(changing.answers_bought()).items() if times > 1
    }
    assert len(repeated) <= 1  # the request that was in flight at the stop


def test_a_new_fingerprint_is_kept_and_stops_nothing(serve, configure, tmp_path):
    server = serve(lambda r: reply(r) | {"model": "m", "system_fingerprint": f"fp{r['temperature']}"})
    llm_uq("run", configure(server.url))
    assert len({json.loads(line)["fingerprint"] for line in stored_lines(tmp_path / "run", "replies")}) == 3


def test_a_command_that_fails_before_a_result_changes_nothing(server, configure, tmp_path):
    folder = tmp_path / "run"
    llm_uq("run", configure(server.url, count=12))
    before = outputs(folder), (folder / "manifest.json").read_bytes()
    server.script = lambda _: error(401, "no")
    refused("run", folder, "--samples", 20)
    refused("run", folder, "--entailment", "lexicl")
    llm_uq("evaluate", folder)
    assert (outputs(folder), (folder / "manifest.json").read_bytes()) == before


def test_a_removed_judge_leaves_no_output_but_the_users_files_stay(server, configure, tmp_path):
    folder = tmp_path / "run"
    llm_uq("run", configure(server.url, count=12, judges=["match", "binary"]))
    assert (folder / "judges/binary/auroc.csv").exists()
    (folder / "mine.csv").write_text("mine")
    llm_uq("run", folder, "--judge", "match")
    assert not (folder / "judges").exists() and (folder / "mine.csv").read_text() == "mine"


def test_a_process_that_dies_among_the_moves_leaves_a_set_that_the_next_completes(
    server, configure, tmp_path, monkeypatch
):
    folder = tmp_path / "run"
    llm_uq("run", configure(server.url, count=12))
    with monkeypatch.context() as patch:
        finish = output_set.finish_replacing
        patch.setattr(
            output_set,
            "finish_replacing",
            lambda f: interrupt() if (f / ".outputs.new").exists() else finish(f),
        )
        llm_uq("run", folder, "--limit", 6, status=130)
    llm_uq("evaluate", folder)
    assert len(table(folder)) == table(folder, "auroc").n.max() == 6


def test_a_moved_folder_reads_no_other_file_of_the_same_name(server, tmp_path, monkeypatch):
    for project, start in (("a", 0), ("b", 100)):
        (tmp_path / project).mkdir()
        write_jsonl(tmp_path / project / "q.jsonl", questions(12, start))
    monkeypatch.chdir(tmp_path / "a")
    flags = ("--model", "m", "--base-url", server.url, "--entailment", "lexical", "--judge", "match")
    llm_uq("run", "--questions", "q.jsonl", *flags, "--limit", 8, "--out", "run")
    shutil.move("run", tmp_path / "b/run")
    monkeypatch.chdir(tmp_path / "b")
    shutil.rmtree(tmp_path / "a")
    server.requests.clear()
    for limit in (4, 8):
        llm_uq("run", "run", "--limit", limit)
        assert table(Path("run")).id.tolist() == [f"q{i}" for i in range(limit)]
    assert "q.jsonl" in refused("run", "run", "--limit", 12)
    assert not server.requests


def test_merge_takes_the_whole_records_of_two_files_of_one_size(server, configure, tmp_path):
    llm_uq("run", configure(server.url, count=12))
    shutil.copytree(tmp_path / "run", tmp_path / "damaged")
    [file] = (tmp_path / "damaged/records/replies").glob("*.jsonl")
    content = file.read_bytes()
    file.write_bytes(content[: len(content) // 2].ljust(len(content), b"\0"))
    llm_uq("merge", tmp_path / "damaged", tmp_path / "run", "--out", tmp_path / "both")
    server.requests.clear()
    llm_uq("run", tmp_path / "both")
    assert not server.requests and table(tmp_path / "both").dse.notna().sum() == 12


@pytest.mark.slow
def test_a_finished_run_is_said_again_until_anything_changes(server, configure, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    module = tmp_path / "rerun_score.py"
    source = "import llm_uq\n\n@llm_uq.score()\ndef mine(evidence):\n    return {}.0\n"
    module.write_text(source.format(1))
    config = configure(server.url, count=12, scores=["dse", "rerun_score:mine"])
    first = llm_uq("run", config)
    again = llm_uq("run", tmp_path / "run")
    assert again.stdout == first.stdout and "nothing has changed" in again.stderr
    (tmp_path / "run/auroc.csv").unlink()
    assert "nothing has changed" not in llm_uq("run", tmp_path / "run").stderr
    assert (tmp_path / "run/auroc.csv").exists()
    module.write_text(source.format(22))
    finish(spawn("run", tmp_path / "run"))
    assert set(table(tmp_path / "run")["rerun_score:mine"]) == {22}


def test_an_own_column_is_rated_for_reasoned_answers(tmp_path):
    rows = [
        {
            "question": f"{i} + 1?",
            "references": ["1"],
            "samples": [f"The answer is {i % 2}."] * 3,
            "mine": -(i % 2),
        }
        for i in range(12)
    ]
    write_jsonl(tmp_path / "a.jsonl", rows)
    flags = ("--kind", "reasoned", "--score-column", "mine", "--entailment", "lexical")
    llm_uq("run", "--answers", tmp_path / "a.jsonl", *flags, "--out", tmp_path / "run")
    assert table(tmp_path / "run", "auroc").set_index("method").auroc["mine"] == 1


def test_the_papers_config_is_printed():
    ours = yaml.safe_load((ROOT / "configs/paper.yaml").read_text())
    assert yaml.safe_load(llm_uq("config", "paper").stdout) == ours | {"out": "runs/paper"}


CHOICES = {
    "--limit": [8, 12, 16],
    "--samples": [4, 6],
    "--system": ["Help.", "Answer."],
    "--judge": ["match", "binary", "match binary", "binary match"],
    "--scores": ["dse,seneca", "dse,se,pe"],
}


def flags_of(settings):
    return [part for flag, value in settings.items() for each in str(value).split() for part in (flag, each)]


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(4))
def test_any_history_ends_in_the_outputs_of_a_fresh_run(seed, serve, configure, tmp_path, monkeypatch):
    draw, server = random.Random(seed), serve()
    paid = []
    server.script = lambda request: (
        error(401, "no") if server.refuses else (paid.append(request), reply(request))[1]
    )
    server.refuses = False
    settings = {flag: values[0] for flag, values in CHOICES.items()}
    folder = tmp_path / "run"
    llm_uq("run", configure(server.url, count=16), *flags_of(settings))
    for step in range(8):
        flag = draw.choice(list(CHOICES))
        change = {flag: draw.choice(CHOICES[flag])}
        event = draw.choice(["change", "change", "interruption", "copy", "mistyped", "refusal"])
        before = outputs(folder)
        if event == "copy":
            folder = Path(shutil.copytree(folder, tmp_path / f"copy{step}"))
        elif event == "mistyped":
            refused("run", folder, *flags_of(change), "--entailment", "lexicl")
        elif event == "refusal":
            server.refuses = True
            refused("run", folder, "--samples", 9)
            server.refuses = False
        elif event == "interruption":
            places = ["llm_uq.report.outputs.show", "llm_uq.pipeline.storage.output_set.commit"]
            os.utime(next((folder / "records/replies").glob("*.jsonl")))  # so that the outputs are made anew
            with monkeypatch.context() as patch:
                patch.setattr(draw.choice(places), interrupt)
                llm_uq("run", folder, *flags_of(change), status=130)
        if event != "change":
            assert outputs(folder) == before
        if event in ("change", "interruption"):
            settings |= change
            llm_uq("run", folder, *flags_of(change))
    llm_uq("run", folder)
    llm_uq("run", configure(serve().url, name="fresh", count=16), *flags_of(settings))
    assert outputs(folder) == outputs(tmp_path / "fresh")
    bought = Counter(
        (str(r["messages"]), r["temperature"], r["seed"] + i) for r in paid for i in range(r.get("n", 1))
    )
    assert max(bought.values()) == 1
