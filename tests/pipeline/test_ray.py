"""The DeBERTa path on a real Ray cluster."""

import json
import os
import secrets
import signal
import subprocess
import sys
from pathlib import Path

import pytest

from tests.support.command import finish, llm_uq, spawn, stored_lines, table, wait_until, write_config
from tests.support.data import ROOT, write_jsonl
from tests.support.language_models import save_language_model
from tests.support.nli_models import save_model
from tests.support.server import COLOURS, questions

pytestmark = pytest.mark.slow

ENVIRONMENT = os.environ | {
    "RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER": "0",
    "RAY_AUTH_MODE": "token",
    "RAY_AUTH_TOKEN": secrets.token_hex(32),
}


@pytest.fixture(scope="module")
def cluster():
    command = [sys.executable, "-m", "tests.support.ray_cluster"]
    process = subprocess.Popen(
        command, cwd=ROOT, env=ENVIRONMENT, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True
    )
    process.address = process.stdout.readline().strip()
    assert process.address.startswith("127.0.0.1:")
    yield process
    process.communicate(timeout=60)


def in_float32(model):
    """Otherwise each process would choose its precision by a trial of speed."""
    return {"model": str(model), "half": False}


@pytest.fixture(scope="module")
def work(tmp_path_factory):
    """A config with enough entailment to interrupt, and its scores from a single process."""
    folder = tmp_path_factory.mktemp("ray")
    save_model(folder / "nli", hidden_size=256, intermediate_size=1024, initializer_range=0.1)
    rows = [
        row | {"samples": [f"It is {'word ' * ((i + j) % 7)}{COLOURS[i * j % 5]}." for j in range(10)]}
        for i, row in enumerate(questions(150))
    ]
    write_jsonl(folder / "answers.jsonl", rows)
    config = write_config(
        folder / "c.yaml", answers="answers.jsonl", entailment=in_float32("nli"), judges="match", bootstrap=20
    )
    finish(spawn("run", config, "--out", folder / "single"))
    return config, folder / "single"


def pairs(folder):
    return sum(len(json.loads(line)["premise"]) for line in stored_lines(folder, "entailment"))


def assert_as_single(folder, single):
    found, expected = (table(each).loc[:, "correct":"cocoa"].to_numpy(float) for each in (folder, single))
    assert found == pytest.approx(expected, abs=1e-6, nan_ok=True)
    assert pairs(folder) == pairs(single)
    print(f"largest difference: {max(abs(found - expected)[found == found])}")


def busy_actors(cluster):
    """The actors' process ids, by the id of their node's process, among the cluster's own descendants."""

    def children(pid):
        return [
            int(child)
            for path in Path(f"/proc/{pid}/task").glob("*/children")
            for child in path.read_text().split()
        ]

    return {
        node: worker
        for node in children(cluster.pid)
        for worker in children(node)
        if Path(f"/proc/{worker}/cmdline").read_text().startswith("ray::Holder")
    }


def start(work, cluster, out):
    process = spawn("run", work[0], "--out", out, "--ray-address", cluster.address, env=ENVIRONMENT)
    wait_until(lambda: stored_lines(out, "entailment") or process.poll() is not None)
    return process


def test_two_nodes_give_the_scores_of_one_process(work, cluster, tmp_path):
    process = start(work, cluster, tmp_path)
    assert len(busy_actors(cluster)) == 2
    finish(process)
    assert_as_single(tmp_path, work[1])


def test_a_killed_worker_is_replaced(work, cluster, tmp_path):
    process = start(work, cluster, tmp_path)
    os.kill(next(iter(busy_actors(cluster).values())), signal.SIGKILL)
    assert "A Ray worker died" in finish(process)[1]
    assert_as_single(tmp_path, work[1])


def test_a_killed_driver_resumes(work, cluster, tmp_path):
    process = start(work, cluster, tmp_path)
    process.kill()
    process.communicate()
    assert len(stored_lines(tmp_path, "entailment")) < 150
    finish(start(work, cluster, tmp_path))
    assert_as_single(tmp_path, work[1])


def test_a_local_cluster_is_the_default(server, configure, deberta, tmp_path):
    settings = {"entailment": in_float32(deberta), "second": {"name": "other", "base_url": server.url}}
    llm_uq("run", configure(server.url, "single", **settings))
    finish(spawn("run", configure(server.url, **settings), "--executor", "ray"))
    assert_as_single(tmp_path / "run", tmp_path / "single")


@pytest.mark.parametrize(
    ("entailment", "message"),
    [({"model": "nli", "gpus": 1}, "No Ray node has"), ("nobody/no-such-model", "--entailment lexical")],
)
def test_what_no_worker_can_do_is_refused(work, cluster, tmp_path, entailment, message):
    config = write_config(work[0].with_name("bad.yaml"), answers="answers.jsonl", entailment=entailment)
    process = spawn("entail", config, "--out", tmp_path, "--ray-address", cluster.address, env=ENVIRONMENT)
    errors = finish(process, status=2)[1]
    assert message in errors
    assert "Traceback" not in errors


def test_transformers_on_ray_workers_gives_the_answers_of_one_process(cluster, tmp_path):
    write_jsonl(tmp_path / "boxes.jsonl", questions(40))
    model = {
        "name": str(save_language_model(tmp_path / "model")),
        "backend": "transformers",
        "concurrency": 9,
    }
    settings = {"datasets": "boxes.jsonl", "entailment": "lexical", "judges": "match", "bootstrap": 20}
    config = write_config(tmp_path / "c.yaml", models=[model], scores="pe,g_nll,rauq", **settings)
    llm_uq("run", config, "--out", tmp_path / "here")
    finish(spawn("run", config, "--out", tmp_path / "ray", "--ray-address", cluster.address, env=ENVIRONMENT))
    here, there = (table(tmp_path / name)[["pe", "g_nll", "rauq"]].to_numpy() for name in ("here", "ray"))
    assert there == pytest.approx(here, abs=1e-4, nan_ok=True) and (here == here).mean() > 0.5
