"""What the manual says is not kept is not kept, and a record that fails or is busy holds up no reply."""

import json
import sqlite3
import time

import pytest

from llm_uq.traffic.database import Database
from tests.support.command import wait_until
from tests.support.routes import stream
from tests.support.server import choice, error, kind_of, prompt_of, reply
from tests.support.service import chat, in_front_of
from tests.support.traffic import QUICK


def on_disk(folder):
    return b"".join(path.read_bytes() for path in folder.iterdir())


@pytest.mark.parametrize("flags", [(), ("--background",)])
def test_no_text_of_an_unscored_reply_is_kept(serve, tmp_path, flags):
    def script(request):
        asked, is_sample = prompt_of(request), kind_of(request) != "best_guess"
        if "empty" in asked or ("filtered" in asked and is_sample):
            return {"choices": [choice("", finish="content_filter" if "filtered" in asked else "stop")]}
        return error(400, f"Bad: {asked}") if is_sample else {"choices": [choice("PRIVATE answer")]}

    with in_front_of(serve(script), *QUICK, "--record", tmp_path / "t.db", *flags) as running:
        given = [running.ask(f"PRIVATE, {case}?") for case in ("empty", "filtered", "quoted")]
        given.append(running.ask(tools=[{"type": "PRIVATE"}]))
        for found in given:
            route = f"/v1/uncertainty/{found['id']}"
            wait_until(lambda route=route: running.call(route)[0] == 200)
            kept = running.call(route)[1]
            assert (kept["scored"], kept["recorded"]) == (False, True)
        assert b"PRIVATE" not in on_disk(tmp_path)


def test_beside_a_reader_an_erasure_says_that_it_is_pending_and_nobody_waits(server, tmp_path):
    with in_front_of(server, *QUICK, "--record", tmp_path / "t.db") as running:
        route = f"/v1/exchanges/{running.ask('PRIVATE box 2?')['id']}"
        backup = sqlite3.connect(tmp_path / "t.db", isolation_level=None)
        backup.execute("BEGIN")
        backup.execute("SELECT * FROM contents").fetchall()
        for _ in range(2):
            status, body = running.call(route, method="DELETE")
            assert (status, body["deleted"], running.call(route)[0]) == (202, False, 404)
        assert running.ask()["recorded"]
        backup.execute("COMMIT")
        wait_until(lambda: running.call(route, method="DELETE")[0] != 202, 10)
        assert b"PRIVATE" not in on_disk(tmp_path)


def test_what_is_said_not_to_be_recorded_is_not_and_only_a_write_ends_the_outage(
    server, tmp_path, monkeypatch
):
    monkeypatch.setattr("llm_uq.service.record.keeper._WAIT_SECONDS", 0.3)
    monkeypatch.setattr("llm_uq.service.record.keeper._SLOW_SECONDS", 0.1)
    with in_front_of(server, *QUICK, "--record", tmp_path / "t.db") as running:
        writer = sqlite3.connect(tmp_path / "t.db", isolation_level=None)
        writer.execute("BEGIN IMMEDIATE")
        assert [running.ask("PRIVATE box 2?")["recorded"] for _ in range(2)] == [False, False]
        time.sleep(0.6)
        assert running.call("/ready")[1]["record"] == {"kind": "database", "is_up": False, "lost": 2}
        writer.execute("COMMIT")
        wait_until(lambda: running.call("/ready")[1]["record"]["is_up"], 20)
        wait_until(lambda: not writer.execute("SELECT * FROM exchanges").fetchall(), 10)
        assert running.ask()["recorded"]


def test_no_fault_of_the_record_fails_a_reply(server, tmp_path, monkeypatch):
    with in_front_of(server, *QUICK, "--record", tmp_path / "t.db") as running:
        monkeypatch.setattr(Database, "add", lambda *_: 1 / 0)
        found = running.ask()
    assert (found["scored"], found["recorded"]) == (True, False)


def test_no_other_model_gets_a_callers_key_from_any_depth(serve):
    first, other = serve(), serve()
    schema = {"type": "object", "properties": {"api_key": {"type": "string"}}}
    tools = [{"type": "function", "function": {"name": "f", "parameters": schema}, "token": "SECRET"}]
    roles = [f"--{role}-{flag}" for role in ("second", "fallback") for flag in ("model", "base-url")]
    flags = [part for pair in zip(roles, ["two", other.url, "big", other.url], strict=True) for part in pair]
    request = chat("What colour is box 1?", tools=tools, extra_body={"a": [{"api_key": "SECRET"}]})
    request["messages"][0]["api_key"] = "SECRET"
    with in_front_of(first, *flags) as running:
        running.call("/v1/chat/completions", request | {"metadata": {"api_key": "SECRET", "shop": "7"}})
    (sent_on,) = (each for each in other.requests if each["model"] == "big")
    assert len(other.requests) > 1 and "SECRET" not in str(other.requests)
    assert (sent_on["metadata"], sent_on["tools"][0]["function"]["parameters"]) == ({"shop": "7"}, schema)


USAGE = {"usage": {"prompt_tokens": 30, "completion_tokens": 2, "total_tokens": 32}}
SAID = {"choices": [{"index": 0, "delta": {"content": "Oslo\u2028"}}]}
ENDED = {"choices": [{"index": 0, "delta": {}, "finish_reason": "stop"}]}


def test_a_streams_usage_comes_once_wherever_the_server_puts_it(server):
    with in_front_of(server, *QUICK) as running:
        for chunks in (
            [SAID, ENDED, USAGE],
            [SAID, ENDED, USAGE | {"choices": None}],
            [SAID, ENDED | USAGE, USAGE | {"choices": []}],
            [SAID | USAGE, ENDED],
        ):
            server.script = lambda request, c=chunks: stream(*c) if request.get("stream") else reply(request)
            lines = running.chat(stream=True)[1].split("\n")
            given = [json.loads(line[6:]) for line in lines if line.startswith("data: {")]
            assert [chunk["usage"] for chunk in given if chunk.get("usage")] == [given[-1]["usage"]]
            assert given[-1]["uncertainty"]["answer"] == "Oslo" and isinstance(given[-1]["choices"], list)
