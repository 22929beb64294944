"""Every route behind the real openai client, and what a client needs besides the reply's body."""

import json
import threading

import pytest
from pydantic import BaseModel

from llm_uq.service.formats.responses_route import as_chat
from llm_uq.service.formats.routes import CHAT
from llm_uq.service.record import lookups
from tests.support.command import refused, wait_until
from tests.support.routes import USAGE, every_route
from tests.support.server import ScriptedServer, _Handler, kind_of
from tests.support.service import chat, in_front_of

ASKED = "What colour is box 2?"
FUNCTION = {"name": "refund", "parameters": {"type": "object"}}
TOOLS = [{"type": "function", "function": FUNCTION}]


class Order(BaseModel):
    order: int


@pytest.fixture(scope="module")
def started():
    server = ScriptedServer(every_route)
    with in_front_of(server) as running:
        yield server, running
    server.die()


@pytest.fixture
def upstream(started):
    started[0].requests.clear()
    started[0].script = every_route
    return started[0]


@pytest.fixture
def running(started, upstream):
    return started[1]


def test_a_tool_call_is_scored_whole_and_streamed(running, upstream):
    client, asked = running.client(), chat(tools=TOOLS, tool_choice="required")
    *_, last = client.chat.completions.create(**asked, stream=True)
    for found in (client.chat.completions.create(**asked).uncertainty, last.uncertainty):
        assert (found["scores"]["num_clusters"], found["fields"][1]["value"]) == (3, 14)
        assert {rival["value"] for rival in found["fields"][1]["rivals"]} == {41, 77}
    assert all((r["tools"], r["tool_choice"]) == (TOOLS, "required") for r in upstream.requests)


def test_parse_with_a_pydantic_model(running):
    client = running.client()
    as_chat = client.chat.completions.parse(**chat(), response_format=Order)
    as_response = client.responses.parse(model="m", input=ASKED, text_format=Order)
    assert as_chat.choices[0].message.parsed == as_response.output_parsed == Order(order=14)
    assert [each.uncertainty["fields"][0]["path"] for each in (as_chat, as_response)] == ["/order"] * 2


def test_responses_are_sampled_by_their_own_route_and_never_stored(running, upstream):
    client = running.client()
    whole = client.responses.create(model="m", input=ASKED, instructions="Be brief.", metadata={"a": "b"})
    assert whole.uncertainty["answer"] == whole.output_text and whole.uncertainty["scores"]["se"] is not None
    (own,), samples = (
        [r for r in upstream.requests if ("seed" in r) == is_ours] for is_ours in (False, True)
    )
    assert own == {"model": "m", "input": ASKED, "instructions": "Be brief.", "metadata": {"a": "b"}}
    assert [(r["store"], r["instructions"], "metadata" in r) for r in samples] == [
        (False, "Be brief.", False)
    ] * 11
    with client.responses.stream(model="m", input=ASKED, tools=[{"type": "function", **FUNCTION}]) as events:
        assert events.get_final_response().uncertainty["scores"]["num_clusters"] == 3


def test_a_stored_chat_is_stored_once(running, upstream):
    running.chat(store=True)
    assert sorted(request["store"] for request in upstream.requests) == [False, False, True]


@pytest.mark.filterwarnings("ignore:deprecated")
def test_completions(running, upstream):
    client = running.client()
    whole = client.completions.create(model="m", prompt=ASKED)
    *chunks, last = client.completions.create(model="m", prompt=[ASKED], stream=True)
    assert whole.uncertainty["answer"] == whole.choices[0].text
    assert last.uncertainty["answer"] == "".join(chunk.choices[0].text for chunk in chunks)
    assert [(r["prompt"], r["max_tokens"]) for r in upstream.requests if "n" in r] == [
        (ASKED, 100),
        ([ASKED], 100),
    ]


