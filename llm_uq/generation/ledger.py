"""The record of a model's replies, through which no answer is bought twice."""

from collections.abc import Sequence
from typing import Any, Protocol

from llm_uq.generation.protocol import Reply, Request
from llm_uq.hashing import digest
from llm_uq.records import Answer


class Records(Protocol):
    def get(self, key: str) -> Sequence[dict[str, Any]]: ...

    def add(self, key: str, record: dict[str, Any]) -> None: ...


class Ledger:
    """A ledger keeps a model's replies, so that none is bought twice.

    Answers to a request are numbered, and answer i has the seed request.seed + i. The key leaves out how many
    were asked for, so asking for more adds to the same series.
    """

    def __init__(
        self, identity: str, replies: Records | None = None, failures: Records | None = None
    ) -> None:
        self._identity, self._replies, self._failures = identity, replies, failures

    @property
    def keeps_replies(self) -> bool:
        return self._replies is not None

    def key(self, request: Request) -> str:
        top_p = request.top_p and float(request.top_p)
        settings = (float(request.temperature), top_p, request.max_tokens, request.logprobs)
        shaped = [request.answer_format] if request.answer_format else []
        return digest(self._identity, request.prompt, request.seed, *settings, *shaped)

    def records(self, request: Request) -> Sequence[dict[str, Any]]:
        return () if self._replies is None else self._replies.get(self.key(request))

    def answers(self, request: Request) -> dict[int, Answer]:
        found: dict[int, Answer] = {}
        for record in reversed(self.records(request)):  # if two writers raced, the first record stands
            found.update(enumerate(map(Answer.from_json, record["answers"]), record["first"]))
        return found

    def complete(self, request: Request) -> list[Answer] | None:
        """Return the request's n answers, if all are recorded."""
        found = self.answers(request)
        try:
            return [found[number] for number in range(request.n)]
        except KeyError:
            return None

    def failure(self, request: Request) -> str | None:
        failures = () if self._failures is None else self._failures.get(self.key(request))
        return failures[-1]["error"] if failures else None

    def add(self, request: Request, first: int, reply: Reply) -> None:
        if self._replies is not None:
            record = {
                "first": first,
                "answers": [answer.to_json() for answer in reply.answers],
                "prompt_tokens": reply.prompt_tokens,
                "completion_tokens": reply.completion_tokens,
            }
            self._replies.add(self.key(request), record)

    def add_failure(self, request: Request, error: str) -> None:
        if self._failures is not None:
            self._failures.add(self.key(request), {"error": error})
