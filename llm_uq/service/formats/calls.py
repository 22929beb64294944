"""A caller's request: what is ours in it, what goes to the model, and what its samples share."""

import json
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

from llm_uq.errors import UsageError, excerpt, suggest
from llm_uq.hashing import digest
from llm_uq.inputs.question_parts import read_context
from llm_uq.inputs.rows import named_row
from llm_uq.kinds.table import KINDS
from llm_uq.live.given import read_given_question
from llm_uq.records import Message, Question, clean_text, message_text
from llm_uq.service.formats.routes import ANSWER_FORMAT, CHAT, RESPONSES, Route
from llm_uq.service.formats.streams import MALFORMED
from llm_uq.service.formats.unsampled import why_unsampled
from llm_uq.service.http.api_errors import MAX_POSTED_SAMPLES, invalid_value_error, parse_body

_OURS = ("context", "kind", "decline_text")
CAPS = ("max_tokens", "max_completion_tokens", "max_output_tokens")
# These say how to deliver or keep a reply, and change no answer.
DELIVERY = {"stream", "stream_options", "logprobs", "top_logprobs", "include", "store", "metadata"}
DELIVERY |= {"request_id", "session_id", "kv_transfer_params", "ec_transfer_params"}
# The recipe says how samples are drawn. Any other field shapes what an answer is, so they get it too.
_DRAWING = {"model", "messages", "n", "best_of", "seed", "temperature", "top_p", *CAPS}
_DRAWING |= {"top_k", "min_p", "repetition_penalty", "repeat_penalty"}


def known_kind(kind: Any) -> str | None:
    if kind is not None and not (isinstance(kind, str) and kind in KINDS):
        raise invalid_value_error(f"There is no kind '{excerpt(kind)}'. {suggest(kind, KINDS)}")
    return kind


@dataclass(frozen=True)
class Call:
    """A call is one caller's request to a scored route.

    `body` is what the model is sent, and `fields` the same when parsed.
    """

    route: Route
    body: bytes
    fields: dict[str, Any]
    given_context: list[str]
    kind: str | None
    decline_text: str | None

    @classmethod
    def read(cls, route: Route, body: bytes) -> "Call":
        given = parse_body(body)
        if not isinstance(given, dict):
            raise invalid_value_error(f"The body must be a JSON object with 'model' and '{route.read[0]}'.")
        fields = {name: value for name, value in given.items() if name not in _OURS}
        n = fields.get("n")
        if isinstance(n, int | float) and n > MAX_POSTED_SAMPLES:
            raise invalid_value_error(f"'n' may be at most {MAX_POSTED_SAMPLES}.")
        text = given.get("decline_text")
        if not isinstance(text, str | None):
            raise invalid_value_error("'decline_text' must be text.")
        try:
            context = read_context(named_row("The request", {"context": given.get("context")}))
        except UsageError as error:
            raise invalid_value_error(str(error)) from None
        sent = body if len(fields) == len(given) else json.dumps(fields).encode()
        return cls(route, sent, fields, list(context), known_kind(given.get("kind")), text)

    @cached_property
    def why_unscored(self) -> str | None:
        """Say why no samples are drawn, if none are."""
        try:
            if not (why := why_unsampled(self.route, self.fields)):
                _ = self.context  # reads the chat
            return why
        except UsageError as error:
            return str(error)
        except MALFORMED:
            return "the request is not in OpenAI's format"

    @cached_property
    def question(self) -> Question:
        """Return the request as a chat, without its context."""
        chat = self.route.as_chat(self.fields)
        checked = read_given_question("The request", {"messages": without_media(chat["messages"])}, False)
        shape = {name: chat[name] for name in ANSWER_FORMAT if chat.get(name)}
        return replace(checked, messages=chat["messages"], answer_format=shape)

    @cached_property
    def context(self) -> list[str]:
        """Return the passages that were given, or else the results of the chat's tools."""
        results = (each for each in self.question.messages if each["role"] in ("tool", "function"))
        return self.given_context or list(filter(None, map(clean_text, map(message_text, results))))

    @property
    def cap(self) -> int | None:
        named = (n for name in CAPS if isinstance(n := self.fields.get(name), int) and n > 0)
        return next(named, None)

    @property
    def has_schema(self) -> bool:
        """Say whether the caller parses the answer by a schema. Other text must then come as a refusal."""
        shape = self.question.answer_format.get("response_format")
        return isinstance(shape, dict) and shape.get("type") == "json_schema"

    def for_samples(self, stores_by_default: bool) -> dict[str, Any]:
        """Return the fields that the samples share with the answer. They are never stored."""
        shared = {k: v for k, v in self.fields.items() if k not in DELIVERY | _DRAWING and v is not None}
        # A server that stores no chats may refuse the field.
        may_store = self.route is RESPONSES or (
            self.route is CHAT and (stores_by_default or "store" in self.fields)
        )
        return shared | ({"store": False} if may_store else {})


def without_media(messages: Any) -> list[Message]:
    """Return the chat with a digest in place of each image, sound or file."""

    def brief(part: dict[str, Any]) -> dict[str, Any]:
        return part if "text" in part else {"type": part.get("type"), "digest": digest(part)}

    return [
        each | {"content": list(map(brief, parts))}
        if isinstance(parts := each.get("content"), list)
        else each
        for each in messages
    ]
