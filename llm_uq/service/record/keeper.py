"""Use the record from the event loop, so that a record which fails or hangs never holds up the answers."""

import asyncio
from collections import deque
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import suppress
from itertools import islice
from typing import Any, TypeVar

from llm_uq.service.http.api_errors import ApiError
from llm_uq.service.metrics import Metrics
from llm_uq.service.record.lookups import Entry
from llm_uq.terminal import log
from llm_uq.traffic.database import Database
from llm_uq.traffic.exchange import Exchange, RecordError

T = TypeVar("T")
# So long may a reply wait for the record. After a failure that took over a second, none waits until it is
# back.
_WAIT_SECONDS = 5
_SLOW_SECONDS = 1
_ERASE_EVERY_SECONDS = 600
_RETRY_SECONDS = 0.5
_MOST_DISOWNED, _DISOWNED_AT_ONCE = 100_000, 500
_NOT_RECORDING = "Nothing is recorded. Start the service with --record traffic.db."


class Keeper:
    """A keeper writes exchanges to the record, and counts those that are `lost`.

    The record `is_up` until any work on it fails, and again once a write has succeeded.
    """

    def __init__(self, database: Database | None, metrics: Metrics) -> None:
        self.database, self._metrics = database, metrics
        self.is_up, self.lost = True, 0
        metrics.record_is_up.set_function(lambda: self.is_up)
        # The owner's long queries have threads of their own, so that no reply waits behind one.
        self._for_replies, self._for_owner = ThreadPoolExecutor(6), ThreadPoolExecutor(2)
        self._is_hanging = False
        # Our id and the reply's of each exchange that was given out, and of which the record has no note yet.
        self._disowned: deque[tuple[str, str | None]] = deque(maxlen=_MOST_DISOWNED)
        # The exchanges that are erased, but whose text is still in SQLite's files.
        self.lingering = set[str]()
        self._has_text_to_overwrite = True  # the last service may have stopped before it could

    @property
    def state(self) -> dict[str, Any]:
        return {"kind": "database" if self.database else None, "is_up": self.is_up, "lost": self.lost}

    def require_database(self) -> Database:
        if self.database is None:
            raise ApiError(404, "not_recording", _NOT_RECORDING)
        return self.database

    async def keep(self, entry: Entry, exchange: Exchange) -> bool:
        """Put an exchange on the disk, and say whether that worked. It never raises."""
        database = self.require_database()
        write = database.complete if entry.is_in_database else database.add
        started: Future[None] | None = None
        try:
            started = self._start(write, exchange)
            await self._wait_for(started)
        except Exception as error:
            if not isinstance(error, RecordError):
                self._note_failure(f"an exchange raised {type(error).__name__}")
            entry.is_in_database = False
            if exchange.pending_until is None:
                self.lost += 1
                self._metrics.unrecorded.inc()
            entry.late_write = started
            return False
        self._note_write()
        entry.is_in_database = True
        return True

    def disown(self, entry: Entry) -> None:
        """Have the record note an exchange that it does not hold, once any late write of that has ended."""
        ids = entry.id, entry.reply_id
        if entry.late_write:
            entry.late_write.add_done_callback(lambda _: self._disowned.append(ids))
        elif self.database and entry.reply_id:
            self._disowned.append(ids)

    async def run(self, work: Callable[..., T], *arguments: Any) -> T:
        """Do short work on the record, for which a caller waits. Raises RecordError."""
        return await self._wait_for(self._start(work, *arguments))

    def _start(self, work: Callable[..., T], *arguments: Any) -> Future[T]:
        if self._is_hanging:
            raise RecordError("the database does not answer")
        return self._for_replies.submit(work, *arguments)

    async def _wait_for(self, work: Future[T]) -> T:
        clock = asyncio.get_running_loop().time
        start = clock()
        try:
            return await asyncio.wait_for(asyncio.wrap_future(work), _WAIT_SECONDS)
        except (RecordError, TimeoutError) as error:
            cause = str(error) or "it did not answer in time"
            self._note_failure(cause)
            self._is_hanging |= clock() - start > _SLOW_SECONDS
            raise RecordError(cause) from None

    async def query(self, work: Callable[..., T], *arguments: Any) -> T:
        """Do the owner's work, which takes the database first, for as long as it needs.

        Raises RecordError.
        """
        return await asyncio.wrap_future(self._for_owner.submit(work, self.require_database(), *arguments))

    def _note_failure(self, cause: str) -> None:
        if self.is_up:
            log.error(f"The record fails: {cause}. Answers go on, and /metrics counts those not recorded.")
        self.is_up = False

    def _note_write(self) -> None:
        if not self.is_up:
            log.info(f"The record works again. {self.lost:,} exchanges have been lost since the start.")
        self.is_up, self._is_hanging = True, False

    async def erase(self, identifier: str) -> bool:
        """Erase an exchange, and say whether its text is off the disk already. If not, that follows."""
        if identifier not in self.lingering:
            await self.query(Database.erase, identifier)
            self.lingering.add(identifier)
        for pause in (0, 0.05, 0.2, 0.5):  # our own reads end soon
            await asyncio.sleep(pause)
            if await self._overwrite_erased():
                return True
        return False

    async def _overwrite_erased(self) -> bool:
        erased = set(self.lingering)
        self._has_text_to_overwrite = True
        if is_done := await self.query(Database.overwrite_erased):
            self.lingering -= erased
        self._has_text_to_overwrite = not is_done or bool(self.lingering)
        return is_done

    async def catch_up_regularly(self) -> None:
        """Do what had to wait: try a record that failed, note what it lost, and overwrite erased text."""
        while True:
            with suppress(RecordError):
                await self.catch_up()
            await asyncio.sleep(_RETRY_SECONDS)

    async def catch_up(self) -> None:
        while self._disowned or not self.is_up:
            batch = list(islice(self._disowned.copy(), _DISOWNED_AT_ONCE))
            await self.query(Database.disown, dict(batch))  # it writes, even if the batch is empty
            for _ in batch:
                self._disowned.popleft()
            self._note_write()
            self._has_text_to_overwrite = True
        if self._has_text_to_overwrite:
            await self._overwrite_erased()

    async def erase_regularly(self, days: float) -> None:
        while True:
            try:
                await self.query(Database.erase_older, days)
                await self._overwrite_erased()
            except RecordError as error:
                log.error(f"Old exchanges were not erased: {error}. That will be tried again.")
            await asyncio.sleep(min(_ERASE_EVERY_SECONDS, max(1, days * 86_400 / 10)))

    async def close(self) -> None:
        if self.database and self.is_up:
            with suppress(RecordError, TimeoutError):
                await asyncio.wait_for(self.catch_up(), _WAIT_SECONDS)
        for threads in (self._for_replies, self._for_owner):
            threads.shutdown(wait=False, cancel_futures=True)
        if self.database:
            self.database.close()
