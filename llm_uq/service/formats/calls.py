"""A caller's request: what is ours in it, what goes to the model, and what its samples share."""

import json
import random
import re
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

from llm_uq.errors import UsageError, excerpt, suggest
from llm_uq.generation.request_fields import ANSWER_FORMAT, CAPS, DELIVERY, answer_affecting, list_secrets
from llm_uq.hashing import digest
from llm_uq.inputs.question_parts import read_context
from llm_uq.inputs.rows import named_row
from llm_uq.kinds.table import KINDS
from llm_uq.live.given import read_given_question
from llm_uq.records import SYSTEM_ROLES, Message, Question, texts_of, whole_characters
from llm_uq.service.formats.routes import CHAT, RESPONSES, Route
from llm_uq.service.formats.streams import MALFORMED
from llm_uq.service.formats.unsampled import why_unsampled
from llm_uq.service.http.api_errors import MAX_POSTED_SAMPLES, invalid_value_error, parse_body
from llm_uq.traffic.exchange import DEFAULT_APP, SPARED, check_app_name

_OURS = ("context", "kind", "decline_text", "app")
_TRACE_PARENT = re.compile(r"[0-9a-f]{2}-[0-9a-f]{32}-[0-9a-f]{16}-[0-9a-f]{2}")
_SHORTEST_SECRET = 4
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

    `body` is what the model is sent, and `fields` the same when parsed. `why_spared` is set if the caller or
    the owner chose not to score it. `trace` has the headers that go on to the model.
    """

    route: Route
    body: bytes
    fields: dict[str, Any]
    given_context: list[str]
    kind: str | None
    decline_text: str | None
    app: str | None = None
    why_spared: str | None = None
    context_from: str | None = None
    trace: Mapping[str, str] = field(default_factory=dict)
    # Whether it is from our first page, which shows the answer at once and fetches its scores after.
    is_from_page: bool = False

    @classmethod
    def read(cls, route: Route, body: bytes, headers: Mapping[str, str], score_rate: float) -> "Call":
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
            app = read_app(given.get("app"), headers)
        except UsageError as error:
            raise invalid_value_error(str(error)) from None
        sent = body if len(fields) == len(given) else json.dumps(fields).encode()
        parent = headers.get("traceparent", "")
        return cls(
            route,
            sent,
            _in_whole_characters(fields),
            list(context),
            known_kind(given.get("kind")),
            text,
            app,
            _why_spared(headers, score_rate),
            trace={"traceparent": parent} if _TRACE_PARENT.fullmatch(parent) else {},
            is_from_page="x-llm-uq-page" in headers,
        )

    @cached_property
    def why_unscored(self) -> str | None:
        """Say why no samples are drawn, if none are."""
        try:
            if not (why := self.why_spared or why_unsampled(self.route, self.fields)):
                _ = self.question  # reads the chat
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
        """Return the passages that were given, or those that the owner has said are in the messages."""
        if self.given_context or self.context_from != "messages":
            return self.given_context
        return texts_of(self.question.messages, ("tool", "function", *SYSTEM_ROLES, "user"))

    def answer_affecting_fields(self, model: str) -> dict[str, Any]:
        """Return its route, and its fields that may change the answer. Its chat is compared apart."""
        fields = {name: value for name, value in self.fields.items() if name not in self.route.read}
        return answer_affecting(fields | {"model": model}) | {"route": self.route.path}

    def without_secrets(self, text: str) -> str:
        """Take this request's secrets out of a message, such as an error that quotes the request."""
        for secret in list_secrets(self.fields):
            text = text.replace(secret, "[key]") if len(secret) >= _SHORTEST_SECRET else text
        return text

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


def read_app(in_body: Any, headers: Mapping[str, str]) -> str | None:
    in_header = headers.get("x-llm-uq-app", "").encode("latin-1").decode(errors="replace")
    names = {check_app_name(name) for name in (in_body, in_header) if name not in (None, "")}
    if len(names) > 1:
        raise UsageError("The header X-LLM-UQ-App and the field 'app' name different applications. Send one.")
    return next(iter(names - {DEFAULT_APP}), None)


def _why_spared(headers: Mapping[str, str], score_rate: float) -> str | None:
    if headers.get("x-llm-uq-skip", "").strip().lower() in ("true", "1"):
        return f"{SPARED} to be scored: the request has the header X-LLM-UQ-Skip"
    return (
        f"{SPARED} among those picked for scoring (--score-rate)" if random.random() >= score_rate else None
    )


def _in_whole_characters(value: Any) -> Any:
    """Mend each half of a character, which JSON can hold but a request for samples cannot."""
    if isinstance(value, dict):
        return {whole_characters(name): _in_whole_characters(each) for name, each in value.items()}
    if isinstance(value, list):
        return list(map(_in_whole_characters, value))
    return whole_characters(value) if isinstance(value, str) else value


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
