"""Draw answers from a model, buying only those that its ledger lacks."""

import asyncio
import os
import time
from collections.abc import Awaitable, Callable, Coroutine, Iterable, Sequence
from contextlib import suppress
from contextvars import ContextVar
from dataclasses import dataclass, replace
from typing import Any, TypeVar
from weakref import WeakValueDictionary

from llm_uq.errors import UsageError
from llm_uq.generation.ledger import Ledger
from llm_uq.generation.protocol import Backend, RefusedError, Request, RequestError
from llm_uq.records import Answer, clean_text

T = TypeVar("T")

# This many new failures in a row mean that the fault is not in the questions.
_HOPELESS = 60
# So does the refusal of this many different prompts, with no answer between.
_REFUSED_PROMPTS = 8


@dataclass
class Usage:
    """Usage counts requests and their tokens. `unreported` replies came without counts of tokens."""

    prompt_tokens: int = 0
    completion_tokens: int = 0
    requests: int = 0
    unreported: int = 0

    def add(self, prompt_tokens: int | None, completion_tokens: int | None) -> None:
        self.prompt_tokens += prompt_tokens or 0
        self.completion_tokens += completion_tokens or 0
        self.unreported += prompt_tokens is None or completion_tokens is None


# What a task sets here counts all that it and its own tasks draw.
USAGE = ContextVar[Usage]("usage")


async def all_of(work: Iterable[Awaitable[T]]) -> list[T]:
    """Wait for all the work, as gather does. If a request fails, the rest go on, since they are paid for.

    Any other error, such as a full disk, stops them at once.
    """
    tasks = [asyncio.ensure_future(each) for each in work]
    try:
        for finished in asyncio.as_completed(tasks):
            with suppress(RequestError):
                await finished
        return [task.result() for task in tasks]
    finally:
        for task in tasks:
            task.cancel()
        await asyncio.gather(*tasks, return_exceptions=True)


class NotRecordedError(RequestError):
    """Raised when a sampler without a backend was asked for an answer that its ledger lacks."""


class Sampler:
    """Sampler draws answers. The first request opens the backend, so a finished run calls no server.

    Without a backend, it only replays what the ledger has.
    """

    def __init__(self, ledger: Ledger, open_backend: Callable[[], Backend] | None) -> None:
        self.ledger, self._open = ledger, open_backend
        self._backend: Backend | None = None
        self._process = os.getpid()
        self._locks: WeakValueDictionary[str, asyncio.Lock] = WeakValueDictionary()
        self._one_at_a_time = False
        self._failures_in_a_row = 0
        self._refused = set[int]()

    @property
    def capacity(self) -> int:
        return self._backend.capacity if self._backend else 1

    async def draw(self, request: Request, first: int = 0) -> list[Answer]:
        """Return answers `first` to n - 1 of the request's series."""
        lock = asyncio.Lock()
        if self.ledger.keeps_replies:  # an equal request waits, and then finds the answers there
            lock = self._locks.setdefault(self.ledger.key(request), lock)
        async with lock:
            have = self.ledger.answers(request)
            while missing := [number for number in range(first, request.n) if number not in have]:
                await all_of(self._buy(request, *run, have) for run in self._runs(missing, request.singly))
            return [have[number] for number in range(first, request.n)]

    def _runs(self, missing: Sequence[int], singly: bool) -> list[tuple[int, int]]:
        """Return (first, count) for each stretch of consecutive numbers."""
        runs: list[tuple[int, int]] = []
        for number in missing:
            if runs and sum(runs[-1]) == number and not (singly or self._one_at_a_time):
                runs[-1] = (runs[-1][0], runs[-1][1] + 1)
            else:
                runs.append((number, 1))
        return runs

    def backend(self) -> Backend:
        if self._open is None:
            raise NotRecordedError
        if self._backend is None or self._process != os.getpid():  # a fork must not share its connections
            self._backend = self._open()
            self._process = os.getpid()
        return self._backend

    async def _buy(self, request: Request, first: int, count: int, have: dict[int, Answer]) -> None:
        backend = self.backend()
        usage = USAGE.get(Usage())
        usage.requests += 1
        start = time.monotonic()
        try:
            reply = await backend.complete(replace(request, seed=request.seed + first, n=count))
        except RequestError as error:
            self._note_failure(request, error)
            raise
        usage.add(reply.prompt_tokens, reply.completion_tokens)
        self._failures_in_a_row = 0
        self._refused = set()
        # A caller's own fields may be why only one came, and must not slow the others.
        self._one_at_a_time |= count > 1 and len(reply.answers) == 1 and not request.extra
        self.ledger.add(request, first, reply, time.monotonic() - start)
        have.update(enumerate(reply.answers, first))

    def _note_failure(self, request: Request, error: RequestError) -> None:
        """Record it, and stop if the fault cannot be in the questions.

        One that failed before tells nothing.
        """
        if self.ledger.failure(request) is None:
            self._failures_in_a_row += 1
            self._refused.update([hash(request.text)] if isinstance(error, RefusedError) else [])
        self.ledger.add_failure(request, clean_text(str(error)))
        count = self._failures_in_a_row
        if count >= _HOPELESS or len(self._refused) >= _REFUSED_PROMPTS:
            self._failures_in_a_row = 0
            self._refused = set()
            raise UsageError(
                f"{count} requests in a row failed, the last with {error}. Check the server, the key and the "
                "settings, then run the same command again. Every answer received is saved."
            ) from None

    async def close(self) -> None:
        if self._backend is not None and self._process == os.getpid():
            await self._backend.close()
            self._backend = None


async def for_each(
    items: Iterable[T], work: Callable[[T], Coroutine[Any, Any, None]], sampler: Sampler
) -> None:
    """Work through the items with enough under way to keep the backend busy, and no more."""
    running: set[asyncio.Task[None]] = set()
    finished: asyncio.Queue[asyncio.Task[None]] = asyncio.Queue()

    async def wait_for_one() -> None:
        task = await finished.get()
        running.remove(task)
        task.result()

    try:
        for item in items:
            task = asyncio.create_task(work(item))
            task.add_done_callback(finished.put_nowait)
            running.add(task)
            for _ in range(3):  # lets the task reach the backend, whose capacity is known only then
                await asyncio.sleep(0)
            while len(running) >= 2 * sampler.capacity or not finished.empty():
                await wait_for_one()
        while running:
            await wait_for_one()
    finally:
        for task in running:
            task.cancel()
        await asyncio.gather(*running, return_exceptions=True)
