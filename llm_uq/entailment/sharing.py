"""One entailment model for many threads. Work that arrives while it is busy forms its next batch."""

import math
import threading
import time
from collections import deque
from collections.abc import Callable, Iterable, Sequence
from concurrent.futures import Future
from contextvars import ContextVar
from typing import Any

from llm_uq.background import CLOSED
from llm_uq.entailment.entailer import Entailer, Pair, Relation, Sentences, Support
from llm_uq.errors import UsageError

# The time, by time.monotonic, after which nobody waits for this context's work any more.
DEADLINE = ContextVar[float]("deadline")


class SharedEntailer:
    """SharedEntailer lets many threads share one entailment model.

    The model is loaded by the first work that needs it, or by `load`. With `turn`, a thread hands in its work
    in pieces of about so many characters, so that a large job does not hold up the small ones.
    """

    def __init__(self, load: Callable[[], Entailer], turn: float = math.inf) -> None:
        self._load, self._turn, self._is_closed = load, turn, False
        self._entailer: Entailer | None = None
        # Tokenizers and models are not safe to share between threads, so one works at a time.
        self._is_busy = False
        self._changed = threading.Condition()
        self._waiting: dict[str, deque[tuple[Sequence[Any], Future[Any]]]] = {
            "classify": deque(),
            "support": deque(),
        }

    def load(self) -> Entailer:
        if self._is_closed:
            raise UsageError(CLOSED)
        self._entailer = self._entailer or self._load()
        return self._entailer

    def classify(self, pairs: Sequence[Pair]) -> Sequence[Relation | None]:
        return self._in_turns("classify", pairs, map(_count_characters, pairs))

    def support(self, answers: Sequence[Sentences]) -> Sequence[Sequence[Support | None]]:
        return self._in_turns("support", answers, (sum(map(_count_characters, each)) for each in answers))

    def _in_turns(self, method: str, items: Sequence[Any], sizes: Iterable[int]) -> list[Any]:
        results: list[Any] = []
        size = 0
        for end, more in enumerate(sizes, start=1):
            size += more
            if size >= self._turn or end == len(items):
                if time.monotonic() > DEADLINE.get(math.inf):
                    raise TimeoutError
                results += self._pooled(method, items[len(results) : end])
                size = 0
        return results

    def _pooled(self, method: str, items: Sequence[Any]) -> Sequence[Any]:
        own = Future[Sequence[Any]]()
        waiting = self._waiting[method]
        with self._changed:
            waiting.append((items, own))
            self._changed.wait_for(lambda: own.done() or not self._is_busy)
            if own.done():
                return own.result()
            self._is_busy = True
            jobs = [waiting.popleft() for _ in range(len(waiting))]
        try:
            self._work(method, jobs)
        finally:
            with self._changed:
                self._is_busy = False
                self._changed.notify_all()
        return own.result()

    def _work(self, method: str, jobs: list[tuple[Sequence[Any], Future[Any]]]) -> None:
        try:
            results = iter(getattr(self.load(), method)([item for items, _ in jobs for item in items]))
        except BaseException as error:
            for _, future in jobs:
                future.set_exception(error)
        else:
            for items, future in jobs:
                future.set_result([next(results) for _ in items])

    def close(self) -> None:
        self._is_closed = True
        with self._changed:
            self._changed.wait_for(lambda: not self._is_busy)
            if self._entailer is not None:
                self._entailer.close()
            self._entailer = None  # each of those who share it closes it


def _count_characters(pair: Pair) -> int:
    return 2 * len(pair.question) + len(pair.premise) + len(pair.hypothesis)
