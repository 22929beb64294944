"""The service in front of a scripted server, for what a real one will not do on demand."""

import gzip
import json
import select
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress

import pytest
from hypothesis import given
from hypothesis import strategies as st

from llm_uq.service.formats.calls import Call
from llm_uq.service.formats.routes import ROUTES
from llm_uq.service.http.api_errors import ApiError
from tests.support.command import llm_uq, refused, wait_until
from tests.support.data import write_jsonl
from tests.support.server import Response, ScriptedServer, _Handler, choice, error, kind_of, prompt_of, reply
from tests.support.service import chat, in_front_of

KEY = "sk-upstream-secret"
MARKUP = "<img src=x onerror=alert(1)> 😀 Oslo is in Norway. Zorg built 900 <b>Towers</b> on Mars."


def delta(text, finish=None):
    return (
        b"data: %s\n\n"
        % json.dumps({"id": "c", "choices": [{"delta": {"content": text}, "finish_reason": finish}]}).encode()
    )


def script(request):
    asked, is_answer = prompt_of(request), kind_of(request) == "best_guess"
    if asked == "leak":
        return Response(401, {"detail": f"bad key {KEY}"}, {"Set_Cookie": "a=b"})
    if asked == "broken samples" and not is_answer:
        return error(400, f"no samples for {KEY}")
    if asked.endswith("markup") and is_answer:
        return {"choices": [choice(MARKUP)]}
    if asked.endswith("fields"):
        return {"choices": [choice('{"a": "<b>x</b>"}' if is_answer else '{"a": 1}')] * request.get("n", 1)}
    if request.get("stream"):
        chunks = delta("It is ") + delta("blue.", None if asked == "torn" else "stop")
        ending = b"" if asked == "torn" else b"data: [DONE]\n\n"
        return Response(200, chunks + ending, {"Content_Type": "text/event-stream"})
    return reply(request) | {"vendor_field": [1, 2]}


class WithoutAbandoned(list):
    """The samples of a failed answer are cancelled, but may still arrive during a later test."""

    def append(self, request):
        if prompt_of(request) not in ("torn", "leak"):
            super().append(request)


@pytest.fixture(scope="module")
def upstream():
    server = ScriptedServer(script)
    server.requests = WithoutAbandoned()
    yield server
    server.die()


@pytest.fixture(scope="module")
def shared(upstream):
    with in_front_of(upstream, "--api-key-env", "MODELS_KEY", MODELS_KEY=KEY) as running:
        yield running


@pytest.fixture
def running(shared, upstream):
    upstream.requests.clear()
    upstream.script = script
    return shared


def test_the_request_and_the_reply_pass_as_they_are(running, upstream):
    sent = chat(stop=["."], seed=4, max_tokens=77, vendor={"a": None})
    status, body = running.call(
        "/v1/chat/completions", sent | {"context": "Red.", "kind": "long"}, Authorization="Bearer mine"
    )
    found = body.pop("uncertainty")
    assert (status, body, upstream.of_kind("best_guess")) == (200, script(sent), [sent])
    (samples,) = upstream.of_kind("samples")
    assert [samples[name] for name in ("messages", "stop", "max_tokens", "n")] == [
        sent["messages"],
        ["."],
        77,
        10,
    ]
    assert found["answer"] == found["sentences"][0]["text"] == body["choices"][0]["message"]["content"]
    assert (found["scores"]["ungrounded"] < 0.5) == ("red" in found["answer"])
    tokens = [
        value for each in upstream.headers for name, value in each.items() if name.lower() == "authorization"
    ]
    assert tokens == [f"Bearer {KEY}"] * len(upstream.headers)


def test_samples_are_drawn_at_the_same_time_from_the_model_that_is_named(running, upstream):
    together = threading.Barrier(3, timeout=20)
    upstream.script = lambda request: (together.wait(), script(request))[1]
    assert running.chat(model="other")[1]["uncertainty"]["model"] == "other"
    assert [request["model"] for request in upstream.requests] == ["other"] * 3


def test_a_stream_does_not_wait_for_the_samples(running, upstream):
    read = threading.Event()
    upstream.script = lambda request: (request.get("stream") or read.wait(20), script(request))[1]
    chunks = running.client().chat.completions.create(**chat(stream=True))
    assert next(chunks).choices[0].delta.content == "It is "
    read.set()
    assert list(chunks)[-1].uncertainty["answer"] == "It is blue."
    assert "no finished answer" in running.chat("torn", stream=True)[1]


