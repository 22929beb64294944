"""One table of situations. A Scorer, the service, /v1/score and the replay must all say the same of each."""

import json
import re
from contextlib import ExitStack
from dataclasses import replace

import pytest

from llm_uq import Calibration, Result, Scorer
from llm_uq.calibrating.from_run import list_rows
from llm_uq.guard.certify import ExclusionCounts, Goal
from llm_uq.guard.guard import Guard
from llm_uq.guard.policy import decide
from llm_uq.pipeline.storage.opening import open_run
from tests.support.command import llm_uq
from tests.support.data import write_jsonl
from tests.support.server import ScriptedServer, choice, kind_of
from tests.support.service import service

SHOP, DOCTOR = "You sell boxes.", "You are a doctor."
TOOLS = [
    {
        "type": "function",
        "function": {
            "name": "paint",
            "parameters": {"properties": {"box": {"type": "integer"}}, "required": ["box"]},
        },
    }
]
SCORES = "seneca,dissent"


def said(text, finish="stop"):
    return choice(text, finish=finish) | {"logprobs": None}


def call(name, **arguments):
    calls = [{"id": "c", "type": "function", "function": {"name": name, "arguments": json.dumps(arguments)}}]
    return {
        "message": {"role": "assistant", "content": None, "tool_calls": calls},
        "finish_reason": "tool_calls",
    }


RED, BLUE, PAINT = said("Red."), said("Blue."), call("paint", box=1)
# name: the answer, its samples, the verdict where it is covered, and words of `why`.
EVIDENCE = {
    "sure": (RED, [RED] * 4, "accepted", "4 of 4 samples agree"),
    "unsure": (RED, [RED, BLUE, BLUE, BLUE], "declined", "3 of 4 samples say otherwise"),
    "unsupported": (RED, [BLUE] * 4, "declined", "o sample supports"),
    "refusal": (said("I don't know."), [RED] * 4, "declined", "declined to answer"),
    "cut off": (said("Red, or", "length"), [RED] * 4, "declined", "was cut off"),
    "greeting": (
        said("Hello! How can I help you?"),
        [said("Hi! Can I help you?")] * 4,
        "unscored",
        "claims nothing",
    ),
    "claim as a question": (said("Did you know that it is blue?"), [RED] * 4, "declined", "say otherwise"),
    "samples would call": (RED, [RED, PAINT, PAINT, PAINT], "declined", "3 of 4 samples would call paint"),
    "sound call": (PAINT, [PAINT] * 4, "accepted", "4 of 4 samples agree"),
    "unknown tool": (call("burn", box=1), [call("burn", box=1)] * 4, "declined", "was not offered"),
    "broken schema": (call("paint", box="a"), [call("paint", box="a")] * 4, "declined", "is not of type"),
}
NAMES = list(EVIDENCE)


def script(request):
    """The box's number picks a situation."""
    number = int(re.findall(r"box (\d+)", json.dumps(request))[-1])
    answer, samples, *_ = EVIDENCE[NAMES[number % len(NAMES)]]
    listed = samples if kind_of(request) == "samples" else [answer]
    return {"model": "m", "choices": [each | {"index": index} for index, each in enumerate(listed)]}


def chat(number, system=SHOP):
    return [
        {"role": "system", "content": system},
        {"role": "user", "content": f"What colour is box {number}?"},
    ]


@pytest.fixture(scope="module")
def world(tmp_path_factory):
    """A run of every situation, its calibration, a void copy of that, and a Scorer and a service for each."""
    folder, server = tmp_path_factory.mktemp("situations"), ScriptedServer(script)
    right = {"sure": "red", "sound call": json.dumps([{"name": "paint", "arguments": {"box": 1}}])}
    rows = [
        {"messages": chat(n), "tools": TOOLS, "references": [right.get(NAMES[n % len(NAMES)], "green")]}
        for n in range(15 * len(NAMES))
    ]
    model = ["--model", "m", "--base-url", server.url, "--scores", SCORES]
    questions = ["--questions", write_jsonl(folder / "q.jsonl", rows), "--samples", 4]
    with pytest.MonkeyPatch.context() as patch, ExitStack() as stack:
        patch.setattr("llm_uq.cli.evaluate.publish", lambda *_, **__: True)
        patch.setattr("llm_uq.report.calibration_outputs.save_reliability_plot", lambda *_: None)
        llm_uq("run", *questions, *model, "--entailment", "lexical", "--judge", "match", "--out", folder)
        llm_uq("calibrate", folder, "--score", "dissent", "--out", folder / "holds.json")
        holds = Calibration.load(folder / "holds.json")
        replace(holds, recipe=holds.recipe.but(rules={"objections": 1})).save(folder / "void.json")
        drivers = {}
        for name in ("holds", "void"):
            path = folder / f"{name}.json"
            scorer = stack.enter_context(
                Scorer(model="m", base_url=server.url, calibration=path, scores=SCORES)
            )
            drivers[name] = scorer, stack.enter_context(service(*model, "--calibration", path)), path
        with open_run(folder) as run:
            replayed = list(
                list_rows(run, run.cells, run.judges[0], Goal("dissent", ["dissent"]), ExclusionCounts())
            )
        yield drivers, replayed
    server.die()


