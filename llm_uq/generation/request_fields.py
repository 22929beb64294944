"""The fields of a request to a model: which can change its answer, and what may be kept of them.

Any field that we do not know could do so, and could hold a secret.
"""

import re
from collections.abc import Iterator, Mapping
from typing import Any

from llm_uq.hashing import digest

CHAT_PATH = "/chat/completions"
CAPS = ("max_tokens", "max_completion_tokens", "max_output_tokens")
# These say what form the answer takes.
ANSWER_FORMAT = ("tools", "tool_choice", "response_format")
# These say who asks, or how it is billed.
BOOKKEEPING = frozenset({"user", "safety_identifier", "prompt_cache_key", "service_tier"})
# These say how to deliver or keep a reply.
DELIVERY = {"stream", "stream_options", "logprobs", "top_logprobs", "include", "store", "metadata"}
DELIVERY |= {"request_id", "session_id", "kv_transfer_params", "ec_transfer_params"}
# They leave the first choice a draw from the same distribution.
HARMLESS = {"seed", "n", *DELIVERY, *BOOKKEEPING}
# With these values they change nothing.
_NEUTRAL: dict[str, tuple[Any, ...]] = {
    "top_k": (-1, 0),
    "min_p": (0,),
    "repetition_penalty": (1,),
    "repeat_penalty": (1,),
    "frequency_penalty": (0,),
    "presence_penalty": (0,),
}
# Settings whose values are words of the server's, and no text of a caller's.
_PLAIN = frozenset({"route", "model", "reasoning_effort", "verbosity", "truncation"})
_KNOWN = _PLAIN | set(
    "temperature top_p top_k min_p max_tokens max_completion_tokens max_output_tokens stop logit_bias "
    "frequency_penalty presence_penalty repetition_penalty repeat_penalty reasoning "
    "chat_template_kwargs".split()
)
_SECRET = re.compile(r"(?i)(?:key|token|sig)$|secret|passw|auth|credential|header|cookie|signature|bearer")
_SCHEMA_MEMBERS = ("properties", "patternProperties", "dependentSchemas", "$defs", "definitions")
_DIGEST = re.compile(r"digest [0-9a-f]{32}")
_LONGEST_PLAIN = 200


def is_harmless(name: str, value: Any) -> bool:
    """Say whether a request's field is known to leave its answer's distribution as it is."""
    return name in HARMLESS or value in (None, *_NEUTRAL.get(name, ()))


def answer_affecting(fields: Mapping[str, Any]) -> dict[str, Any]:
    """Give the fields that may change an answer, in the form in which they may be kept."""
    return safe_to_keep({name: value for name, value in fields.items() if not is_harmless(name, value)})


def is_secret(name: str) -> bool:
    return _SECRET.search(name) is not None


def is_known(name: str) -> bool:
    """Say whether a field's name is that of a usual setting, and so no caller's own text."""
    return name in _KNOWN


def can_be_shown(name: str, value: Any) -> bool:
    if isinstance(value, int | float):
        return is_known(name)
    return name in _PLAIN and len(str(value)) <= _LONGEST_PLAIN


def safe_to_keep(fields: Mapping[str, Any]) -> dict[str, Any]:
    """Leave out the secrets, and put a digest in the place of each other value that could not be shown."""
    return {
        name: value
        if can_be_shown(name, value) or _DIGEST.fullmatch(str(value))
        else f"digest {digest(value)}"
        for name, value in fields.items()
        if not is_secret(name)
    }


def without_secrets(value: Any, holder: str = "") -> Any:
    """Leave out every field with a secret's name, at any depth. `holder` is the field that has the value.

    A JSON Schema may describe a property of such a name, which holds no secret.
    """
    if isinstance(value, list):
        return [without_secrets(item) for item in value]
    if not isinstance(value, dict):
        return value
    return {
        name: without_secrets(item, name)
        for name, item in value.items()
        if not is_secret(name) or (holder in _SCHEMA_MEMBERS and not isinstance(item, str))
    }


def list_secrets(value: Any, is_within_one: bool = False) -> Iterator[str]:
    """List the texts that a request holds under a secret's name, at any depth."""
    if isinstance(value, dict):
        for name, each in value.items():
            yield from list_secrets(each, is_within_one or is_secret(name))
    elif isinstance(value, list):
        for each in value:
            yield from list_secrets(each, is_within_one)
    elif is_within_one and isinstance(value, str) and value:
        yield value
