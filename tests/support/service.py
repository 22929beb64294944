"""llm-uq serve, in this process or in one of its own, and plain HTTP calls to it."""

import http.client
import json
import os
import re
import threading
from concurrent.futures import Future
from contextlib import contextmanager
from unittest import mock
from urllib.parse import urlsplit

import openai
import typer

from llm_uq.cli import app
from tests.support.command import spawn, wait_until


class Service:
    def __init__(self, process, url):
        self.process, self.url, self.port = process, url, urlsplit(url).port

    def client(self, key="the-callers-token"):
        return openai.OpenAI(
            base_url=self.url,
            api_key=key,
            max_retries=0,
            http_client=openai.DefaultHttpxClient(trust_env=False),
        )

    def send(self, route, body=None, method=None, **headers):
        """The open connection. A header's name has _ for -."""
        connection = http.client.HTTPConnection("127.0.0.1", self.port, timeout=120)
        data = body if isinstance(body, bytes | None) else json.dumps(body).encode()
        named = {
            name.replace("_", "-"): value
            for name, value in ({"Content_Type": "application/json"} | headers).items()
        }
        connection.request(method or ("GET" if body is None else "POST"), route, data, named)
        return connection

    def call(self, route, body=None, **headers):
        connection = self.send(route, body, **headers)
        response = connection.getresponse()
        text = response.read().decode()
        connection.close()
        return response.status, json.loads(text) if "json" in response.headers.get(
            "Content-Type", ""
        ) else text

    def headers(self, route, body):
        connection = self.send(route, body)
        response = connection.getresponse()
        response.read()
        connection.close()
        return response.headers

    def chat(self, text="What colour is box 2?", **fields):
        return self.call("/v1/chat/completions", chat(text, **fields))

    def ask(self, text="What colour is box 2?", **fields):
        """Only the reply's uncertainty."""
        status, body = self.chat(text, **fields)
        assert status == 200, body
        return body["uncertainty"]

    def label(self, found, correct, **more):
        assert self.call("/v1/feedback", {"id": found["id"], "correct": correct, **more})[0] == 200

    def metric(self, name):
        return float(re.search(rf"\n{re.escape(name)} (\S+)", self.call("/metrics")[1])[1])


def chat(text="What colour is box 2?", **fields):
    return {"model": "m", "messages": [{"role": "user", "content": text}], "temperature": 0.1} | fields


@contextmanager
def service(*flags, own_process=False, **environment):
    """Start the command. Only a test of signals, logs or telemetry needs a process of its own."""
    with (_in_a_process if own_process else _in_a_thread)(flags, environment) as running:
        yield running


@contextmanager
def _in_a_thread(flags, environment):
    started = Future()

    def serve_here(server, listener):
        started.set_result((server, listener.getsockname()[1]))
        server.run([listener])

    def command():
        try:
            status = typer.main.get_command(app).main(
                ["serve", "--port", "0", *map(str, flags)], standalone_mode=False
            )
            assert started.done(), f"serve ended with {status}"
        except BaseException as error:
            started.set_exception(error)

    thread = threading.Thread(target=command, daemon=True)
    read_later = {name: value for name, value in environment.items() if not name.startswith("LLM_UQ_")}
    with mock.patch.dict(os.environ, read_later):
        with (
            mock.patch.dict(os.environ, environment),
            mock.patch("llm_uq.service.running.serve_until_stopped", serve_here),
        ):
            thread.start()
            server, port = started.result(120)
        try:
            yield Service(None, f"http://127.0.0.1:{port}/v1")
        finally:
            wait_until(lambda: server.started or not thread.is_alive())
            server.should_exit = True
            thread.join(60)


@contextmanager
def _in_a_process(flags, environment):
    process = spawn("serve", "--port", 0, *flags, env=os.environ | environment)
    try:
        said = ""
        while not (found := re.search(r"Serving .* at (\S+/v1)", said)):
            said += (line := process.stderr.readline())
            assert line, said
        yield Service(process, found[1])
    finally:
        process.terminate()
        process.wait(60)


def in_front_of(server, *flags, **environment):
    return service("--model", "m", "--base-url", server.url, "--entailment", "lexical", *flags, **environment)
