"""What scoring costs, how to limit it, and what a caller gets when it fails."""

import json
import time

import pytest

from tests.support.command import wait_until
from tests.support.server import ScriptedServer, choice, error, kind_of, prompt_of, reply
from tests.support.service import chat, in_front_of, service
from tests.support.traffic import QUICK

TRACE = "00-0af7651916cd43dd8448eb211c80319c-b7ad6b7169203331-01"


def script(request):
    prompt = prompt_of(request)
    if "refuse" in prompt and kind_of(request) == "samples":
        return error(429, "Slow down.")
    time.sleep(30 * ("hang" in prompt))
    if "Hello" in prompt:
        return {"choices": [choice("Hello! How can I help you today?")] * request.get("n", 1)}
    if "JSON" in prompt:
        texts = [
            json.dumps({"city": "Oslo", "trace": {"id": n + len(request)}})
            for n in range(request.get("n", 1))
        ]
        return {"choices": [choice(text, index=index) for index, text in enumerate(texts)]}
    return reply(request)


@pytest.fixture(scope="module")
def running():
    server = ScriptedServer(script)
    flags = ["--patience", 1.5, "--timeout", 2, "--ignore-field", "/trace", "--context-from", "messages"]
    with in_front_of(server, *QUICK, *flags, LLM_UQ_FAIL_CLOSED="true", LLM_UQ_DECLINE_TEXT="No.") as started:
        started.server = server
        yield started
    server.die()


def test_the_cost_is_what_the_server_counted(running):
    before, asked = running.metric("llm_uq_scoring_requests_total"), len(running.server.requests)
    usage = running.ask()["usage"]
    (drawn,) = [
        reply(each)["usage"] for each in running.server.requests[asked:] if kind_of(each) == "samples"
    ]
    assert usage == drawn | {"requests": 1}
    wait_until(lambda: running.metric("llm_uq_scoring_requests_total") == before + 1)


def test_a_skipped_reply_costs_nothing_and_the_trace_goes_on(running):
    asked = len(running.server.requests)
    found = running.call("/v1/chat/completions", chat(), X_LLM_UQ_Skip="true", traceparent=TRACE)[1][
        "uncertainty"
    ]
    assert (found["verdict"], found["replaced"], len(running.server.requests)) == (
        "unscored",
        False,
        asked + 1,
    )
    assert running.server.headers[-1]["traceparent"] == TRACE


def test_failing_closed_declines_what_could_not_be_scored_but_no_greeting(running):
    body = running.chat("Please refuse box 2?")[1]
    assert (body["choices"][0]["message"]["content"], body["uncertainty"]["verdict"]) == ("No.", "declined")
    assert [running.ask("Hello")[name] for name in ("verdict", "replaced")] == ["unscored", False]
    assert running.chat("Please hang.")[0] == 504


def test_an_ignored_field_is_not_compared_and_the_messages_are_the_context(running):
    found = running.ask("The city is Oslo. Give it as JSON.")
    assert ([each["path"] for each in found["fields"]], found["verdict"]) == (["/city"], "consistent")
    assert running.ask("The city is Bergen. Give it as JSON.")["verdict"] == "doubtful"


@pytest.mark.slow
def test_a_share_is_scored_and_a_stalled_reply_does_not_outlast_the_grace(serve):
    with in_front_of(
        server := serve(script), *QUICK, "--score-rate", 0.25, "--grace", 1, own_process=True
    ) as running:
        assert 20 < sum(running.ask()["scored"] for _ in range(200)) < 85  # five standard deviations
        _connection = running.send("/v1/chat/completions", chat("Please hang.", stream=True))
        wait_until(lambda: "hang" in str(server.requests[-1]))
        running.process.terminate()
        assert running.process.wait(20) == 0


@pytest.mark.slow
@pytest.mark.parametrize("exporter", ["otlp", "none"])
def test_a_collector_gets_the_span_and_the_event_and_no_prompt(server, tmp_path, exporter):
    from http.server import BaseHTTPRequestHandler, HTTPServer
    from threading import Thread

    from opentelemetry.proto.collector.logs.v1.logs_service_pb2 import ExportLogsServiceRequest
    from opentelemetry.proto.collector.trace.v1.trace_service_pb2 import ExportTraceServiceRequest

    received = {}

    class Collector(BaseHTTPRequestHandler):
        def do_POST(self):
            received[self.path] = received.get(self.path, b"") + self.rfile.read(
                int(self.headers["Content-Length"])
            )
            self.send_response(200)
            self.end_headers()

    with HTTPServer(("127.0.0.1", 0), Collector) as collector:
        Thread(target=collector.serve_forever, daemon=True).start()
        flags = ["--model", "m", "--base-url", server.url, "--entailment", "lexical", *QUICK]
        with service(
            *flags,
            "--record",
            tmp_path / "t.db",
            own_process=True,
            OTEL_TRACES_EXPORTER=exporter,
            OTEL_LOGS_EXPORTER=exporter,
            OTEL_EXPORTER_OTLP_ENDPOINT=f"http://127.0.0.1:{collector.server_port}",
        ) as running:
            found = running.call("/v1/chat/completions", chat(), traceparent=TRACE)[1]["uncertainty"]
            assert running.call("/v1/exchanges?search=colour")[1]["data"]
        collector.shutdown()
    if exporter == "none":
        assert not received
        return
    scopes = ExportTraceServiceRequest.FromString(received["/v1/traces"]).resource_spans[0].scope_spans
    (span,) = [span for each in scopes if each.scope.name == "llm_uq" for span in each.spans]
    (event,) = (
        ExportLogsServiceRequest.FromString(received["/v1/logs"]).resource_logs[0].scope_logs[0].log_records
    )
    assert [span.trace_id.hex(), span.parent_span_id.hex()] == TRACE.split("-")[1:3]
    assert (event.event_name, event.span_id) == ("gen_ai.evaluation.result", span.span_id)
    values = {each.key: each.value for each in event.attributes}
    assert values["gen_ai.evaluation.name"].string_value == "dissent"
    assert values["gen_ai.evaluation.score.value"].double_value == found["scores"]["dissent"]
    assert values["gen_ai.evaluation.score.label"].string_value == found["verdict"]
    assert not any(b"colour" in body for body in received.values())
