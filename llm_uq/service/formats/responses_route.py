"""OpenAI's Responses API: its request as a chat, and its reply and stream with another text."""

import json
from collections.abc import Iterator, Mapping
from contextlib import suppress
from typing import Any

from llm_uq.records import Message
from llm_uq.service.formats.streams import DONE, MALFORMED, Json, data_of, event

_ENDS = ("response.completed", "response.incomplete", "response.failed")


def as_chat(fields: Mapping[str, Any]) -> Json:
    """Return the `messages`, `tools`, `tool_choice` and `response_format` that say the same."""
    said = fields.get("input")
    messages = [{"role": "system", "content": fields["instructions"]}] if fields.get("instructions") else []
    for message in map(
        _message, [{"role": "user", "content": said}] if isinstance(said, str) else said or ()
    ):
        if message and message.get("tool_calls") and messages and messages[-1]["role"] == "assistant":
            messages[-1]["tool_calls"] = messages[-1].get("tool_calls", []) + message["tool_calls"]
        elif message:
            messages.append(message)
    shape = (fields.get("text") or {}).get("format")
    return {
        "messages": messages,
        "tools": list(map(_nest_under_type, fields.get("tools") or ())),
        "tool_choice": _nest_under_type(fields.get("tool_choice")),
        "response_format": _nest_under_type(shape) if shape and shape["type"] != "text" else None,
    }


def _nest_under_type(flat: Any) -> Any:
    """Turn an object of the Responses route into the shape that a chat has.

    A chat has {"type": T, T: {the rest}} where a response has the rest beside the type.
    """
    if not isinstance(flat, dict) or len(flat) == 1:
        return flat
    return {"type": flat["type"], flat["type"]: {k: v for k, v in flat.items() if k != "type"}}


def _message(item: Json) -> Message | None:
    """Turn an item into a chat's message. Return None for one that has no place there, such as reasoning."""
    match item.get("type", "message"):
        case "message":
            return {"role": item["role"], "content": _content(item["content"])}
        case "function_call" | "custom_tool_call":
            function = {"name": item["name"], "arguments": item.get("arguments", item.get("input"))}
            call = {"id": item.get("call_id"), "type": "function", "function": function}
            return {"role": "assistant", "content": None, "tool_calls": [call]}
        case "function_call_output" | "custom_tool_call_output":
            return {"role": "tool", "tool_call_id": item.get("call_id"), "content": _content(item["output"])}
    return None


def _content(content: Any) -> Any:
    return list(map(_part, content)) if isinstance(content, list) else content


def _part(part: Json) -> Json:
    if "text" in part:
        return {"type": "text", "text": part["text"]}
    if part.get("image_url"):
        return {"type": "image_url", "image_url": {"url": part["image_url"]}}
    return part


def with_text(response: Json, text: str, as_refusal: bool) -> Json:
    """Return the response with this text in place of its output."""
    part: Json = {"type": "output_text", "text": text, "annotations": [], "logprobs": []}
    if as_refusal:
        part, text = {"type": "refusal", "refusal": text}, ""
    item = {"id": "msg_declined", "type": "message", "role": "assistant", "status": "completed"}
    ended = {"output": [item | {"content": [part]}], "status": "completed", "incomplete_details": None}
    return response | ended | ({"output_text": text} if "output_text" in response else {})


class EventTranscript:
    """EventTranscript follows a stream of the Responses route.

    The last event has the whole response. It is held back, and gets the uncertainty.
    """

    def __init__(self) -> None:
        self.reply: Json = {}
        self.reply_id: Any = None
        self._last: Json | None = None
        self._done = b""

    def add(self, received: bytes) -> bytes:
        data = data_of(received)
        if data == b"[DONE]":
            self._done = DONE
            return b""
        with suppress(*MALFORMED):
            content = json.loads(data)
            self.reply_id = content["response"].get("id")
            if content["type"] in _ENDS:
                self.reply = content["response"]
                self._last = content
                return b""
        return received

    def ending(self, uncertainty: Json) -> bytes:
        if self._last is None:
            return self._done
        last = self._last | {"response": self.reply | {"uncertainty": uncertainty}}
        return event(last, self._last["type"]) + self._done

    def replaced(self, text: str, as_refusal: bool, uncertainty: Json) -> bytes:
        events = enumerate(_events(with_text(self.reply, text, as_refusal), uncertainty))
        numbered: Iterator[Json] = (
            {"type": f"response.{name}", "sequence_number": n, **rest} for n, (name, rest) in events
        )
        return b"".join(event(each, str(each["type"])) for each in numbered) + self._done


def _events(response: Json, uncertainty: Json) -> Iterator[tuple[str, Json]]:
    """Return the stream of a response that is one text."""
    (item,) = response["output"]
    (part,) = item["content"]
    place = {"item_id": item["id"], "output_index": 0, "content_index": 0}
    yield "created", {"response": response | {"output": [], "status": "in_progress", "usage": None}}
    yield "output_item.added", {"output_index": 0, "item": item | {"content": [], "status": "in_progress"}}
    key = "refusal" if part["type"] == "refusal" else "text"
    yield "content_part.added", place | {"part": part | {key: ""}}
    yield f"{part['type']}.delta", place | {"delta": part[key], "logprobs": []}
    yield f"{part['type']}.done", place | {key: part[key], "logprobs": []}
    yield "content_part.done", place | {"part": part}
    yield "output_item.done", {"output_index": 0, "item": item}
    yield "completed", {"response": response | {"uncertainty": uncertainty}}
