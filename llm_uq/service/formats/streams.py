"""Follow a streamed reply event by event, to score it at its end."""

import json
from collections import defaultdict
from collections.abc import Callable, Sequence
from contextlib import suppress
from typing import Any, Protocol

from llm_uq.generation.choices import read_content

Json = dict[str, Any]
Edit = Callable[[Any], None] | None

DONE = b"data: [DONE]\n\n"
MALFORMED = (AttributeError, KeyError, TypeError, ValueError, RecursionError)
_ENVELOPE = ("id", "object", "created", "model", "system_fingerprint")


def event(content: Json, name: str | None = None) -> bytes:
    return (f"event: {name}\n" if name else "").encode() + b"data: " + json.dumps(content).encode() + b"\n\n"


def data_of(received: bytes) -> bytes:
    return b"\n".join(line[5:].strip() for line in received.split(b"\n") if line.startswith(b"data:"))


class Transcript(Protocol):
    reply_id: Any

    def add(self, received: bytes) -> bytes:
        """Take note of an event, and give what is to be sent on now."""

    @property
    def reply(self) -> Json:
        """Return what a whole reply would have been, as far as it has come."""

    def ending(self, uncertainty: Json) -> bytes:
        """Return the last events."""

    def replaced(self, text: str, as_refusal: bool, uncertainty: Json) -> bytes:
        """Return a whole stream that says this text instead."""


class ChunkTranscript:
    """ChunkTranscript joins the first choice of a chat's chunks, or of a completion's.

    `edit` changes each that is sent on. Some clients read the usage from the last chunk, and others add up
    all. So it comes once, in the last.
    """

    def __init__(self, is_chat: bool, edit: Edit = None) -> None:
        self._is_chat, self._edit = is_chat, edit
        self._envelope: Json = {"object": "chat.completion.chunk" if is_chat else "text_completion"}
        self._texts = list[str]()
        self._refusal = ""
        self._calls = list[Json]()
        self._has_failed = self._has_other_choices = False
        self._logprobs: dict[str, list[Any]] = defaultdict(list)
        self._message: Json = {}
        self._finish: Any = None
        self._usage: Json = {}
        self._inside: Json | None = None
        self.reply_id: Any = None
        # A closing chunk that says nothing. It is held back, so that it stays the last.
        self._closing: Json | None = None

    def add(self, received: bytes) -> bytes:
        data = data_of(received)
        if data == b"[DONE]":
            if self._texts and not (self._finish or self._has_failed):  # some servers give no finish_reason
                self._finish = "stop"
            return b""
        with suppress(*MALFORMED):
            chunk = json.loads(data)
            self._has_failed |= bool(chunk.get("error"))
            self._envelope |= {name: chunk[name] for name in _ENVELOPE if chunk.get(name)}
            self.reply_id = self._envelope.get("id")
            self._usage = {"usage": chunk["usage"]} if chunk.get("usage") else self._usage
            for choice in chunk.get("choices") or ():
                self._has_other_choices |= bool(choice.get("index"))
                if not choice.get("index"):
                    self._add_choice(choice)
            earlier = self._closing
            self._closing = None
            return (event(earlier) if earlier else b"") + self._passed(json.loads(data), received)
        return received

    def _passed(self, chunk: Json, received: bytes) -> bytes:
        """Give what is to be sent on of a chunk now, which is never its usage."""
        if chunk.get("error"):
            return received
        if self._edit:
            self._edit(chunk)
        choices = chunk["choices"] = chunk.get("choices") or []
        has_usage = bool(chunk.get("usage"))
        if has_usage:
            chunk["usage"] = None
        says_something = any(each.get("text") or any((each.get("delta") or {}).values()) for each in choices)
        signs_of_closing = [bool(self._finish), has_usage, not choices]
        if sum(signs_of_closing) >= 2 and not says_something:
            self._closing = chunk
            return b""
        return event(chunk) if self._edit or has_usage else received

    def _add_choice(self, choice: Json) -> None:
        delta = choice.get("delta") or {}
        self._texts.append(read_content(delta.get("content") or choice.get("text")))
        self._refusal += delta.get("refusal") or ""
        self._calls += delta.get("tool_calls") or []
        call = delta.get("function_call")
        self._calls += [{"function": call}] if call else []
        for name, listed in (choice.get("logprobs") or {}).items():
            self._logprobs[name] += listed if isinstance(listed, list) else []
        self._message |= {name: value for name, value in delta.items() if value}
        self._finish = choice.get("finish_reason") or self._finish
        self._inside = choice.get("inside") or self._inside

    @property
    def reply(self) -> Json:
        """Return the reply so far. It has no choice if the stream ended before its answer did."""
        with suppress(*MALFORMED):
            if self._finish:
                message = self._message | {
                    "content": "".join(self._texts),
                    "refusal": self._refusal,
                    "tool_calls": _join_tool_calls(self._calls),
                }
                choice = {"message": message, "logprobs": self._logprobs, "finish_reason": self._finish}
                usage = {} if self._has_other_choices else self._usage  # it would count those too
                return self._envelope | usage | {"choices": [choice | {"inside": self._inside}]}
        return self._envelope

    def _chunk(self, text: str | None = None, as_refusal: bool = False) -> Json:
        delta = {} if text is None else {"role": "assistant", "refusal" if as_refusal else "content": text}
        said = {"delta": delta} if self._is_chat else {"text": text or "", "logprobs": None}
        finish = None if text is None else "stop"
        return self._envelope | {"choices": [{"index": 0, **said, "finish_reason": finish}]}

    def ending(self, uncertainty: Json) -> bytes:
        return event((self._closing or self._chunk()) | self._usage | {"uncertainty": uncertainty}) + DONE

    def replaced(self, text: str, as_refusal: bool, uncertainty: Json) -> bytes:
        if self._closing and self._closing["choices"]:
            self._closing = None
        return event(self._chunk(text, as_refusal)) + self.ending(uncertainty)


def _join_tool_calls(pieces: Sequence[Json]) -> list[Json]:
    """Return whole tool calls from their pieces. Some servers number no call, and only give each an id."""
    calls: dict[tuple[Any, Any], Json] = {}
    ids: dict[Any, Any] = {}
    for piece in pieces:
        index = piece.get("index")
        ids[index] = piece.get("id") or ids.get(index)
        form = "custom" if piece.get("custom") else "function"
        call = calls.setdefault((index, ids[index]), {}).setdefault(form, {})
        for name, part in (piece.get(form) or {}).items():
            goes_on = name != "name" and isinstance(part, str)
            call[name] = (call.get(name) or "") + part if goes_on else part or call.get(name)
    return list(calls.values())