def test_what_cannot_be_scored_still_arrives_and_the_key_never_does(running, upstream):
    status, body = running.chat("broken samples")
    assert (status, body["uncertainty"]["scored"], bool(body["choices"])) == (200, False, True)
    assert "no samples for [key]" in body["uncertainty"]["reason"]
    status, body = running.chat("leak")
    assert (status, KEY in json.dumps(body), "bad key" in body["error"]["message"]) == (401, False, True)
    assert running.chat()[1]["uncertainty"]["scored"]


RECORD = {"question": "Q?", "samples": ["a", "a", "b"]}


def test_records_are_scored(running):
    assert running.call("/v1/score", RECORD)[1]["scores"]["dse"] == pytest.approx(0.6365, abs=1e-4)
    worked = {"question": "Q?", "samples": ["So the answer is 4.", "Answer: 4"], "kind": "reasoned"}
    assert [each["final_answer"] for each in running.call("/v1/score", [RECORD, worked, RECORD])[1]] == [
        None,
        "4",
        None,
    ]
    packed = gzip.compress(json.dumps(RECORD).encode())
    assert running.call("/v1/score", packed, Content_Encoding="gzip") == running.call("/v1/score", RECORD)
    assert 'llm_uq_requests_total{route="/v1/score",status="200"}' in running.call("/metrics")[1]
    assert {"/v1/score", "/v1/chat/completions", "/health"} <= running.call("/openapi.json")[1][
        "paths"
    ].keys()


@pytest.mark.parametrize(
    ("status", "route", "body", "headers"),
    [
        (413, "/v1/score", b"", {"Content_Length": "5000000"}),
        (400, "/v1/score", b"{", {}),
        (422, "/v1/score", b"[" * 60 + b"]" * 60, {}),
        (422, "/v1/chat/completions", b"[" * 100_000, {}),
        (422, "/v1/score", RECORD | {"samples": ["a"] * 101}, {}),
        (422, "/v1/score", [RECORD] * 101, {}),
        (422, "/v1/score", [RECORD, 3], {}),
        (422, "/v1/chat/completions", chat(n=101), {}),
        (422, "/v1/chat/completions", chat(kind="os:system"), {}),
        (404, "/v1/files", {}, {}),
        (404, "/v1/responses/resp_1", None, {}),
        (404, "/v1/uncertainty/unknown", None, {}),
        (404, "/v1/feedback", {"id": "a", "correct": True}, {}),
        (422, "/v1/feedback", {"id": "a", "correct": "no"}, {}),
        (413, "/v1/score", gzip.compress(b" " * 5_000_000, mtime=0), {"Content_Encoding": "gzip"}),
        (400, "/v1/score", gzip.compress(b"{}", mtime=0)[:-9], {"Content_Encoding": "gzip"}),
        (415, "/v1/score", b"{}", {"Content_Encoding": "br"}),
        (403, "/v1/chat/completions", chat(), {"Origin": "https://example.org"}),
        (403, "/v1/chat/completions", chat(), {"Host": "example.org"}),
        (403, "/v1/models", None, {"Sec_Fetch_Site": "cross-site"}),
        (415, "/v1/chat/completions", chat(), {"Content_Type": "text/plain"}),
    ],
    ids=lambda value: str(value)[:20],
)
def test_refusals_have_openais_shape_and_cost_nothing(running, upstream, status, route, body, headers):
    found, content = running.call(route, body, **headers)
    assert (found, sorted(content["error"]), upstream.requests) == (
        status,
        ["code", "message", "param", "type"],
        [],
    )


NAMES = "choices delta content context kind n messages role input type tools text prompt response tool_calls"
JSON = st.recursive(
    st.none() | st.integers() | st.sampled_from(["", "user", "message", "response.completed"]),
    lambda inner: st.lists(inner) | st.dictionaries(st.sampled_from(NAMES.split()), inner),
)


@given(JSON, st.sampled_from(ROUTES))
def test_any_json_is_read_or_refused(content, route):
    received, transcript = b"data: %s\n\n" % json.dumps(content).encode(), route.transcript(None)
    assert transcript.add(received) == received
    assert "choices" not in transcript.reply
    with suppress(ApiError):
        call = Call.read(route, received[6:], {}, 1)
        assert not json.loads(call.body).keys() & {"context", "kind"}
        assert call.why_unscored or call.question.text


