"""The record of a model's replies, through which no answer is bought twice."""

import json
import time
from collections.abc import Sequence
from dataclasses import replace
from typing import Any, Protocol

from llm_uq.errors import UsageError
from llm_uq.generation.model import Model
from llm_uq.generation.protocol import Reply, Request
from llm_uq.hashing import digest
from llm_uq.records import Answer


class Records(Protocol):
    def get(self, key: str) -> Sequence[dict[str, Any]]: ...

    def add(self, key: str, record: dict[str, Any]) -> None: ...


class ReportedNames:
    """The names that a model's server has given in its replies, kept so that two models are never pooled.

    The first name stands. So do those that the user has said are the same model, under `reported_as`.
    """

    def __init__(self, model: Model, identity: str, records: Records) -> None:
        self._model, self._key, self._records = model, digest(identity), records
        self._first: str | None = None

    @property
    def first(self) -> str | None:
        if self._first is None:
            self._first = next((record["name"] for record in self._records.get(self._key)), None)
        return self._first

    def admits(self, name: str | None) -> bool:
        if name is None or self.first in (None, name):
            return True
        return {name, self.first} <= set(self._model.reported_as)

    def note(self, name: str | None) -> None:
        """Remember the first name, and stop at another."""
        if name is not None and self.first is None:
            self._records.add(self._key, {"name": name})
        if not self.admits(name):
            before, now = self.first, name
            raise UsageError(
                f"The server for {self._model.title} now reports the model '{now}', where it reported "
                f"'{before}'. The run has stopped, so as not to pool two models; every reply is saved. Bring "
                "the first model back, and run the same command. Or, for the new one, give the model a "
                "'revision' in the config, or use a new folder. If both are one model, say so in its config "
                f"entry: reported_as: {json.dumps([before, now], ensure_ascii=False)}"
            )


class Ledger:
    """A ledger keeps a model's replies, so that none is bought twice.

    Answers to a request are numbered, and answer i has the seed request.seed + i. The key leaves out how many
    were asked for, so asking for more adds to the same series. A reply from another model than the first is
    kept, but counts as missing.
    """

    def __init__(
        self,
        identity: str,
        replies: Records | None = None,
        failures: Records | None = None,
        names: ReportedNames | None = None,
    ) -> None:
        self.names = names
        self._identity, self._replies, self._failures = identity, replies, failures

    @property
    def keeps_replies(self) -> bool:
        return self._replies is not None

    def key(self, request: Request) -> str:
        top_p = request.top_p and float(request.top_p)
        settings = (float(request.temperature), top_p, request.max_tokens, request.logprobs)
        shaped = [request.answer_format] if request.answer_format else []
        stops = [list(request.stop)] if request.stop else []
        logged = [request.route, request.extra] if request.is_logged else []
        return digest(self._identity, request.prompt, request.seed, *settings, *shaped, *stops, *logged)

    def records(self, request: Request) -> Sequence[dict[str, Any]]:
        return () if self._replies is None else self._replies.get(self.key(request))

    def answers(self, request: Request) -> dict[int, Answer]:
        found: dict[int, Answer] = {}
        for record in reversed(self.records(request)):  # if two writers raced, the first record stands
            answers = list(map(Answer.from_json, record["answers"]))
            if answers and answers[0].spent_tokens is None and record.get("completion_tokens"):
                share = record["completion_tokens"] / len(answers)  # formats before 5 kept only the total
                answers = [replace(answer, spent_tokens=share) for answer in answers]
            if self.names is None or not answers or self.names.admits(answers[0].reported_model):
                found.update(enumerate(answers, record["first"]))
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

    def add(self, request: Request, first: int, reply: Reply, seconds: float = 0) -> None:
        """Store a reply, with when it came and how many `seconds` it took, for forecasts."""
        if self._replies is not None:
            record = {
                "first": first,
                "answers": [answer.to_json() for answer in reply.answers],
                "prompt_tokens": reply.prompt_tokens,
                "completion_tokens": reply.completion_tokens,
                "time": round(time.time(), 3),
                "seconds": round(seconds, 3),
            }
            self._replies.add(
                self.key(request), record | ({"fingerprint": reply.fingerprint} if reply.fingerprint else {})
            )
        if self.names and reply.answers:
            self.names.note(reply.answers[0].reported_model)

    def add_failure(self, request: Request, error: str) -> None:
        if self._failures is not None:
            self._failures.add(self.key(request), {"error": error})
