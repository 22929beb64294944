"""Use the record from the event loop, so that a record which fails or hangs never holds up the answers."""

import asyncio
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from pathlib import Path
from typing import Any, TypeVar

from llm_uq.service.http.api_errors import ApiError
from llm_uq.service.metrics import Metrics
from llm_uq.service.record.lookups import Entry
from llm_uq.terminal import log
from llm_uq.traffic.address import is_database
from llm_uq.traffic.database import Database
from llm_uq.traffic.exchange import Exchange, RecordError
from llm_uq.traffic.folder import FolderRecord

T = TypeVar("T")
# So long may a reply wait for the record. After a failure that took over a second, none waits until it is
# back.
_WAIT_SECONDS = 5
_SLOW_SECONDS = 1
_ERASE_EVERY_SECONDS = 600
_NEEDS_DATABASE = (
    "This needs a database. Start the service with --record traffic.db; 'llm-uq merge' brings in a folder."
)


def open_record(address: str | None) -> Database | FolderRecord | None:
    if address is None:
        return None
    return Database(address) if is_database(address) else FolderRecord(Path(address))


class Keeper:
    """A keeper writes exchanges to the record, and counts those that are `lost`."""

    def __init__(self, record: Database | FolderRecord | None, metrics: Metrics) -> None:
        self.record, self._metrics = record, metrics
        self.database = record if isinstance(record, Database) else None
        self.is_up, self.lost = True, 0
        metrics.record_is_up.set_function(lambda: self.is_up)
        # The owner's long queries have threads of their own, so that no reply waits behind one.
        self._for_replies, self._for_owner = ThreadPoolExecutor(6), ThreadPoolExecutor(2)
        self._probing: asyncio.Task[None] | None = None

    @property
    def state(self) -> dict[str, Any]:
        kind = "database" if self.database else "folder" if self.record else None
        return {"kind": kind, "is_up": self.is_up, "lost": self.lost}

    async def keep(self, entry: Entry, exchange: Exchange) -> bool:
        """Put an exchange on the disk, and say whether that worked."""
        assert self.record is not None
        write = self.database.complete if self.database and entry.is_in_database else self.record.add
        try:
            await self.run(write, exchange)
        except RecordError:
            entry.is_in_database = False
            if exchange.pending_until is None:
                self.lost += 1
                self._metrics.unrecorded.inc()
            return False
        entry.is_in_database = self.database is not None
        return True

    async def run(self, work: Callable[..., T], *arguments: Any) -> T:
        """Do short work on the record, for which a caller waits. Raises RecordError."""
        if self._probing:
            raise RecordError("the database does not answer")
        loop = asyncio.get_running_loop()
        start = loop.time()
        try:
            async with asyncio.timeout(_WAIT_SECONDS):
                result = await loop.run_in_executor(self._for_replies, work, *arguments)
        except (RecordError, TimeoutError) as error:
            cause = str(error) or "it did not answer in time"
            self._note(cause)
            if self.database and not self._probing and loop.time() - start > _SLOW_SECONDS:
                self._probing = asyncio.create_task(self._probe(self.database))
            raise RecordError(cause) from None
        self._note(None)
        return result

    async def query(self, work: Callable[..., T], *arguments: Any) -> T:
        """Do the owner's work, which takes the database first, for as long as it needs.

        Raises RecordError.
        """
        if self.database is None:
            raise ApiError(404, "not_recording", _NEEDS_DATABASE)
        return await asyncio.get_running_loop().run_in_executor(
            self._for_owner, work, self.database, *arguments
        )

    def _note(self, failure: str | None) -> None:
        if failure and self.is_up:
            log.error(
                f"The record fails: {failure}. Answers go on, and /metrics counts those that are not "
                "recorded."
            )
        elif not (failure or self.is_up):
            log.info(f"The record works again. {self.lost:,} exchanges have been lost since the start.")
        self.is_up = failure is None

    async def _probe(self, database: Database) -> None:
        while self._probing:
            with suppress(RecordError):
                await asyncio.get_running_loop().run_in_executor(
                    self._for_replies, database.count_label_changes
                )
                self._probing = None
            await asyncio.sleep(0.5)

    async def erase_regularly(self, days: float) -> None:
        while True:
            try:
                await self.query(Database.erase_older, days)
            except RecordError as error:
                log.error(f"Old exchanges were not erased: {error}. That will be tried again.")
            await asyncio.sleep(min(_ERASE_EVERY_SECONDS, max(1, days * 86_400 / 10)))

    def close(self) -> None:
        self._probing = None
        for threads in (self._for_replies, self._for_owner):
            threads.shutdown(wait=False, cancel_futures=True)
        if self.record:
            self.record.close()
