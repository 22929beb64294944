"""Requests and replies in the less usual shapes that services give them, and the verdict on each."""

import json

import numpy as np
import pytest
from pydantic import BaseModel

from llm_uq import Calibration
from tests.support.routes import every_route, stream
from tests.support.server import ScriptedServer
from tests.support.service import chat, in_front_of

ASKED = [{"role": "user", "content": "Capital of Peru?"}]
ACTING = {"type": "mcp", "server_label": "shop"}
FUNCTION = {"type": "function", "name": "refund", "parameters": {}}


@pytest.fixture(scope="module")
def started():
    server = ScriptedServer(every_route)
    with in_front_of(server, "--scores", "seneca") as running:
        yield server, running
    server.die()


@pytest.fixture
def ask(started):
    """Send a request with this script behind it. Give its uncertainty, and what went upstream."""
    server, running = started

    def go(script, route="chat/completions", **body):
        server.requests.clear()
        server.script = script
        _, reply = running.call(f"/v1/{route}", {"model": "m", **body})
        if isinstance(reply, str):
            reply = json.loads([line for line in reply.splitlines() if "uncertainty" in line][-1][6:])
        return reply["uncertainty"], server.requests

    return go


def saying(answer, sample):
    """A script whose messages are `answer` for the caller and `sample` for the samples, which have a seed."""

    def script(request):
        message = {"role": "assistant"} | (sample if "seed" in request else answer)
        choices = [
            {"index": i, "message": message, "finish_reason": "stop"} for i in range(request.get("n", 1))
        ]
        return {"choices": choices}

    return script


def streaming(*events):
    whole = saying({}, {"content": "Lima"})
    return lambda request: stream(*events) if request.get("stream") else whole(request)


def delta(content, finish=None):
    return {"choices": [{"index": 0, "delta": {"content": content}, "finish_reason": finish}]}


def test_the_verdict_header_speaks_when_the_score_reads_certain(started):
    started[0].script = saying({"content": "Lima"}, {"content": "Cusco"})
    headers = started[1].headers("/v1/chat/completions", chat())
    assert (headers["X-LLM-UQ-Score"], headers["X-LLM-UQ-Verdict"]) == ("0.0", "doubtful")


@pytest.mark.parametrize(
    "fields",
    [
        {"input": [{"type": "additional_tools", "role": "developer", "tools": [ACTING]}, *ASKED]},
        {"input": [*ASKED, {"type": "tool_search_output", "tools": [ACTING]}]},
        {"input": ASKED, "tools": [{"type": "namespace", "name": "crm", "tools": [FUNCTION, ACTING]}]},
    ],
)
def test_a_tool_that_acts_goes_upstream_once_wherever_it_stands(ask, fields):
    found, sent = ask(every_route, "responses", **fields)
    assert (found["verdict"], len(sent)) == ("unscored", 1) and "'mcp'" in found["why"]


def test_a_namespace_of_functions_is_scored_and_names_its_calls(ask):
    call = {"type": "function_call", "namespace": "crm", "name": "refund", "arguments": "{}"}
    tools = [{"type": "namespace", "name": "crm", "tools": [FUNCTION]}]
    found, _ = ask(lambda _: {"output": [call]}, "responses", input=ASKED, tools=tools)
    assert (found["verdict"], found["fields"][0]["value"]) == ("consistent", "crm.refund")


def test_commentary_is_no_part_of_the_answer(ask):
    def script(request):
        said = {"commentary": f"Reading page {request.get('seed')}.", "final_answer": '{"total": 42}'}
        parts = {phase: [{"type": "output_text", "text": text}] for phase, text in said.items()}
        return {"output": [{"type": "message", "phase": phase, "content": parts[phase]} for phase in parts]}

    found, _ = ask(script, "responses", input="Total?")
    assert (found["answer"], found["kind"], found["scores"]["seneca"]) == ('{"total": 42}', "structured", 0)


def test_samples_that_refuse_speak_against_the_answer(ask):
    found, _ = ask(saying({"content": "Lima"}, {"refusal": "That is against the policy."}), messages=ASKED)
    assert found["why"] == "10 of 10 samples say otherwise." and len(found["clusters"]) == 10


THINKING = [{"type": "thinking", "thinking": [{"type": "text", "text": "Peru..."}]}]


@pytest.mark.parametrize(
    ("events", "verdict"),
    [
        ([delta(THINKING), delta([{"type": "text", "text": "Lima"}], "stop"), b"[DONE]"], "consistent"),
        ([delta("Li"), delta("ma"), b"[DONE]"], "consistent"),
        ([delta("Li"), delta("ma")], "unscored"),
        ([delta("Li"), {"error": {"message": "overloaded"}}, b"[DONE]"], "unscored"),
    ],
)
def test_a_stream_is_scored_if_it_came_to_its_end(ask, events, verdict):
    assert ask(streaming(*events), messages=ASKED, stream=True)[0]["verdict"] == verdict


def test_a_completion_with_no_cap_is_not_sampled_at_sixteen_tokens(ask):
    _, sent = ask(every_route, "completions", prompt="What colour is box 2?")
    assert {request["max_tokens"] for request in sent if "seed" in request} == {100}


def test_penalties_are_neutral_unless_the_caller_sets_them(ask):
    _, sent = ask(every_route, **chat(presence_penalty=0.5))
    assert {(r["presence_penalty"], r["frequency_penalty"]) for r in sent if "seed" in r} == {(0.5, 0)}


class Order(BaseModel):
    order: int


def test_a_declined_answer_under_a_schema_comes_as_a_refusal(serve, tmp_path):
    values = np.linspace(0, 1, 400)
    fitted = Calibration.fit(
        values, values < 0.1, score="dissent", max_error=0.2, eligible=np.ones(400, bool)
    )
    fitted.save(tmp_path / "c.json")
    flags = ["--calibration", tmp_path / "c.json", "--decline-text", "Ask a person."]
    with in_front_of(serve(every_route), *flags) as running:
        client = running.client()
        message = client.chat.completions.parse(**chat(), response_format=Order).choices[0].message
        with client.chat.completions.stream(**chat(), response_format=Order) as events:
            streamed = events.get_final_completion().choices[0].message
        response = client.responses.parse(model="m", input="Order?", text_format=Order)
    assert message.refusal == streamed.refusal == response.output[0].content[0].refusal == "Ask a person."
    # This calibration covers no request, and still declines.
    assert (response.uncertainty["verdict"], response.uncertainty["covered"]) == ("declined", False)
