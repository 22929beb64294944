"""What every generation backend provides."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Literal, Protocol

from llm_uq.errors import UsageError
from llm_uq.generation.request_fields import is_harmless
from llm_uq.records import Answer, Message, message_text

# As `max_tokens`, for answers whose cap is unknown or left to the model.
UNCAPPED = 2**31


@dataclass(frozen=True, slots=True)
class Request:
    """A request asks a model for one or more answers.

    The prompt is one user message or a whole chat. Answer i uses seed + i, as in vLLM and llama.cpp.
    """

    prompt: str | Sequence[Message]
    temperature: float
    top_p: float | None
    max_tokens: int
    seed: int
    # 0 for no log-probs, 1 for each token's own, and more for the first token's rivals too.
    logprobs: int = 1
    n: int = 1
    # Whether each of the n answers gets a request of its own.
    singly: bool = False
    # How many rivals to keep for every token. It is no part of the key: an answer is not bought again for
    # them.
    rivals: int = 0
    # Whether it is made for one caller among many. What a server says to it is then held against no other.
    is_for_caller: bool = False
    # Whether it repeats the request of a logged answer. What that left to the server is left to it again.
    is_logged: bool = False
    # Further fields for a server, from a caller of the service or from a log.
    extra: Mapping[str, Any] = field(default_factory=dict)
    # The question's `tools`, `tool_choice` or `response_format`.
    answer_format: Mapping[str, Any] = field(default_factory=dict)
    # Another route than the chat. For a caller of the service, `extra` then holds the prompt.
    route: Literal["completions", "responses"] | None = None
    # Whether its answer is the judged one. A backend that can then keeps what it saw inside the model.
    is_judged: bool = False
    stop: Sequence[str] = ()

    @property
    def listed(self) -> int:
        """Return how many log-probs to ask for per token."""
        return max(self.logprobs, self.rivals)

    @property
    def fields_for_a_server(self) -> str:
        """Name the further fields that change an answer. An engine in this process cannot apply them."""
        return ", ".join(name for name, value in self.extra.items() if not is_harmless(name, value))

    @property
    def messages(self) -> Sequence[Message]:
        return [{"role": "user", "content": self.prompt}] if isinstance(self.prompt, str) else self.prompt

    @property
    def text(self) -> str:
        return "\n".join(map(message_text, self.messages))


@dataclass(frozen=True, slots=True)
class Reply:
    """A reply holds a request's answers. Token counts are None where the server reports none."""

    answers: Sequence[Answer]
    prompt_tokens: int | None = None
    completion_tokens: int | None = None
    # The server's `system_fingerprint`. It is kept, and decides nothing.
    fingerprint: str | None = None


class RequestError(Exception):
    """Raised when one request failed. The others go on, and a rerun tries it again."""


class RefusedError(RequestError):
    """Raised when the server would not take the request, and did not blame the prompt."""


class TemperatureError(UsageError):
    """Raised when the model refuses the request's temperature."""


class Backend(Protocol):
    @property
    def capacity(self) -> int:
        """Return how many requests keep it busy."""

    async def complete(self, request: Request) -> Reply:
        """Return from 1 to n answers. Raise RequestError, or UsageError if no request can succeed."""

    async def close(self) -> None: ...
