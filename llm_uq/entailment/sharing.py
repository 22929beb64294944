"""One entailment model for many threads. Work that arrives while it is busy forms its next batch."""

import threading
from collections import deque
from collections.abc import Callable, Sequence
from concurrent.futures import Future
from typing import Any

from llm_uq.background import CLOSED
from llm_uq.entailment.entailer import Entailer, Pair, Relation, Sentences, Support
from llm_uq.errors import UsageError


class SharedEntailer:
    """It lets many threads share one entailment model.

    The model is loaded by the first work that needs it, or by `load`.
    """

    def __init__(self, load: Callable[[], Entailer]) -> None:
        self._load, self._is_closed = load, False
        self._entailer: Entailer | None = None
        self._lock = threading.Lock()  # tokenizers and models are not safe to share between threads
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
        return self._pooled("classify", pairs)

    def support(self, answers: Sequence[Sentences]) -> Sequence[Sequence[Support | None]]:
        return self._pooled("support", answers)

    def _pooled(self, method: str, items: Sequence[Any]) -> Sequence[Any]:
        own = Future[Sequence[Any]]()
        waiting = self._waiting[method]
        waiting.append((items, own))
        with self._lock:
            if not own.done():
                self._work(method, [waiting.popleft() for _ in range(len(waiting))])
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
        with self._lock:
            if self._entailer is not None:
                self._entailer.close()
