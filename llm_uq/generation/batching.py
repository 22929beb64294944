"""Gather single requests into batches for engines that run on workers."""

import asyncio
from collections.abc import Callable
from typing import Any, Generic, TypeVar

from llm_uq.generation.protocol import Request
from llm_uq.workers import Workers

_GATHER_SECONDS = 0.02
T = TypeVar("T")


class BatchingBackend(Generic[T]):
    """BatchingBackend gathers single requests into batches for an engine in a worker.

    `generate` takes an engine and requests, and gives a result or an error for each. It may put some
    off, so that the others can be saved: those have None, and are in its next batch.
    """

    def __init__(self, workers: Workers, generate: Callable[..., Any], batch_size: int) -> None:
        self._workers, self._generate, self._batch_size = workers, generate, batch_size
        self.capacity = batch_size * workers.count
        self._waiting: asyncio.Queue[tuple[Request, asyncio.Future[T]]] = asyncio.Queue()
        self._feeders = [asyncio.create_task(self._feed()) for _ in range(workers.count)]

    async def complete(self, request: Request) -> T:
        reply: asyncio.Future[T] = asyncio.get_running_loop().create_future()
        self._waiting.put_nowait((request, reply))
        return await reply

    async def _feed(self) -> None:
        put_off: list[tuple[Request, asyncio.Future[T]]] = []
        while True:
            batch, put_off = put_off or [await self._waiting.get()], []
            await asyncio.sleep(_GATHER_SECONDS)
            while len(batch) < self._batch_size and not self._waiting.empty():
                batch.append(self._waiting.get_nowait())
            try:
                work = self._workers.submit(self._generate, [request for request, _ in batch])
                outcomes = await asyncio.wrap_future(work)
            except Exception as error:
                outcomes = [error] * len(batch)
            for (request, reply), outcome in zip(batch, outcomes, strict=True):
                if reply.done():  # its caller was cancelled
                    continue
                if outcome is None:
                    put_off.append((request, reply))
                elif isinstance(outcome, Exception):
                    reply.set_exception(outcome)
                else:
                    reply.set_result(outcome)

    async def close(self) -> None:
        for feeder in self._feeders:
            feeder.cancel()
        self._workers.close()
