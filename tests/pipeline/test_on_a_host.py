"""What a long benchmark needs: a pilot, a status, named sets, examples, sweeps, and no request paid twice."""

import json
import re
import shutil
import time
from contextlib import nullcontext

import pytest

from llm_uq import load_run
from llm_uq.errors import UsageError
from llm_uq.inputs.rows import named_row
from llm_uq.pipeline.settings.shards import Shard
from llm_uq.pipeline.storage.locks import claiming
from tests.support.command import finish, llm_uq, refused, spawn, table, write_config
from tests.support.data import write_jsonl
from tests.support.server import choice, error, prompt_of, questions, reply

pytestmark = pytest.mark.scores_only


@pytest.mark.slow
def test_a_pilot_keeps_random_questions_and_projects_their_tokens_money_and_disk(server, configure, tmp_path):
    config = configure(server.url, count=200, prices={"model": [1000, 2000]})
    said = llm_uq("run", config, "--pilot", 20).stdout
    boxes = {int(re.findall(r"box (\d+)", prompt_of(each))[0]) for each in server.requests}
    assert len(boxes) == 20 and max(boxes) > 100
    llm_uq("run", config)
    assert len(server.requests) == 600
    used = json.loads(llm_uq("status", config, "--json").stdout)["tokens"]
    disk = sum(path.stat().st_size for path in (tmp_path / "run").rglob("*.jsonl")) / 1e6
    real = [used["prompt"], used["completion"], (used["prompt"] + 2 * used["completion"]) / 1000, disk]
    projected = re.search(r"(?s)Tokens: (\S+) in, (\S+) out.*Money: +(\S+).*Disk: +(\S+)", said).groups()
    assert [float(each.replace(",", "")) for each in projected] == pytest.approx(real, rel=0.25)


def test_status_counts_thinking_fits_a_screen_and_gives_the_time_left(serve, configure):
    spent = []

    def think(request):
        texts = ["<think>Hm" if request["max_tokens"] < 2000 else "<think>Hm</think>Red."] * request.get(
            "n", 1
        )
        finish = "stop" if "Red" in texts[0] else "length"
        spent.append(100 * len(texts))
        choices = [choice(text, finish=finish, index=place) for place, text in enumerate(texts)]
        time.sleep(0.01)
        return {
            "choices": choices,
            "usage": {"prompt_tokens": 20, "completion_tokens": 5, "total_tokens": 20 + 100 * len(texts)},
        }

    url = serve(think).url
    config = configure(url, models=[{"name": f"m{i}", "base_url": url} for i in range(6)])
    llm_uq("run", config, "--pilot", 1)
    found = json.loads(llm_uq("status", config, "--json").stdout)
    assert (
        sum(row["completion_tokens"] for row in found["stages"])
        == found["tokens"]["completion"]
        == sum(spent)
    )
    assert found["seconds_left"] > 0 and found["last_activity"]
    assert [row["missing"] for row in found["stages"] if row["stage"] == "generate"] == [3] * 6
    printed = llm_uq("status", config).stdout
    assert len(printed.splitlines()) <= 24 and "Time left: about" in printed


@pytest.mark.slow
def test_a_second_run_on_a_busy_folder_pays_for_nothing(serve, configure, tmp_path):
    server = serve()
    config, refusals = configure(server.url), []

    def run_another(request):
        if len(server.requests) == 1:
            refusals.append(finish(spawn("run", config), status=2)[1])
        return reply(request)

    server.script = run_another
    llm_uq("run", config)
    assert "Another run is at work" in refusals[0] and len(server.requests) == 12


@pytest.mark.parametrize(
    ("other", "is_refused"), [("1/2", False), ("3/4", False), ("2/4", True), ("1/3", True)]
)
def test_only_shards_that_share_no_question_run_together(tmp_path, other, is_refused):
    outcome = pytest.raises(UsageError) if is_refused else nullcontext()
    with (
        claiming(tmp_path, Shard.parse("0/2"), ["judge"]),
        outcome,
        claiming(tmp_path, Shard.parse(other), ["judge"]),
    ):
        pass


