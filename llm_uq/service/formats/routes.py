"""The routes whose replies are scored. Each is read as a chat, and sampled by its own route."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, Literal

from llm_uq.generation.request_fields import ANSWER_FORMAT
from llm_uq.generation.responses import as_chat_reply
from llm_uq.service.formats import responses_route
from llm_uq.service.formats.streams import ChunkTranscript, Edit, Json, Transcript


@dataclass(frozen=True)
class Route:
    # As a Request has it: None for the chat.
    name: Literal["completions", "responses"] | None
    # The fields that `as_chat` stands for.
    read: tuple[str, ...]
    # A request's `messages` and its ANSWER_FORMAT.
    as_chat: Callable[[Mapping[str, Any]], Json]
    # A reply in the shape of a chat's, given the request's cap.
    as_chat_reply: Callable[[Any, int | None], Any]
    # A reply that says this text instead, as a refusal or not.
    with_text: Callable[[Json, str, bool], Json]
    transcript: Callable[[Edit], Transcript]

    @property
    def path(self) -> str:
        return f"/{self.name or 'chat/completions'}"


def _one_prompt(fields: Mapping[str, Any]) -> Json:
    given = fields.get("prompt")
    (prompt,) = given if isinstance(given, list) else [given]
    return {
        "messages": [{"role": "user", "content": prompt}],
        "response_format": fields.get("response_format"),
    }


def _with_choice(reply: Json, said: Json) -> Json:
    return reply | {"choices": [{"index": 0, **said, "logprobs": None, "finish_reason": "stop"}]}


def _with_message(reply: Json, text: str, as_refusal: bool) -> Json:
    said = {"content": None, "refusal": text} if as_refusal else {"content": text}
    return _with_choice(reply, {"message": {"role": "assistant", **said}})


CHAT = Route(
    None,
    ("messages", *ANSWER_FORMAT),
    lambda fields: {name: fields.get(name) for name in ("messages", *ANSWER_FORMAT)},
    lambda reply, cap: reply,
    _with_message,
    lambda edit: ChunkTranscript(True, edit),
)
COMPLETIONS = Route(
    "completions",
    ("prompt", "response_format"),
    _one_prompt,
    lambda reply, cap: reply,
    lambda reply, text, as_refusal: _with_choice(reply, {"text": text}),
    lambda edit: ChunkTranscript(False, edit),
)
RESPONSES = Route(
    "responses",
    ("input", "instructions", "tools", "tool_choice"),
    responses_route.as_chat,
    as_chat_reply,
    responses_route.with_text,
    lambda edit: responses_route.EventTranscript(),
)
ROUTES = (CHAT, COMPLETIONS, RESPONSES)
# These have nothing to score. No other route passes: the key must not open the rest of an account.
PASSED_ON = ("/embeddings", "/moderations", "/rerank")
