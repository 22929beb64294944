"""Workers hold a loaded model and run batches on it. Here: the protocol, and one on this machine."""

from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from typing import Any, Protocol

from llm_uq.terminal import log


class Workers(Protocol):
    @property
    def count(self) -> int: ...

    def submit(self, function: Callable[..., Any], *arguments: Any) -> Future[Any]:
        """Call function(model, *arguments) on a worker."""

    def close(self) -> None: ...


# Given how to load the model, and the GPUs that each copy needs (None: one, if there are any).
StartWorkers = Callable[[Callable[[], Any], float | None], Workers]


class Holder:
    """Holder loads a model on first use, and once only. A failure to load is the first call's error."""

    def __init__(self, load: Callable[[], Any]) -> None:
        self._load = load
        self._model: Any = None
        self._error: Exception | None = None

    def call(self, function: Callable[..., Any], *arguments: Any) -> Any:
        if self._model is None and self._error is None:
            try:
                self._model = self._load()
            except Exception as error:
                self._error = error
        if self._error is not None:
            raise self._error
        return function(self._model, *arguments)

    def close(self) -> None:
        if self._model is not None:
            self._model.close()
            self._model = None


class LocalWorker:
    """A worker on one thread of this process, so that the caller can go on storing results meanwhile."""

    count = 1

    def __init__(self, load: Callable[[], Any], gpus: float | None = None) -> None:
        self._holder = Holder(load)
        self._thread = ThreadPoolExecutor(1)
        self._latest: list[Future[Any]] = []

    def submit(self, function: Callable[..., Any], *arguments: Any) -> Future[Any]:
        future = self._thread.submit(self._holder.call, function, *arguments)
        self._latest = [f for f in self._latest if not f.done()] + [future]
        return future

    def close(self) -> None:
        """Release the model. After an error or Ctrl-C, a batch that is still running is not waited for."""
        busy = [future for future in self._latest if not (future.cancel() or future.done())]
        closing = self._thread.submit(self._holder.close)
        self._thread.shutdown(wait=not busy)
        if not busy and (error := closing.exception()):
            log.warning(f"A model could not be unloaded ({error!r}), so its memory may still be in use.")
