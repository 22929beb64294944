"""llm-uq serve in a process of its own, and plain HTTP calls to it."""

import http.client
import json
import os
import re
from contextlib import contextmanager
from urllib.parse import urlsplit

import openai

from tests.support.command import spawn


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
def service(*flags, **environment):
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
