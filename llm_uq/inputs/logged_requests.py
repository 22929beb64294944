"""Rebuild the request that gave a logged answer, so that its samples can be drawn by the same one.

Each kind of log is first read as the body of a request in OpenAI's format.
"""

import json
import re
from collections.abc import Mapping
from functools import partial
from typing import Any

from pydantic import BaseModel, Field, PositiveInt, ValidationError

from llm_uq.errors import excerpt
from llm_uq.generation.request_fields import ANSWER_FORMAT, CAPS, HARMLESS, without_secrets
from llm_uq.inputs import cells
from llm_uq.inputs.other_columns import read_score
from llm_uq.inputs.question_parts import is_chat
from llm_uq.inputs.rows import Row

Body = dict[str, Any]

_NUMBERS = ("top_p", "top_k", "min_p", "frequency_penalty", "presence_penalty", "repetition_penalty")
_MAY_BE_THOUSANDS = re.compile(r"\d+\.\d{3}")
# The run names the model and the temperature. The others are read into fields of their own.
_READ_APART = {
    "model",
    "temperature",
    "best_of",
    "messages",
    "prompt",
    "top_p",
    "stop",
    *CAPS,
    *ANSWER_FORMAT,
}


class _Checked(BaseModel, allow_inf_nan=False):
    """The fields of a logged request that we read ourselves."""

    prompt: str | list[dict[str, Any]] | None
    max_tokens: PositiveInt | None
    top_p: float | None = Field(gt=0, le=1)
    stop: list[str] | None


def checked_request(row: Row, body: Body) -> dict[str, Any]:
    """Give the request as it is kept beside its question. A prompt that is text was to be continued."""
    stop = body.get("stop")
    try:
        checked = _Checked(
            prompt=body.get("messages") or body.get("prompt"),
            max_tokens=next((body[name] for name in CAPS if body.get(name) is not None), None),
            top_p=body.get("top_p"),
            stop=[stop] if isinstance(stop, str) else stop,
        )
    except ValidationError as error:
        problem = error.errors()[0]
        raise row.error(
            f"the request cannot be sent again, since its '{problem['loc'][0]}' is "
            f"'{excerpt(problem['input'])}'. {problem['msg']}. Mend it, or rename it if it means something "
            "else."
        ) from None
    # A neutral number is kept too, since a server may have another as its default.
    others = {k: v for k, v in body.items() if not (k in _READ_APART or k in HARMLESS or v is None)}
    found = checked.model_dump() | {
        "answer_format": {name: body[name] for name in ANSWER_FORMAT if body.get(name)},
        "extra": without_secrets(others),
    }
    return {name: value for name, value in found.items() if value}


def of_columns(row: Row) -> Body:
    """Read the settings that a table has in columns of their usual names."""
    body = {name: row.values.get(name) for name in (*CAPS, *_NUMBERS)}
    body = {name: value for name, value in body.items() if not cells.says_nothing(value)}
    for name in body:
        number = read_score(body, name)
        if number is None or (name in CAPS and _MAY_BE_THOUSANDS.fullmatch(str(body[name]).strip())):
            raise row.error(
                f"'{name}' is sent with the row's request, and so must be a plain number, but is "
                f"'{excerpt(body[name])}'. Mend it, or rename it if it means something else."
            )
        body[name] = int(number) if number.is_integer() else number
    if effort := cells.optional_text(row, "reasoning_effort"):  # here, "none" is a setting
        body["reasoning_effort"] = effort
    stop = cells.parse_structure(row.values.get("stop"))
    return body | ({"stop": stop} if isinstance(stop, list) else {})  # a single word may say why it stopped


def lm_eval_arguments(row: Row) -> list[Any]:
    arguments = row.values["arguments"]
    return list(arguments["gen_args_0"].values() if isinstance(arguments, dict) else arguments[0])