@pytest.mark.parametrize(
    ("route", "fields"),
    [
        ("responses", {"input": ASKED, "previous_response_id": "r"}),
        ("responses", {"input": ASKED, "conversation": "c"}),
        ("responses", {"input": ASKED, "tools": [{"type": "mcp"}]}),
        ("responses", {"input": [{"type": "item_reference", "id": "i"}]}),
        ("chat/completions", chat(web_search_options={})),
        ("completions", {"prompt": ASKED, "echo": True}),
    ],
)
def test_what_would_act_again_passes_once_with_the_reason(running, upstream, route, fields):
    status, body = running.call(f"/v1/{route}", fields)
    assert (status, body["uncertainty"]["scored"], upstream.requests) == (200, False, [fields])
    assert body["uncertainty"]["reason"]


def test_routes_with_nothing_to_score_pass(running, upstream):
    assert running.client().embeddings.create(model="e", input="a", encoding_format="float").data[
        0
    ].embedding == [0.5]
    assert running.call("/v1/rerank", {"documents": ["a"]}) == (200, every_route({"documents": []}))
    assert len(upstream.requests) == 2


def test_a_chats_tool_results_are_its_context(running):
    called = {"role": "assistant", "tool_calls": [{"id": "c", "type": "function", "function": FUNCTION}]}
    messages = [
        *chat()["messages"],
        called,
        {"role": "tool", "tool_call_id": "c", "content": "Box 2 is red."},
    ]
    grounded, given = (
        running.chat(messages=messages, **more)[1]["uncertainty"] for more in ({}, {"context": "No."})
    )
    assert grounded["sentences"][0]["evidence"]["context"] == "Box 2 is red."
    assert grounded["scores"]["ungrounded"] < given["scores"]["ungrounded"]


def test_a_response_with_tool_results_reads_as_the_same_chat():
    call = {"type": "function_call", "call_id": "c", "name": "f", "arguments": "{}"}
    items = [
        {"role": "user", "content": [{"type": "input_text", "text": "Hi"}]},
        {"type": "reasoning"},
        call,
        call,
    ]
    items.append({"type": "function_call_output", "call_id": "c", "output": "4"})
    made = {"id": "c", "type": "function", "function": {"name": "f", "arguments": "{}"}}
    found = as_chat({"input": items, "tools": [{"type": "function", **FUNCTION}]})
    assert found["tools"] == TOOLS
    assert found["messages"] == [
        {"role": "user", "content": [{"type": "text", "text": "Hi"}]},
        {"role": "assistant", "content": None, "tool_calls": [made, made]},
        {"role": "tool", "tool_call_id": "c", "content": "4"},
    ]


def test_headers_and_the_lookup(running):
    raw = running.client().chat.completions.with_raw_response.create(**chat("box 1"))
    found, names = raw.parse().uncertainty, (raw.parse().id, raw.headers["X-LLM-UQ-Id"])
    assert (
        float(raw.headers["X-LLM-UQ-Score"]) == found["scores"]["seneca"]
        and "X-LLM-UQ-Risk" not in raw.headers
    )
    assert [running.call(f"/v1/uncertainty/{name}") for name in names] == [(200, found)] * 2
    headers = running.headers("/v1/chat/completions", chat(stream=True))
    assert running.call(f"/v1/uncertainty/{headers['X-LLM-UQ-Id']}")[1]["scored"]


@pytest.mark.parametrize(
    "choices", [[], [{"delta": {}}], [{"delta": {"content": "."}, "finish_reason": "stop"}]]
)
@pytest.mark.parametrize("is_replaced", [False, True])
def test_a_streams_usage_comes_once_and_last(choices, is_replaced):
    finish = None if "finish_reason" in str(choices) else "stop"
    chunks = [{"choices": [{"delta": {"content": "A"}, "finish_reason": finish}], "system_fingerprint": "fp"}]
    transcript = CHAT.transcript(None)
    passed = [
        transcript.add(b"data: %s\n\n" % json.dumps(c).encode())
        for c in [*chunks, {"choices": choices, "usage": USAGE}]
    ]
    sent = (
        transcript.replaced("No.", False, {}) if is_replaced else b"".join([*passed, transcript.ending({})])
    )
    *earlier, last = (json.loads(each[6:]) for each in sent.split(b"\n\n")[:-2])
    assert last["usage"] == USAGE and not any(chunk.get("usage") for chunk in earlier)


