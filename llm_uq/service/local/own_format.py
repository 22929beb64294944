"""OpenAI's format for the transformers backend: read a request, and write its choices."""

import secrets
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

from pydantic import BaseModel, Field, PositiveInt, ValidationError

from llm_uq.errors import excerpt
from llm_uq.generation.choices import Choice, EngineReply, Token, write_internals
from llm_uq.generation.pretrained.engine_options import Stops
from llm_uq.generation.protocol import UNCAPPED, Request
from llm_uq.generation.request_fields import is_harmless
from llm_uq.live.given import read_given_question
from llm_uq.service.formats.calls import without_media
from llm_uq.service.formats.routes import COMPLETIONS
from llm_uq.service.formats.streams import MALFORMED, Json
from llm_uq.service.http.api_errors import MAX_POSTED_SAMPLES, ApiError

_MOST_RIVALS = 20


class _Fields(BaseModel, allow_inf_nan=False):
    model: Any = None
    messages: Any = None
    prompt: Any = None
    n: int = Field(default=1, ge=1, le=MAX_POSTED_SAMPLES)
    temperature: float = Field(default=1, ge=0)
    top_p: float = Field(default=1, gt=0, le=1)
    max_tokens: PositiveInt | None = None
    max_completion_tokens: PositiveInt | None = None
    seed: int = Field(default_factory=lambda: secrets.randbits(31))
    stop: Stops = ()
    logprobs: int | None = Field(default=None, ge=0, le=_MOST_RIVALS)
    top_logprobs: int = Field(default=0, ge=0, le=_MOST_RIVALS)
    stream: bool = False


@dataclass(frozen=True)
class LocalRequest:
    """A request that the model in this process can answer.

    `rivals` is how many to list with each token's log-prob; None for no log-probs.
    """

    request: Request
    is_chat: bool
    is_stream: bool
    rivals: int | None


def _refusal(message: str) -> ApiError:
    return ApiError(400, "invalid_value", message)


def read_request(body: Json, is_chat: bool) -> LocalRequest:
    """Read a request to the model in this process.

    A field that would change the answer, and that the backend cannot apply, is refused.
    """
    if unknown := [k for k, v in body.items() if k not in _Fields.model_fields and not is_harmless(k, v)]:
        raise _refusal(f"The transformers backend does not take '{excerpt(unknown[0])}'. Leave it out.")
    try:
        given = _Fields.model_validate({name: value for name, value in body.items() if value is not None})
        messages = given.messages if is_chat else COMPLETIONS.as_chat(body)["messages"]
        read_given_question("The request", {"messages": without_media(messages)}, with_answers=False)
    except ValidationError as error:
        raise _refusal(f"'{error.errors()[0]['loc'][0]}': {error.errors()[0]['msg']}.") from None
    except MALFORMED as error:
        raise _refusal(f"The request needs one chat or one prompt: {excerpt(error, 200)}") from None
    rivals = (given.top_logprobs if given.logprobs else None) if is_chat else given.logprobs
    usual_cap = UNCAPPED if is_chat else 16  # as at OpenAI
    request = Request(
        messages,
        given.temperature,
        given.top_p,
        given.max_completion_tokens or given.max_tokens or usual_cap,
        given.seed,
        n=given.n,
        rivals=rivals or 0,
        stop=given.stop,
        route=None if is_chat else "completions",
        is_judged=True,
    )
    return LocalRequest(request, is_chat, given.stream, rivals)


def as_choices(asked: LocalRequest, written: EngineReply) -> list[Json]:
    """Write the answers as choices in OpenAI's format.

    The first one also has `inside`, which the service reads and then removes.
    """
    return [
        {"index": index, **_said(asked, choice), "finish_reason": "length" if choice.cut_off else "stop"}
        | {"logprobs": None if asked.rivals is None else _list_tokens(asked, choice.tokens)}
        | write_internals(choice)
        for index, choice in enumerate(written.choices)
    ]


def _said(asked: LocalRequest, choice: Choice) -> Json:
    if not asked.is_chat:
        return {"text": choice.text}
    return {"delta" if asked.is_stream else "message": {"role": "assistant", "content": choice.text}}


def _list_tokens(asked: LocalRequest, tokens: Sequence[Token]) -> Json:
    if not asked.is_chat:
        listed = zip(*((token.text, token.logprob, token.rivals) for token in tokens), strict=True)
        return dict(zip(("tokens", "token_logprobs", "top_logprobs"), listed, strict=True))
    return {
        "content": [
            {"token": token.text, "logprob": token.logprob, "bytes": None}
            | {"top_logprobs": [{"token": t, "logprob": p, "bytes": None} for t, p in token.rivals.items()]}
            for token in tokens
        ]
    }


def remove_inside(reply: Any) -> None:
    """Remove a model's hidden states from a reply or a chunk of one. They are not for its callers."""
    with suppress(*MALFORMED):
        for choice in reply["choices"]:
            choice.pop("inside", None)
            choice.pop("state_products", None)
