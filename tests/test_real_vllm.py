"""Both vLLM routes against real vLLM on the CPU, with the demo's model. Run by make test-vllm."""

import json
import os
import subprocess
import sys
import time
from pathlib import Path

import pytest

import llm_uq
from llm_uq.pipeline.storage.opening import open_run
from tests.service.clients import check_node, check_python
from tests.support.command import finish, free_port, spawn, stored_lines, wait_until, write_config
from tests.support.data import ROOT, read_jsonl, write_jsonl
from tests.support.gguf import small_gguf
from tests.support.service import service

pytestmark = pytest.mark.vllm

QUESTIONS = 6
TEMPLATE = "<|im_start|>user\n{prompt}<|im_end|>\n<|im_start|>assistant\n"
# vLLM's CPU build crashes when the prompt of a seeded request is split between two steps.
ENGINE = {"dtype": "float32", "max_model_len": 1024, "enforce_eager": True, "enable_chunked_prefill": False}
CPU = {
    "VLLM_CPU_KVCACHE_SPACE": "2",
    "VLLM_CPU_OMP_THREADS_BIND": "nobind",
    "VLLM_HOST_IP": "127.0.0.1",
    "GLOO_SOCKET_IFNAME": "lo",
    "VLLM_NO_USAGE_STATS": "1",
    "OMP_NUM_THREADS": "2",
    "PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}",
}


@pytest.fixture(scope="module")
def work(tmp_path_factory):
    """A folder with the model in transformers' format, and questions of which the last is too long."""
    import torch
    import transformers

    os.environ.update(CPU)
    folder, gguf = tmp_path_factory.mktemp("vllm"), Path(small_gguf())
    source = {"pretrained_model_name_or_path": gguf.parent, "gguf_file": gguf.name}
    plain = transformers.GgufConfig(dequantize=True)
    loaded = transformers.AutoModelForCausalLM.from_pretrained(
        **source, dtype=torch.float32, quantization_config=plain
    )
    settings = {key: value for key, value in loaded.config.to_dict().items() if key != "quantization_config"}
    model = transformers.LlamaForCausalLM(transformers.LlamaConfig(**settings))
    model.load_state_dict(loaded.state_dict())
    # Sampling defaults that a server would apply to any option that a request leaves unset.
    model.generation_config.update(do_sample=True, top_k=1, repetition_penalty=1.5)
    model.save_pretrained(folder / "model")
    transformers.AutoTokenizer.from_pretrained(**source).save_pretrained(folder / "model")
    questions = read_jsonl(ROOT / "llm_uq/demo/questions.jsonl")[:QUESTIONS]
    write_jsonl(folder / "questions.jsonl", [*questions, {"id": "long", "question": "Why? " * 2000}])
    return folder


def config(work, name, model, **settings):
    models = [model | {"label": "chat"}, model | {"label": "template", "template": TEMPLATE}]
    common = {"models": models, "datasets": "questions.jsonl", "entailment": "lexical", "judges": "match"}
    sampling = {"sampling": {"max_tokens": 30}, "scores": ["all", "p_true"]}
    return write_config(work / f"{name}.yaml", out=name, **common | sampling | settings)


def answers(folder):
    with open_run(folder) as run:
        return {(cell.model, q.id): found for cell in run.cells for q, found in run.items(cell) if found}


@pytest.fixture(scope="module")
def served(work):
    """Through the staged script, which starts the server and stops it."""
    port, name = free_port(), str(work / "model")
    path = config(
        work,
        "served",
        {"name": name, "base_url": f"http://127.0.0.1:{port}/v1"},
        judges=["match", "binary"],
        judge_model={"name": name, "base_url": f"http://127.0.0.1:{port}/v1"},
    )
    environment = os.environ | {
        "PORT": str(port),
        "VLLM_SERVE": "python -m vllm.entrypoints.openai.api_server --model",
        "VLLM_ARGS": "--dtype float32 --max-model-len 1024 --enforce-eager --no-enable-chunked-prefill",
    }
    command = [ROOT / "scripts/benchmark.sh", path]
    done = subprocess.run(command, env=environment, capture_output=True, text=True)
    assert done.returncode == 1, [line for line in done.stderr.splitlines() if "Error:" in line]
    print(done.stdout)
    return work / "served"