@pytest.mark.slow
def test_a_token_a_full_queue_a_hang_up_and_sigterm(serve, monkeypatch):
    release, open_sockets, post = threading.Event(), [], _Handler.do_POST
    monkeypatch.setattr(
        _Handler, "do_POST", lambda handler: (open_sockets.append(handler.connection), post(handler))
    )
    server, token = (
        serve(lambda request: (release.wait(60), reply(request))[1]),
        {"Authorization": "Bearer open"},
    )
    with in_front_of(server, "--max-waiting", 1, own_process=True, LLM_UQ_API_KEY="open") as running:
        assert (running.chat()[0], running.call("/v1/models")[0], running.call("/health")[0]) == (
            401,
            401,
            200,
        )
        leaving = running.send("/v1/chat/completions", chat("a private prompt"), **token)
        wait_until(lambda: len(server.requests) == 3)
        assert running.call("/v1/score", RECORD, **token)[0] == 429
        leaving.close()
        wait_until(lambda: len(select.select(open_sockets, [], [], 0)[0]) == 3)  # each has been closed
        wait_until(lambda: "llm_uq_requests_under_way 0" in running.call("/metrics")[1])
        with ThreadPoolExecutor() as threads:
            staying = threads.submit(running.call, "/v1/chat/completions", chat(), **token)
            wait_until(lambda: len(server.requests) == 6)
            running.process.terminate()
            time.sleep(0.5)
            release.set()
            assert staying.result()[1]["uncertainty"]["scored"]
        assert running.process.wait(30) == 0
        assert "private" not in running.process.stderr.read()
    assert not any("open" in str(headers.get("Authorization")) for headers in server.headers)


def test_another_host_needs_a_token(monkeypatch):
    monkeypatch.delenv("LLM_UQ_API_KEY", raising=False)
    assert "Set LLM_UQ_API_KEY" in refused("serve", "--host", "0.0.0.0")


@pytest.mark.slow
def test_a_calibration_declines_and_says_what_it_covers(serve, tmp_path):
    server = serve(script)
    rows = [{"messages": chat(f"What colour is box {n}?")["messages"], "answer": "red"} for n in range(120)]
    asked = "--questions", write_jsonl(tmp_path / "q.jsonl", rows), "--model", "m", "--base-url", server.url
    llm_uq("run", *asked, "--entailment", "lexical", "--judge", "match", "--out", tmp_path)
    llm_uq("calibrate", tmp_path, "--max-error", 0.3)
    with in_front_of(server, "--calibration", tmp_path / "calibration.json") as running:
        found = running.chat(top_p=0.9, max_tokens=100)[1]["uncertainty"]
        assert (found["accepted"], found["covered"], found["risk"] < 0.3) == (True, True, True)
        found = running.chat(top_p=1, max_tokens=100, stop=".")[1]["uncertainty"]
        assert (found["covered"], len(found["not_covered_because"])) == (False, 2)
        found = running.chat(top_p=0.9, kind="long")[1]["uncertainty"]
        assert (found["covered"], found["risk"]) == (False, None)
        _, body = running.chat("markup", decline_text="No idea.")
        assert (body["choices"][0]["message"]["content"], body["uncertainty"]["answer"]) == (
            "No idea.",
            MARKUP,
        )
        *chunks, last = running.client().chat.completions.create(
            **chat("What colour is box 3?", stream=True), extra_body={"decline_text": "No idea."}
        )
        assert ([chunk.choices[0].delta.content for chunk in chunks], last.uncertainty["replaced"]) == (
            ["No idea."],
            True,
        )


@pytest.mark.slow
def test_the_page_shows_markup_as_text(running, browser):
    page, problems = browser.new_page(), []
    page.on("pageerror", problems.append)
    page.goto(running.url.removesuffix("/v1"))
    page.fill("#question", "markup")
    page.fill("#context", "<img src=x onerror=alert(1)> Oslo is in Norway.")
    page.click("#ask")
    assert page.inner_text("mark") == "Zorg built 900 <b>Towers</b> on Mars."
    assert (page.inner_text("#answer"), page.locator("#result img, #answer b, li b").count()) == (
        f"{MARKUP}1?",
        0,
    )
    assert "Doubtful" in page.inner_text("#verdict") and not page.locator("dl").is_visible()
    page.fill("#question", "fields")
    page.click("#ask")
    assert page.inner_text("td mark") == '"<b>x</b>"' and page.locator("#result td b").count() == 0
    assert problems == []
