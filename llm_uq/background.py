"""An event loop on a thread of its own, so that blocking callers work even inside a running loop."""

import asyncio
import os
import threading
from collections.abc import Awaitable, Callable, Coroutine
from concurrent.futures import Future, ThreadPoolExecutor
from typing import Any, TypeVar

from llm_uq.errors import UsageError

T = TypeVar("T")
# Most of them wait for a shared batch or for a server, so there are many more than cores.
THREADS = 64
CLOSED = "This Scorer is closed. Create a new one."


class BackgroundLoop:
    """BackgroundLoop starts on first use, and again in a forked process, where its thread is gone."""

    def __init__(self) -> None:
        self._lock = threading.RLock()
        self._is_closed = False
        self._started: dict[int, tuple[asyncio.AbstractEventLoop, threading.Thread]] = {}

    def submit(self, work: Coroutine[Any, Any, T]) -> Future[T]:
        """Start the work in the background loop, and return its future.

        Raises UsageError, here or from the future, if the loop is closed before the work is done.
        """
        with self._lock:
            if self._is_closed:
                work.close()
                raise UsageError(CLOSED)
            if os.getpid() not in self._started:
                loop = asyncio.new_event_loop()
                loop.set_default_executor(ThreadPoolExecutor(THREADS))
                thread = threading.Thread(target=loop.run_forever, daemon=True)
                thread.start()
                self._started[os.getpid()] = loop, thread
            return asyncio.run_coroutine_threadsafe(self._unless_closed(work), self._started[os.getpid()][0])

    async def _unless_closed(self, work: Awaitable[T]) -> T:
        try:
            return await work
        except asyncio.CancelledError:
            if self._is_closed:
                raise UsageError(CLOSED) from None
            raise

    def run(self, work: Coroutine[Any, Any, T]) -> T:
        future = self.submit(work)
        try:
            return future.result()
        finally:
            future.cancel()  # after Ctrl-C the work must not go on unseen

    def close(self, last: Callable[[], Awaitable[None]] = lambda: asyncio.sleep(0)) -> None:
        """End what is under way, do this last piece of work if the loop ever ran here, and stop."""
        with self._lock:
            self._is_closed = True
            if (started := self._started.pop(os.getpid(), None)) is None:
                return
        loop, thread = started
        finished = asyncio.run_coroutine_threadsafe(_wind_down(last), loop)
        finished.add_done_callback(lambda _: loop.call_soon_threadsafe(loop.stop))
        if threading.current_thread() is not thread:  # garbage collection can run on any thread
            thread.join()
            loop.close()


async def _wind_down(last: Callable[[], Awaitable[None]]) -> None:
    others = asyncio.all_tasks() - {asyncio.current_task()}
    for task in others:
        task.cancel()
    await asyncio.gather(*others, return_exceptions=True)
    await last()
