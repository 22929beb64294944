"""The scripts for GPU hosts, with a scripted server in vLLM's place. make test-vllm uses the real one."""

import os
import socket
import subprocess
import sys
from pathlib import Path

import pytest

from tests.support.command import free_port, llm_uq, table
from tests.support.data import ROOT

SERVE = """
import os, signal, sys
from tests.support.server import ScriptedServer, reply
model, port = sys.argv[1], int(sys.argv[sys.argv.index("--port") + 1])
print("serving", "".join([model, *sys.argv[6:]]), file=sys.stderr, flush=True)
def answer(request):
    assert request["model"] == model
    if model == "frail" and len(server.requests) > 8:
        os._exit(1)
    return reply(request)
if model != "broken":
    server = ScriptedServer(answer, port=port)
    signal.pause()
"""


@pytest.fixture
def script(tmp_path):
    (tmp_path / "serve.py").write_text(SERVE)
    environment = os.environ | {
        "PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}",
        "PYTHONPATH": str(ROOT),
        "HF_HUB_OFFLINE": "1",
        "PORT": str(port := free_port()),
        "VLLM_SERVE": f"python {tmp_path / 'serve.py'}",
    }

    def call(name, *arguments, status=0, **variables):
        command = [ROOT / "scripts" / name, *arguments]
        done = subprocess.run(
            command, env=environment | variables, capture_output=True, text=True, timeout=200
        )
        assert done.returncode == status, done.stderr
        with socket.socket() as probe:
            assert probe.connect_ex(("127.0.0.1", port)) != 0, "the server was left running"
        return [line.split()[1] for line in done.stderr.splitlines() if line.startswith("serving")]

    return call


@pytest.mark.slow
def test_each_model_is_served_in_turn_and_then_the_judge(script, configure, tmp_path):
    one, two, judge = (
        {"name": name, "base_url": "http://127.0.0.1:1/v1"} for name in ("one", "two", "judge")
    )
    config = configure(None, models=[one, two], judge_model=judge, judges=["consistency", "binary"])
    assert script("generate.sh", config, "one") == ["one"]
    assert script("generate.sh", config, "one", "two") == ["two"]
    assert script("judge.sh", config, "judge") == ["judge"]
    llm_uq("run", config)
    assert table(tmp_path / "run").correct.notna().sum() == 8


@pytest.mark.slow
def test_a_benchmark_restarts_a_server_leaves_out_a_broken_model_and_reports(script, configure, tmp_path):
    def entry(name, **more):
        return {"name": name, "base_url": "http://localhost:8000/v1", "retries": 0, "concurrency": 1} | more

    hot = entry("judge", label="hot", sampling={"temperature": 1.5})
    models = [entry("judge"), entry("broken"), hot, entry("frail", vllm_args="--small")]
    config = configure(None, models=models, judge_model=entry("judge"), judges=["binary"], trust_judge=True)
    assert script("benchmark.sh", config, status=1) == [*["broken"] * 3, *["frail--small"] * 2, "judge"]
    judged = table(tmp_path / "run").groupby("model").correct.count()
    assert judged[["judge", "hot", "frail"]].tolist() == [4, 4, 4]
    assert (tmp_path / "run/report.html").exists()
    assert script("benchmark.sh", config, status=1) == ["broken"] * 3


@pytest.mark.slow
def test_a_benchmark_whose_judge_cannot_load_still_reports(script, configure, tmp_path):
    judge = {"name": "broken", "base_url": "http://localhost:8000/v1"}
    script("benchmark.sh", configure(judge["base_url"], judge_model=judge, judges=["binary"]), status=1)
    assert len(table(tmp_path / "run")) == 4 and (tmp_path / "run/report.html").exists()


def test_a_server_that_does_not_come_up_is_reported(script):
    assert script("with_vllm.sh", "broken", "true", status=2) == ["broken"]


@pytest.mark.slow
def test_the_slurm_array_covers_every_question(script, server, configure):
    config = configure(server.url)
    for task in "01":
        script("slurm_array.sh", config, SLURM_ARRAY_TASK_ID=task, SLURM_ARRAY_TASK_COUNT="2")
    assert "4 questions" in llm_uq("evaluate", config).stdout
