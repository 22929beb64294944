"""Remember recent replies that no database holds, and whose each reply's id is. Both are bounded."""

import asyncio
import json
import secrets
import time
from collections.abc import Callable
from concurrent.futures import Future
from dataclasses import dataclass, field
from typing import Any

from cachetools import FIFOCache, TTLCache

MOST_ENTRIES = 5_000
MOST_BYTES = 32_000_000
MOST_SECONDS = 3_600
# Reply ids are remembered for longer than their exchanges, so that a repeat shows.
_MOST_REPLY_IDS = 20_000
_LONGEST_ID = 200


@dataclass(eq=False)
class Entry:
    """An entry stands for one exchange.

    `body` is its uncertainty as JSON, once it is `settled`. `late_write` is a write to the record that was
    given up, and that may still come through.
    """

    id: str = field(default_factory=lambda: f"uq-{secrets.token_hex(12)}")
    reply_id: str | None = None
    body: bytes = b""
    is_in_database: bool = False
    late_write: Future[None] | None = None
    settled: asyncio.Event = field(default_factory=asyncio.Event)


class Lookups:
    """The exchanges that are under way, and the latest settled ones that are in no database."""

    def __init__(self, clock: Callable[[], float] = time.monotonic) -> None:
        self._under_way: dict[str, Entry] = {}  # bounded by --max-waiting
        # A small entry counts as its share of the bytes, which bounds their number too.
        self._settled: TTLCache[str, Entry] = TTLCache(
            MOST_BYTES, MOST_SECONDS, clock, lambda entry: max(len(entry.body), MOST_BYTES / MOST_ENTRIES)
        )
        self._holders: FIFOCache[str, str] = FIFOCache(_MOST_REPLY_IDS)
        self._has_seen_a_repeat = False

    def opened(self) -> Entry:
        entry = Entry()
        self._under_way[entry.id] = entry
        return entry

    def name(self, entry: Entry, reply_id: Any) -> None:
        """Let the reply's own id find the entry too."""
        if isinstance(reply_id, str) and 0 < len(reply_id) <= _LONGEST_ID and not entry.reply_id:
            self._has_seen_a_repeat |= reply_id in self._holders
            entry.reply_id = reply_id
            self._holders[reply_id] = entry.id

    def settle(self, entry: Entry, uncertainty: dict[str, Any]) -> None:
        self._under_way.pop(entry.id, None)
        if not entry.is_in_database:  # another service may erase it there, so no copy stays here
            entry.body = json.dumps(uncertainty).encode()
            if len(entry.body) <= MOST_BYTES:
                self._settled[entry.id] = entry
        entry.settled.set()

    def get(self, identifier: str) -> Entry | None:
        """Find an entry by our id."""
        return self._under_way.get(identifier) or self._settled.get(identifier)

    def holder(self, reply_id: str) -> str | None:
        """Give our id of the latest exchange whose reply had this id."""
        return self._holders.get(reply_id)

    def distrusts(self, reply_id: str) -> bool:
        """Say whether this is an id of a server that has repeated one.

        Any of its ids may then have been that of an older reply too, whose caller must not find the newer.
        """
        return self._has_seen_a_repeat and reply_id in self._holders

    def drop(self, entry: Entry) -> None:
        self._settled.pop(entry.id, None)