@pytest.mark.slow
def test_a_waiting_stream_is_not_silent(running, upstream):
    heard = threading.Event()
    upstream.script = lambda request: (request.get("stream") or heard.wait(20), every_route(request))[1]
    lines = running.send("/v1/chat/completions", chat(stream=True)).getresponse()
    assert next(line for line in lines if line.strip() and b"choices" not in line) == b": waiting\n"
    heard.set()
    assert b'"scored": true' in lines.read()


def test_another_model_keeps_its_connections(running, monkeypatch):
    running.chat(model="other")
    opened, setup = [], _Handler.setup
    monkeypatch.setattr(_Handler, "setup", lambda handler: (opened.append(1), setup(handler)))
    assert all(running.chat(model="other")[1]["uncertainty"]["scored"] for _ in range(8)) and len(opened) < 4


def test_in_the_background_a_full_queue_drops_scoring_and_never_a_reply(serve):
    release, token = threading.Event(), {"Authorization": "Bearer open"}
    server = serve(
        lambda request: (kind_of(request) == "best_guess" or release.wait(60), every_route(request))[1]
    )
    with in_front_of(
        server, "--background", "--max-waiting", 1, "--max-body", 500, LLM_UQ_API_KEY="open"
    ) as running:
        first, second = (running.client("open").chat.completions.create(**chat()) for _ in range(2))
        lookup = f"/v1/uncertainty/{first.id}"
        assert (running.call(lookup)[0], running.call(lookup, **token)[0]) == (401, 202)
        assert first.uncertainty["pending"] and "--max-waiting" in second.uncertainty["reason"]
        assert 'llm_uq_answers_total{outcome="dropped"} 1' in running.call("/metrics")[1]
        release.set()
        wait_until(lambda: running.call(lookup, **token)[1]["scored"])
        assert (
            "--max-body"
            in running.call("/v1/chat/completions", chat("x" * 500), **token)[1]["error"]["message"]
        )


@pytest.mark.parametrize("limit", ["MOST_ENTRIES", "MOST_BYTES", "MOST_SECONDS"])
def test_the_lookup_forgets_the_oldest(monkeypatch, limit):
    monkeypatch.setattr(lookups, limit, {"MOST_ENTRIES": 1, "MOST_BYTES": 3, "MOST_SECONDS": 50}[limit])
    clock, entries = [0], []
    kept = lookups.Lookups(lambda: clock[0])
    for clock[0] in (0, 60):
        entries.append(kept.opened())
        kept.settle(entries[-1], {})
    assert [kept.get(entry.id) for entry in entries] == [None, entries[1]]


@pytest.mark.parametrize("token", ["", "open"])
@pytest.mark.slow
def test_only_a_page_of_an_allowed_origin_gets_the_score(serve, browser, token):
    allowed, other = (serve().url.removesuffix("/v1") for _ in range(2))
    fetch = """async ([url, body]) => {
        const headers = {"Content-Type": "application/json", Authorization: "Bearer open"};
        const reply = await fetch(url, {method: "POST", headers, body: JSON.stringify(body)}).catch(() => {});
        const found = (await reply?.json())?.uncertainty;
        return found && [Number(reply.headers.get("X-LLM-UQ-Score")), found.scores.seneca];
    }"""
    with in_front_of(server := serve(), "--allow-origin", f"{allowed}/", LLM_UQ_API_KEY=token) as running:
        page, found = browser.new_page(), []
        for origin in (allowed, other):
            page.goto(origin)
            found.append(page.evaluate(fetch, [f"{running.url}/chat/completions", chat("box 1")]))
    assert found[0][0] == found[0][1] > 0 and found[1] is None and len(server.requests) == 3


def test_flags_that_cannot_work_are_refused(monkeypatch):
    monkeypatch.delenv("LLM_UQ_API_KEY", raising=False)
    assert "Set LLM_UQ_API_KEY" in refused("serve", "--allow-origin", "*")
    assert "such as http://localhost:3000" in refused("serve", "--allow-origin", "localhost:3000")
