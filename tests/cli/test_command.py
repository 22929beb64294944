import subprocess
import sys

import pytest

from tests.support.command import llm_uq, refused, table
from tests.support.data import write_jsonl
from tests.support.server import questions

HEAVY = {"numpy", "scipy", "pandas", "pydantic", "openai", "matplotlib", "torch", "transformers", "ray"}


def test_help_loads_nothing_heavy():
    done = subprocess.run(
        [sys.executable, "-X", "importtime", "-m", "llm_uq", "--help"], capture_output=True, text=True
    )
    assert "demo" in done.stdout
    assert not HEAVY & {line.rpartition("|")[2].strip() for line in done.stderr.splitlines()}


def test_flags_alone_run_everything(serve, tmp_path):
    answering, judging = serve(), serve()
    path = write_jsonl(tmp_path / "q.jsonl", questions(20))
    command = [
        "run",
        "--questions",
        path,
        "--model",
        "m",
        "--base-url",
        answering.url,
        "--entailment",
        "lexical",
    ]
    result = llm_uq(*command, "--limit", 10, "--out", tmp_path / "run")
    assert "judges its own answers" in result.stderr
    assert "Judge: consistency (m)" in result.stdout
    assert table(tmp_path / "run").id.tolist() == [f"q{i}" for i in range(10)]
    llm_uq(
        "run", tmp_path / "run", "--judge", "binary", "--judge-model", "j", "--judge-base-url", judging.url
    )
    assert [request["model"] for request in judging.requests] == ["j"] * 10
    assert len(answering.requests) == 40


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("run", "llm-uq demo"),
        ("run gone.yaml", "gone.yaml does not exist"),
        ("run a.jsonl", "--answers"),
        ("run --answers gone.jsonl --out o", "gone.jsonl does not exist"),
        ("run --answers a.jsonl", "--out"),
        ("run --answers a.jsonl --out a.jsonl", "is a file"),
        ("run --answers a.jsonl --out o --judge binary", "--judge-model"),
        ("run --answers a.jsonl --out o --column question", "NAME=YOURS"),
        ("run --answers a.jsonl --out o --executor slurm", "'local' or 'ray'"),
        ("run --questions a.jsonl --model m --out o", "--base-url"),
        ("evaluate .", "not a run folder"),
        ("calibrate .", "not a run folder"),
        ("ask Why? --calibration a.jsonl", "not a calibration file"),
        ("entropy", "--counts"),
    ],
)
def test_bad_usage_exits_with_2_and_the_cure(tmp_path, monkeypatch, arguments, message):
    monkeypatch.chdir(tmp_path)
    write_jsonl(tmp_path / "a.jsonl", [{"question": "Q?", "answer": "a", "samples": ["a", "b"]}])
    assert message in refused(*arguments.split())


def test_a_damaged_installation_is_not_taken_for_an_abort(monkeypatch, tmp_path):
    def damaged(*arguments, **options):
        raise EOFError("marshal data too short")

    monkeypatch.setattr("llm_uq.cli.target.open_target", damaged)
    with pytest.raises(RuntimeError, match="ended early: marshal data too short"):
        llm_uq("status", tmp_path)


def test_a_missing_extra_gives_the_install_command(tmp_path, monkeypatch):
    monkeypatch.setattr("llm_uq.extras.find_spec", lambda name: None)
    path = write_jsonl(tmp_path / "a.jsonl", [{"question": "Q?", "samples": ["a", "b"]}])
    message = refused("run", "--answers", path, "--out", tmp_path / "run")
    assert "pip install" in message and "'torch>=2.6'" in message
    assert "--entailment lexical" in message
    assert "'torch>=2.6'" in refused("ask", "Why?") and "'torch>=2.6'" in refused("demo")
    assert "'xllamacpp>=" in refused("ask", "Why?", "--model", "a.gguf", "--entailment", "lexical")


def test_long_stages_show_the_time_left(server, configure, monkeypatch):
    monkeypatch.setattr("llm_uq.terminal._SECONDS_BETWEEN_LINES", 0)
    assert "generate scripted: 2/4, about 0:00:0" in llm_uq("run", configure(server.url)).stderr