@pytest.fixture(scope="module")
def in_front_of_vllm(work):
    port, name = free_port(), str(work / "model")
    flags = "--dtype float32 --max-model-len 1024 --enforce-eager --no-enable-chunked-prefill".split()
    command = [sys.executable, "-m", "vllm.entrypoints.openai.api_server", "--model", name, *flags]
    vllm = subprocess.Popen([*command, "--host", "127.0.0.1", "--port", str(port)], stdout=subprocess.DEVNULL)
    try:
        with service(
            "--model", name, "--base-url", f"http://127.0.0.1:{port}/v1", "--entailment", "lexical"
        ) as running:
            wait_until(
                lambda: (
                    vllm.poll() is not None
                    or time.sleep(2)
                    or running.chat(model=name, max_tokens=1)[0] == 200
                ),
                900,
            )
            yield running
    finally:
        vllm.terminate()
        vllm.wait(120)


def engines():
    listed = subprocess.run(["ps", "-eo", "stat,args"], capture_output=True, text=True).stdout.splitlines()
    return [line for line in listed if "VLLM::EngineCore" in line and not line.startswith("Z")]


@pytest.fixture(scope="module")
def in_process(work):
    """The folder, and the most engines that were alive at once while its two models ran."""
    path = config(work, "in-process", {"name": str(work / "model"), "backend": "vllm", "engine": ENGINE})
    with (work / "log").open("w") as log:
        process, most = spawn("run", path, stderr=log), 0
        while process.poll() is None:
            most = max(most, len(engines()))
            time.sleep(1)
    assert process.returncode == 1, (work / "log").read_text()[-5000:]
    assert process.stdout.read().lstrip().startswith("Entailment:")
    return work / "in-process", most


def assert_same_greedy(first, second):
    ours, theirs = answers(first), answers(second)
    assert {key: found.greedy.text for key, found in theirs.items()}.items() <= {
        key: found.greedy.text for key, found in ours.items()
    }.items()
    gap = max(abs(sum(ours[key].greedy.logprobs) - sum(theirs[key].greedy.logprobs)) for key in theirs)
    texts = [
        a.text == b.text
        for key in theirs
        for a, b in zip(ours[key].samples, theirs[key].samples, strict=True)
    ]
    print(
        f"\n{len(theirs)} greedy texts equal; G-NLL within {gap:.1e}; {sum(texts)}/{len(texts)} samples too"
    )
    assert gap < 1e-3


def test_the_server_route_gives_every_score_and_varied_samples(served):
    scores = llm_uq.load_scores(served).query("id != 'long'")
    assert len(scores) == 2 * QUESTIONS
    assert scores.drop(columns="p_true").notna().all().all()
    assert scores.p_true.notna().any()
    assert all(len({sample.text for sample in found.samples}) > 1 for found in answers(served).values())
    assert answers(served)["chat", "q01"].greedy.text == "The capital of France is Paris."


def test_both_routes_agree_on_greedy_answers(served, in_process):
    assert len(answers(in_process[0])) == 2 * QUESTIONS
    assert_same_greedy(served, in_process[0])


def test_an_over_long_prompt_fails_alone(served, in_process):
    for folder in (served, in_process[0]):
        assert len(answers(folder)) == 2 * QUESTIONS
        assert all("length" in json.loads(line)["error"] for line in stored_lines(folder, "failures"))


def test_each_model_is_unloaded_before_the_next(in_process):
    assert in_process[1] == 1
    assert not engines()


def test_a_ray_actor_gives_the_same_answers(work, served):
    model = {"name": str(work / "model"), "backend": "vllm", "engine": ENGINE, "gpus": 0, "label": "chat"}
    path = config(work, "ray", model, models=model, ray={"workers": 1, "cpus": 2})
    finish(spawn("run", path, "--executor", "ray"), status=1, timeout=1200)
    assert len(answers(work / "ray")) == QUESTIONS
    assert_same_greedy(served, work / "ray")
    assert not engines()


@pytest.mark.parametrize("check", [check_python, check_node])
def test_the_service_in_front_of_vllm(in_front_of_vllm, check):
    check(in_front_of_vllm)
