"""Find the JSON value or the tool calls in a reply, and list their leaves."""

import json
import math
import re
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

from llm_uq import limits
from llm_uq.records import whole_characters
from llm_uq.text.caching import cached_by_length
from llm_uq.text.fences import find_fenced_blocks

# Where a leaf stands: keys, and places in lists.
Path = tuple[str | int, ...]

_CALL_TAG = re.compile(r"<tool_call>((?:(?!<tool_call>).)*?)(?:</tool_call>|\Z)", re.DOTALL)
_OPENING = re.compile(r"""\{\s*(?:["'}]|\w+\s*:)|\[\s*[{\["]""")
# Braces in a remark, such as {total}, which hold no key with a value.
_PLACEHOLDER = re.compile(r"\{\{[^{}:\"]*\}\}|\{[^{}:\"]*\}")
_JSON_LANGUAGES = ("json", "jsonc", "json5")
_CALL_KEYS = {"name", "arguments", "id", "call_id", "type", "index", "status"}


@dataclass(frozen=True)
class Structure:
    """The JSON value of a reply.

    With `is_calls`, the value is a list of objects with a `name` and `arguments`.
    """

    value: Any
    is_calls: bool

    @property
    def text(self) -> str:
        return as_json(self.value)


class TooLargeError(Exception):
    """Raised when the value is past a limit, which the message names."""


def as_json(value: Any) -> str:
    return json.dumps(value, ensure_ascii=False)


def pointer(path: Path) -> str:
    """Return the path as a JSON Pointer (RFC 6901)."""
    return "".join("/" + str(step).replace("~", "~0").replace("/", "~1") for step in path)


def leaves(value: Any, path: Path = ()) -> Iterator[tuple[Path, Any]]:
    """List the leaves of a JSON value, each with its path. An empty list or object is a leaf too."""
    if value and isinstance(value, dict | list):
        for step, inner in value.items() if isinstance(value, dict) else enumerate(value):
            yield from leaves(inner, (*path, step))
    else:
        yield path, value


def structure(reply: str) -> Structure | None:
    """Read the reply's JSON value. Return None if there is no whole one, or it is past a limit."""
    found = _read(reply)
    return found if isinstance(found, Structure) else None


def excess(reply: str) -> str | None:
    """Return which limit the reply's value is past, if it is past one."""
    found = _read(reply)
    return found if isinstance(found, str) else None


def looks_like_json(reply: str) -> bool:
    """Say whether the reply is meant as JSON, whole or broken. A citation such as [1] is not."""
    if "{" not in reply and "[" not in reply:
        return False
    texts = [
        block.text.strip() for block in find_fenced_blocks(reply) if block.language in ("", *_JSON_LANGUAGES)
    ]
    if "<tool_call>" in reply or any(map(_OPENING.match, [reply, *texts])):
        return True
    is_enclosed = reply[0] + reply[-1] == "[]" and "," in reply
    follows_a_colon = reply[-1] in "}]" and reply[: max(reply.find("{"), 0)].rstrip(" \n[").endswith(":")
    return (is_enclosed or follows_a_colon) and structure(reply) is not None


@cached_by_length
def _read(reply: str) -> Structure | str | None:
    try:
        value = _Opener().opened(_value_in(reply.strip()))
        calls = _as_calls(value)
    except ValueError:
        return None
    except RecursionError:
        return _too_deep()
    except TooLargeError as error:
        return str(error)
    return Structure(value, False) if calls is None else Structure(calls, True)


def _finite(written: str) -> float:
    number = float(written)
    if not math.isfinite(number):
        raise ValueError(written)
    return number


_DECODER = json.JSONDecoder(strict=False, parse_float=_finite, parse_constant=_finite)


def _value_in(reply: str) -> Any:
    """Find the JSON value in a text.

    Raises ValueError if there is none. A whole value inside a broken one does not count.
    """
    with suppress(ValueError):
        return _DECODER.decode(reply)
    if tagged := _CALL_TAG.findall(reply):
        return [_DECODER.decode(text.strip()) for text in tagged]
    if fenced := [
        block.text for block in find_fenced_blocks(reply) if block.language in ("", *_JSON_LANGUAGES)
    ]:
        return _DECODER.decode(fenced[-1].strip())
    opening = _OPENING.search(reply)
    start = opening.start() if opening else 0
    value, end = _DECODER.raw_decode(reply, start)
    before, after = (_PLACEHOLDER.sub("", text) for text in (reply[:start], reply[end:]))
    if not opening or re.search(r"[{}]|^\s*[\],]", after) or re.search(r"\{|^\[", before):
        raise ValueError("it is a part of something else")
    return value


def _too_deep() -> str:
    return f"is nested deeper than the limit of {limits.MAX_NESTING} levels"


class _Opener:
    """A reader that opens the objects and lists inside strings, and holds the value to the limits."""

    def __init__(self) -> None:
        self._leaves = 0

    def opened(self, value: Any, depth: int = 0) -> Any:
        if isinstance(value, str):
            value = whole_characters(value)
            with suppress(ValueError):
                value = _DECODER.decode(value.strip()) if value.lstrip().startswith(("{", "[")) else value
        if not (value and isinstance(value, dict | list)):
            self._leaves += 1
            if self._leaves > limits.MAX_FIELDS:
                raise TooLargeError(f"has more than the limit of {limits.MAX_FIELDS:,} fields")
            return value
        if depth >= limits.MAX_NESTING:
            raise TooLargeError(_too_deep())
        if isinstance(value, list):
            return [self.opened(item, depth + 1) for item in value]
        return {whole_characters(key): self.opened(item, depth + 1) for key, item in value.items()}


def _as_calls(value: Any) -> list[dict[str, Any]] | None:
    """Return the calls without their ids, if that is all that it holds.

    Raises ValueError if one is broken.
    """
    if (
        isinstance(value, dict)
        and value.get("tool_calls")
        and value.keys() <= {"role", "content", "tool_calls"}
    ):
        value = value["tool_calls"]
    calls = []
    for item in value if isinstance(value, list) else [value]:
        is_wrapped = isinstance(item, dict) and item.keys() <= {"function", "id", "type", "index"}
        call = item.get("function") if is_wrapped else item
        if not (isinstance(call, dict) and {"name", "arguments"} <= call.keys() <= _CALL_KEYS):
            return None
        if not isinstance(call["name"], str) or call.get("type") not in (None, "function", "function_call"):
            return None
        arguments = call["arguments"] or {}
        if not isinstance(arguments, dict):
            if isinstance(arguments, str) and (isinstance(value, list) or arguments.lstrip().startswith("{")):
                raise ValueError("its arguments are broken")
            return None
        calls.append({"name": call["name"], "arguments": arguments})
    if len(calls) > limits.MAX_CALLS:
        raise TooLargeError(f"has {len(calls):,} tool calls; the limit is {limits.MAX_CALLS}")
    return calls or None
