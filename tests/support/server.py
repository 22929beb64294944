"""A scripted OpenAI-compatible server on loopback, for faults that a real one will not show on demand.

Its answer is a function of the question and the seed alone, and choice i uses seed + i, as in vLLM.
A `script` sees each request first, and may change it, refuse it, or edit the reply.
"""

import json
import random
import re
import threading
from contextlib import suppress
from dataclasses import dataclass, field
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

DROP = object()
_ROUTES = {"messages": "chat/completions", "prompt": "completions"}
COLOURS = ["red", "green", "blue", "amber", "violet"]


@dataclass
class Response:
    status: int
    body: object
    headers: dict = field(default_factory=dict)


def error(status, message, **headers):
    return Response(status, {"error": {"message": message}}, headers)


def questions(count, start=0):
    return [
        {"id": f"q{i}", "question": f"What colour is box {i}?", "references": ["red"]}
        for i in range(start, start + count)
    ]


def prompt_of(request):
    if "input" in request:
        return request["input"] if isinstance(request["input"], str) else json.dumps(request["input"])
    return request["messages"][-1]["content"] if "messages" in request else "".join(request["prompt"])


def kind_of(request):
    prompt = prompt_of(request)
    for sign, kind in (
        ("Candidate:", "judge"),
        ("First answer:", "entailment"),
        ("Proposed answer:", "p_true"),
    ):
        if sign in prompt:
            return kind
    return {0: "greedy", 0.1: "best_guess"}.get(request.get("temperature"), "samples")


def _text(request, seed):
    prompt, kind = prompt_of(request), kind_of(request)
    if kind == "judge":
        reference, candidate = re.findall(r"Reference: (.*)\nCandidate: (.*)", prompt)[-1]
        verdicts = ("no", "yes") if "yes or no" in prompt else (10, 90)
        return f"<rating>{verdicts[reference in candidate]}</rating>"
    if kind == "entailment":
        first, second = re.findall(r"answer: \D*?(\w+)\.", prompt)
        return "Entailment" if first == second else "Contradiction"
    if kind == "p_true":
        return "True"
    # Even boxes are mostly known to be red; odd ones are guesswork.
    box, draw = (
        int((re.findall(r"box (\d+)", prompt) or [0])[-1]),
        random.Random(f"{prompt}{seed}".encode(errors="replace")),
    )
    colour = "red" if box % 2 == 0 and draw.random() < 0.9 else draw.choice(COLOURS)
    return f"{draw.choice(['It is', 'That is'])} {colour}."


def choice(text, logprobs=None, tokens=None, finish="stop", index=0):
    tokens = tokens or [*re.findall(r"</?think>|\s+|[^\s<]+|<", text or ""), ""]
    logprobs = logprobs or [-(len(token) + 1) / 8 for token in tokens]
    rivals = (
        [{"token": "True", "logprob": -0.625}, {"token": " false", "logprob": -2.0}] if text == "True" else []
    )
    listed = [
        {"token": t, "logprob": p, "top_logprobs": rivals} for t, p in zip(tokens, logprobs, strict=True)
    ]
    message = {"role": "assistant", "content": text}
    return {"index": index, "message": message, "finish_reason": finish, "logprobs": {"content": listed}}


def reply(request):
    """What a well-behaved server says."""
    choices = [
        choice(_text(request, request.get("seed", 0) + i), index=i) for i in range(request.get("n", 1))
    ]
    generated = sum(len(each["logprobs"]["content"]) for each in choices)
    for each in choices:
        if "prompt" in request:
            listed, each["text"] = each["logprobs"]["content"], each.pop("message")["content"]
            each["logprobs"] = {
                "tokens": [t["token"] for t in listed],
                "token_logprobs": [t["logprob"] for t in listed],
            }
        if not request.get("logprobs"):
            each["logprobs"] = None
    return {"choices": choices, "usage": {"prompt_tokens": 20, "completion_tokens": generated}}


class ScriptedServer(ThreadingHTTPServer):
    request_queue_size = 512

    def __init__(self, script=reply, port=0):
        super().__init__(("127.0.0.1", port), _Handler)
        self.script, self.requests, self.headers, self.is_dead = script, [], [], False
        self.paths = set()
        self.url = f"http://127.0.0.1:{self.server_port}/v1"
        threading.Thread(target=self.serve_forever, args=(0.01,), daemon=True).start()

    def of_kind(self, kind):
        return [request for request in self.requests if kind_of(request) == kind]

    def answers_bought(self):
        """(prompt, temperature, seed) of every answer asked for."""
        return [
            (prompt_of(r), r["temperature"], r["seed"] + i)
            for r in self.requests
            for i in range(r.get("n", 1))
        ]

    def die(self):
        self.is_dead = True
        self.shutdown()
        self.server_close()

    def handle_error(self, request, client_address):
        """Clients are killed on purpose."""


class _Handler(BaseHTTPRequestHandler):
    protocol_version = "HTTP/1.1"
    disable_nagle_algorithm = True

    def do_GET(self):
        self._send(Response(200, {"data": [{"id": "served-name"}]}))

    def do_POST(self):
        request = json.loads(self.rfile.read(int(self.headers["Content-Length"])))
        outcome = DROP
        if not self.server.is_dead:
            self.server.paths.add(self.path)
            if route := next((route for name, route in _ROUTES.items() if name in request), None):
                assert self.path.partition("?")[0] == f"/v1/{route}"
            self.server.requests.append(request)
            self.server.headers.append(dict(self.headers))
            outcome = self.server.script(dict(request))
        if outcome is DROP or self.server.is_dead:
            self.close_connection = True
        else:
            self._send(outcome if isinstance(outcome, Response) else Response(200, outcome))

    def _send(self, response):
        body = response.body if isinstance(response.body, bytes) else json.dumps(response.body).encode()
        with suppress(OSError):
            self.send_response(response.status)
            for name, value in {
                "Content-Type": "application/json",
                "Content-Length": len(body),
                **response.headers,
            }.items():
                self.send_header(name.replace("_", "-"), str(value))
            self.end_headers()
            self.wfile.write(body)

    def log_message(self, *arguments):
        pass