def test_one_config_sweeps_temperatures_and_seeds(server, configure, tmp_path):
    changes = {"plain": {}, "cool": {"sampling": {"temperature": 0.5, "n": 3}}, "again": {"seed": 1}}
    models = [{"name": "m", "label": label, "base_url": server.url} | each for label, each in changes.items()]
    assert (
        "generate plain, cool, again" in llm_uq("run", configure(server.url, count=1, models=models)).stderr
    )
    drawn = server.of_kind("samples")
    assert sorted((each["temperature"], each["n"]) for each in drawn) == [(0.5, 3), (1, 10), (1, 10)]
    assert len({each["seed"] for each in drawn}) == 2


def test_shots_come_from_rows_that_are_not_scored_and_reach_a_model_without_a_chat_template(
    serve, configure, tmp_path
):
    lacks = (
        "As of transformers v4.44, default chat template is no longer allowed, so you must provide a "
        "chat template"
    )
    server = serve(lambda request: error(400, lacks) if "messages" in request else reply(request))
    llm_uq("run", configure(server.url, count=5), "--shots", 2)
    assert table(tmp_path / "run").id.tolist() == ["q0", "q1", "q2"]
    shown = "".join(f"Question: What colour is box {i}?\nAnswer: red\n\n" for i in (3, 4))
    asked = [each for each in server.requests if "prompt" in each]
    assert {each["prompt"] for each in asked} == {
        f"{shown}Question: What colour is box {i}?\nAnswer:" for i in range(3)
    }
    assert all("\nQuestion:" in each["stop"] for each in asked)
    server.requests.clear()
    llm_uq("run", tmp_path / "run")
    assert not server.requests
    assert "Lower --shots" in refused("run", configure(server.url, "few", count=2), "--shots", 3)


ROWS = {
    "triviaqa": {
        "question": "Who?",
        "answer": {"value": "Ann", "aliases": ["Anna"], "normalized_aliases": []},
    },
    "nq_open": {"question": "Who?", "answer": ["Ann", "Anna"]},
    "popqa": {"id": 7, "subj": "It", "obj": "Ann", "question": "Who?", "possible_answers": '["Ann", "Anna"]'},
    "coqa": {"source": "x", "story": "Ann sang.", "questions": ["Who?"], "answers": {"input_text": ["Ann"]}},
}


@pytest.mark.parametrize("name", ROWS)
def test_a_named_set_is_read_as_the_hub_has_it(name, server, tmp_path, monkeypatch):
    monkeypatch.setattr(
        "llm_uq.inputs.input_files.hub_rows", lambda hub: iter([named_row(hub.id, ROWS[name])])
    )
    flags = ["--model", "m", "--base-url", server.url, "--entailment", "lexical", "--judge", "match"]
    llm_uq("run", "--questions", name, *flags, "--out", tmp_path)
    assert list(load_run(tmp_path).references[0]) == ["Ann", "Anna"][: 1 if name == "coqa" else 2]
    assert ("Ann sang." in prompt_of(server.requests[0])) is (name == "coqa")
    assert f"mean '{name}'" in refused("run", "--questions", f"{name}x", *flags, "--out", tmp_path / "other")


def test_the_judge_is_asked_no_further_once_a_reference_fits(server, configure, tmp_path):
    row = {
        "question": "Which?",
        "references": ["crimson", "scarlet", "red", "ruby"],
        "samples": ["It is red."],
    }
    path = write_jsonl(tmp_path / "a.jsonl", [row, row | {"question": "And?", "samples": ["Blue."]}])
    flags = ["--judge-model", "judge", "--judge-base-url", server.url, "--entailment", "lexical"]
    llm_uq("run", "--answers", path, *flags, "--out", tmp_path / "run")
    assert (table(tmp_path / "run").correct.tolist(), len(server.requests)) == ([1, 0], 1 + 4)


def test_a_run_names_none_of_the_users_folders_and_still_finds_its_source(deberta, tmp_path):
    home = tmp_path / "home/alice"
    rows = [row | {"samples": ["red", "blue"]} for row in questions(3)]
    shutil.copytree(deberta, home / "nli")
    write_jsonl(home / "a.jsonl", rows)
    config = write_config(home / "c.yaml", answers="a.jsonl", entailment="nli", limit=2, out="../../run")
    llm_uq("run", config)
    llm_uq("run", tmp_path / "run", "--limit", 3)
    assert len(table(tmp_path / "run")) == 3
    stored = "".join(path.read_text() for path in (tmp_path / "run").rglob("*.json*"))
    assert "alice" not in stored and str(tmp_path) not in stored and "a.jsonl" in stored
