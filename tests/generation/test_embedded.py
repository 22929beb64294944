"""A real model behind a real server: SmolLM2 on embedded llama.cpp."""

import json

import pytest

from llm_uq import Scorer
from llm_uq.generation.llama_cpp import embedded
from llm_uq.generation.llama_cpp.embedded import LlamaServer
from llm_uq.generation.model import Model
from tests.support.command import llm_uq, refused, stored_lines, table, write_config
from tests.support.data import ROOT, write_jsonl
from tests.support.gguf import small_gguf

CHAT = [
    {"role": "user", "content": "Hello."},
    {"role": "assistant", "content": "Hello! How can I help?"},
    {"role": "user", "content": "What is the name of the dog?"},
]
SYSTEM, CONTEXT = "Answer in one sentence.", "The name of the dog is Zorblat."


@pytest.mark.slow
def test_a_run_answers_live_and_gives_every_score(tmp_path):
    questions = ["--questions", ROOT / "llm_uq/demo/questions.jsonl", "--limit", 1]
    llm_uq(
        "run",
        *questions,
        "--model",
        small_gguf(),
        "--entailment",
        "lexical",
        "--judge",
        "match",
        "--out",
        tmp_path,
    )
    scores = table(tmp_path)
    assert scores.notna().all().all()
    assert scores.correct[0] == 1


@pytest.mark.slow
def test_llm_judges_run_through_the_real_server(tmp_path, monkeypatch):
    row = {"question": "What is the capital of Peru?", "answer": "Lima", "samples": ["Lima", "Lima"]}
    write_jsonl(tmp_path / "answers.jsonl", [row])
    engine = LlamaServer(Model(name=small_gguf()))
    # So small a model keeps to the format only under a grammar. The verdict is still its own.
    grammars = {"consistency": '[1-9] "0"', "binary": '("yes" | "no")'}
    judges = [
        {
            "kind": kind,
            "model": {
                "name": "smol",
                "base_url": engine.url,
                "extra_body": {"grammar": f'root ::= "<rating>" {grammar} "</rating>"'},
            },
        }
        for kind, grammar in grammars.items()
    ]
    config = write_config(
        tmp_path / "c.yaml", out="run", answers="answers.jsonl", entailment="lexical", judges=judges
    )
    try:
        assert "wants a key" in refused("run", config)
        monkeypatch.setenv("JUDGES_KEY", engine.key)
        llm_uq("run", config, "--judge-api-key-env", "JUDGES_KEY")
    finally:
        engine.stop()
    rating, word = (
        json.loads(line)["answers"][0]["text"][8:-9] for line in stored_lines(tmp_path / "run", "replies")
    )
    assert table(tmp_path / "run").correct[0] == (int(rating) > 70)
    assert table(tmp_path / "run/judges/binary").correct[0] == (word == "yes")


@pytest.mark.slow
def test_a_long_answer_is_checked_against_its_context():
    context = "The lighthouse of Varn was built in 1871. It is 40 metres tall, and painted red."
    asked = "ask", "Describe the lighthouse of Varn.", "--kind", "long", "--context", context
    found = json.loads(
        llm_uq(
            *asked, "--model", small_gguf(), "--entailment", "lexical", "--scores", "ungrounded", "--json"
        ).stdout
    )
    assert "1871" in found["answer"]
    assert all(s["text"] == found["answer"][s["start"] : s["end"]] for s in found["sentences"])
    assert min(s["scores"]["ungrounded"] for s in found["sentences"]) < 0.5


def test_a_file_that_is_no_model_is_refused(tmp_path):
    (tmp_path / "broken.gguf").write_text("not a model")
    flags = ["--model", tmp_path / "broken.gguf", "--entailment", "lexical"]
    assert "llama.cpp cannot run" in refused("ask", "Why?", *flags)


@pytest.mark.slow
def test_a_chat_with_a_system_prompt_and_a_context_reaches_the_real_model(tmp_path):
    write_jsonl(tmp_path / "q.jsonl", [{"messages": CHAT, "context": CONTEXT, "answer": "Zorblat"}])
    settings = {"system": SYSTEM, "use_context": True, "sampling": {"n": 2, "max_tokens": 20}}
    common = {"out": "run", "models": small_gguf(), "datasets": "q.jsonl", "entailment": "lexical"}
    llm_uq("run", write_config(tmp_path / "c.yaml", **common, **settings, judges="match"))
    assert table(tmp_path / "run").correct[0] == 1


@pytest.mark.parametrize(
    "padding",
    ["", pytest.param("The weather was fine. " * 120, marks=pytest.mark.slow)],
    ids=["short", "more than one slot's share of the engine's context"],
)
@pytest.mark.slow
def test_ask_takes_a_chat_a_system_prompt_and_a_context_to_the_real_model(padding):
    parts = ["--messages", json.dumps(CHAT), "--system", SYSTEM, "--context", padding + CONTEXT]
    assert (
        "Zorblat"
        in json.loads(
            llm_uq(
                "ask", *parts, "--model", small_gguf(), "--entailment", "lexical", "--samples", 2, "--json"
            ).stdout
        )["answer"]
    )


@pytest.mark.parametrize(
    "row",
    [
        {"question": "What is 2 + 3?", "answer": "Add them.\n#### 5"},
        {"question": "Which city is the capital of France?", "choices": ["Paris", "Rome"], "answer": 0},
    ],
    ids=["reasoned", "choice"],
)
@pytest.mark.slow
def test_final_answers_are_found_in_a_real_models_replies(tmp_path, row):
    write_jsonl(tmp_path / "q.jsonl", [row])
    sampling = {"n": 3, "max_tokens": 120, "temperature": 0.3, "best_guess_temperature": 0}
    settings = {"models": small_gguf(), "datasets": "q.jsonl", "entailment": "lexical", "sampling": sampling}
    printed = llm_uq("run", write_config(tmp_path / "c.yaml", out="run", **settings)).stdout
    assert "Judge: match" in printed
    assert table(tmp_path / "run").notna().all().all()
    assert table(tmp_path / "run", "quality").no_final_answer[0] < 4


@pytest.mark.slow
def test_the_engine_restarts_with_the_cores_that_are_free(monkeypatch):
    started, start = [], embedded.EmbeddedBackend._start
    monkeypatch.setattr(embedded.EmbeddedBackend, "_start", lambda *a: started.append(a[2]) or start(*a))
    monkeypatch.setattr(embedded, "_LOAD_SECONDS", 0)
    monkeypatch.setattr(embedded.cores, "free_threads", lambda: 2)
    monkeypatch.setattr(embedded.cores.Load, "threads_since", lambda *_: 1)
    with Scorer("lexical", model=small_gguf(), scores="dse", sampling={"n": 2, "max_tokens": 12}) as scorer:
        assert "Paris" in scorer.ask("What is the capital of France?").answer
    assert started == [2, 1]