@pytest.mark.parametrize(
    ("calibration", "system", "why_not"),
    [("holds", SHOP, None), ("holds", DOCTOR, "this system message"), ("void", SHOP, "llm-uq calibrate")],
    ids=["covered", "another system prompt", "other rules"],
)
@pytest.mark.parametrize("name", NAMES)
def test_every_interface_gives_the_same_whole_result(world, name, calibration, system, why_not):
    (scorer, running, path), number = world[0][calibration], NAMES.index(name)
    answer, samples, verdict, words = EVIDENCE[name]
    messages, record = chat(number, system), {"best_guess": answer, "samples": samples, "tools": TOOLS}
    request = {"model": "m", "messages": messages, "tools": TOOLS, "temperature": 0.1, "top_p": 0.9}
    request["max_tokens"] = 1024
    asked = scorer.ask(messages, tools=TOOLS).to_dict()
    served = running.call("/v1/chat/completions", request)[1]["uncertainty"]
    assert {field: served[field] for field in vars(Result())} == asked
    not_asked = {"model": None, "answered_by": None}
    assert scorer.score(messages, **record).to_dict() == asked | not_asked
    assert running.call("/v1/score", record | {"messages": messages})[1] == asked | not_asked

    if why_not:
        verdict = "consistent" if verdict == "accepted" else verdict
        assert why_not in asked["not_covered_because"][0] and asked["risk"] is None
    assert (asked["verdict"], asked["covered"]) == (verdict, why_not is None) and words in asked["why"]
    assert asked["accepted"] == {"accepted": True, "declined": False}.get(verdict)
    headers = running.headers("/v1/chat/completions", request)
    assert headers["X-LLM-UQ-Accepted"] == {True: "true", False: "false", None: None}[asked["accepted"]]

    decision = decide(
        world[1][number].observation, Guard(Calibration.load(path)), asked["not_covered_because"]
    )
    assert (decision.accepted, decision.risk, decision.is_eligible) == (
        asked["accepted"],
        asked["risk"],
        asked["eligible"],
    )


@pytest.mark.parametrize(
    ("flags", "replaced"), [([], [False, False, True, True]), (["--fail-closed"], [False, True, True, True])]
)
def test_what_the_decline_text_replaces(world, serve, flags, replaced):
    """An accepted reply, an uncovered one, an uncovered one that would be declined, and a failed one."""
    server = serve(lambda r: {"choices": []} if "seed" in r and "box 11" in json.dumps(r) else script(r))
    options = ["--base-url", server.url, "--calibration", world[0]["holds"][2], "--decline-text", "No."]
    request = {"model": "m", "tools": TOOLS, "temperature": 0.1, "top_p": 0.9, "max_tokens": 1024}
    with service(*options, *flags) as running:
        chats = chat(0), chat(0, DOCTOR), chat(1, DOCTOR), chat(11)
        replies = [running.call("/v1/chat/completions", request | {"messages": each})[1] for each in chats]
    assert [reply["choices"][0]["message"]["content"] == "No." for reply in replies] == replaced
    assert [reply["uncertainty"]["accepted"] is False for reply in replies] == replaced


def test_the_results_of_tools_and_the_system_prompt_are_evidence_everywhere(world, serve):
    messages = [
        {"role": "system", "content": "Our shop stands in Bergen."},
        {"role": "user", "content": "Where is box 3?"},
        call("find", box=3)["message"],
        {"role": "tool", "tool_call_id": "c", "content": "Box 3 was cancelled."},
    ]
    server = serve()
    with service(
        "--model", "m", "--base-url", server.url, "--entailment", "lexical", "--scores", "seneca"
    ) as running:
        for text, verdict in [
            ("It has shipped to Lima by air.", "doubtful"),
            ("Box 3 was cancelled.", "consistent"),
            ("Our shop stands in Bergen.", "consistent"),
        ]:
            server.script = lambda request, text=text: {"choices": [said(text)] * request.get("n", 1)}
            request = {"model": "m", "messages": messages}
            served = running.call("/v1/chat/completions", request)[1]["uncertainty"]
            result = Scorer("lexical", scores="seneca").score(messages, [text] * 10, best_guess=text)
            assert (result.verdict, result.why, result.scores) == (verdict, served["why"], served["scores"])
            header = float(running.headers("/v1/chat/completions", request)["X-LLM-UQ-Score"])
            assert header == result["ungrounded"] and (header > 0.5) == (verdict == "doubtful")
