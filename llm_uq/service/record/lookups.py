"""The uncertainty of recent replies that no database holds. It is bounded in number, bytes and age."""

import asyncio
import json
import secrets
import time
from dataclasses import dataclass, field
from typing import Any

from llm_uq.service.http.api_errors import ApiError

MOST_ENTRIES = 5_000
MOST_BYTES = 32_000_000
MOST_SECONDS = 3_600
_LONGEST_ID = 200


@dataclass(eq=False)
class Entry:
    """An entry stands for one exchange. `body` is its uncertainty as JSON, once it is `settled`."""

    id: str = field(default_factory=lambda: f"uq-{secrets.token_hex(12)}")
    reply_id: str | None = None
    body: bytes = b""
    is_in_database: bool = False
    settled: asyncio.Event = field(default_factory=asyncio.Event)


class Lookups:
    def __init__(self) -> None:
        self._by_id: dict[str, Entry] = {}
        self._by_reply_id: dict[str, Entry] = {}
        self._has_seen_a_repeat = False
        # The settled entries, oldest first, each with its time. The others are bounded by --max-waiting.
        self._times: dict[Entry, float] = {}
        self._bytes = 0

    def opened(self) -> Entry:
        entry = Entry()
        self._by_id[entry.id] = entry
        return entry

    def name(self, entry: Entry, reply_id: Any) -> None:
        """Let the reply's own id find the entry too."""
        if isinstance(reply_id, str) and 0 < len(reply_id) <= _LONGEST_ID and not entry.reply_id:
            self._has_seen_a_repeat |= reply_id in self._by_reply_id
            entry.reply_id = reply_id
            self._by_reply_id[reply_id] = entry

    def settle(self, entry: Entry, uncertainty: dict[str, Any]) -> None:
        if entry.is_in_database:  # another service may erase it there, so no copy stays here
            return self.drop(entry)
        entry.body = json.dumps(uncertainty).encode()
        self._times[entry] = time.monotonic()
        self._bytes += len(entry.body)
        entry.settled.set()
        self._forget()

    def get(self, identifier: str) -> Entry | None:
        """Find an entry by our id, or by its reply's.

        Once the model's server has repeated one id, none of its ids is trusted. Any of them may also have
        been that of an older reply, whose caller would be shown another's question and answer.
        """
        self._forget()
        if self._has_seen_a_repeat and identifier in self._by_reply_id:
            raise ApiError(
                409,
                "ambiguous_id",
                "The model's server repeats the ids of replies. Send that of X-LLM-UQ-Id.",
            )
        return self._by_id.get(identifier) or self._by_reply_id.get(identifier)

    async def wait_for(self, identifier: str) -> None:
        """Wait until the newest exchange with this id is settled, if there is one."""
        if entry := self._by_id.get(identifier) or self._by_reply_id.get(identifier):
            await entry.settled.wait()

    def _forget(self) -> None:
        while self._times:
            oldest, since = next(iter(self._times.items()))
            is_full = len(self._times) > MOST_ENTRIES or self._bytes > MOST_BYTES
            if not is_full and time.monotonic() - since < MOST_SECONDS:
                return
            self.drop(oldest)

    def drop(self, entry: Entry) -> None:
        entry.settled.set()
        self._times.pop(entry, None)
        self._bytes -= len(entry.body)
        self._by_id.pop(entry.id, None)
        if entry.reply_id and self._by_reply_id.get(entry.reply_id) is entry:
            del self._by_reply_id[entry.reply_id]