def of_lm_eval(row: Row) -> Body:
    if not row.values.get("arguments"):
        return {}
    prompt, options, *_ = [*lm_eval_arguments(row), {}]
    prompt = prompt[0] if isinstance(prompt, list) and isinstance(prompt[0], str) else prompt
    options = cells.parse_structure(options)
    return {
        "prompt": cells.parse_structure(prompt) if is_chat(prompt) else prompt,
        "max_tokens": options.get("max_gen_toks"),
        "stop": options.get("until"),
        **{name: options.get(name) for name in _NUMBERS},
    }


def of_batch(row: Row) -> Body:
    return dict(row.values.get("body") or {})


def with_attachments(attachments: Mapping[str, Any], value: Any) -> Any:
    """Put back the long texts that inspect_ai keeps apart."""
    whole = partial(with_attachments, attachments)
    if isinstance(value, str):
        return attachments.get(value.removeprefix("attachment://"), value) if "://" in value else value
    if isinstance(value, dict):
        return {key: whole(each) for key, each in value.items()}
    return list(map(whole, value)) if isinstance(value, list) else value


def of_inspect(row: Row) -> Body:
    """Give the chat up to the model's last reply, with the settings and tools of the call that made it."""
    whole = partial(with_attachments, row.values.get("attachments") or {})
    chat = whole(row.values.get("messages") or [])
    end = max((place for place, each in enumerate(chat) if each["role"] == "assistant"), default=len(chat))
    call = whole(_inspect_call(row))
    config = call.get("config") or {}
    system = [{"role": "system", "content": config["system_message"]}] if config.get("system_message") else []
    body = {name: config.get(name) for name in ("max_tokens", *_NUMBERS, "logit_bias", "reasoning_effort")}
    body |= {
        "messages": chat and [*system, *map(_inspect_message, chat[:end])],
        "stop": config.get("stop_seqs"),
    }
    if tools := call.get("tools"):
        described = ({key: tool.get(key) for key in ("name", "description", "parameters")} for tool in tools)
        choice = call.get("tool_choice")
        body["tools"] = [{"type": "function", "function": each} for each in described]
        body["tool_choice"] = (
            {"type": "function", "function": choice}
            if isinstance(choice, dict)
            else {"any": "required"}.get(str(choice), choice)
        )
    if schema := config.get("response_schema"):
        renamed = {"schema" if key == "json_schema" else key: value for key, value in schema.items()}
        body["response_format"] = {"type": "json_schema", "json_schema": renamed}
    return body | (config.get("extra_body") or {})


def _inspect_call(row: Row) -> dict[str, Any]:
    """Find the event of the call that gave the sample's output. Those after it may be a grader's."""

    def reply_id(output: Any) -> Any:
        return next((each["message"].get("id") for each in (output or {}).get("choices") or ()), None)

    calls = (event for event in row.values.get("events") or () if event["event"] == "model")
    return next(
        (each for each in calls if reply_id(each.get("output")) == reply_id(row.values["output"])), {}
    )


def _inspect_message(message: Mapping[str, Any]) -> dict[str, Any]:
    content = message["content"]
    if isinstance(content, list):
        content = [_inspect_part(part) for part in content if part["type"] != "reasoning"]
    calls = [
        {
            "id": call["id"],
            "type": "function",
            "function": {"name": call["function"], "arguments": json.dumps(call["arguments"])},
        }
        for call in message.get("tool_calls") or ()
    ]
    optional = {
        "tool_calls": calls,
        "tool_call_id": message["role"] == "tool" and message.get("tool_call_id"),
    }
    return {"role": message["role"], "content": content} | {k: v for k, v in optional.items() if v}


def _inspect_part(part: Mapping[str, Any]) -> dict[str, Any]:
    """Write a text or an image as OpenAI does. Any other medium is left to the server to take or refuse."""
    if part["type"] == "image":
        return {
            "type": "image_url",
            "image_url": {"url": part["image"], "detail": part.get("detail", "auto")},
        }
    return {"type": "text", "text": part["text"]} if part["type"] == "text" else dict(part)
