"""The state of each application's promise, kept up to date with the record's labels."""

import asyncio
from collections.abc import Sequence
from contextlib import suppress

from llm_uq.guard.guard import Guard
from llm_uq.service.metrics import Metrics
from llm_uq.service.record.keeper import Keeper
from llm_uq.service.scoring.applications import choose_guards
from llm_uq.traffic.database import Database
from llm_uq.traffic.exchange import DEFAULT_APP, RecordError
from llm_uq.traffic.watching import LATEST, Watch, read_watches

_STATES = ("unchecked", "holding", "broken")


class Promises:
    """A watch for each application and calibration.

    While the record is down, the last ones stand.
    """

    def __init__(self, guards: Sequence[Guard], keeper: Keeper, metrics: Metrics) -> None:
        self._guards, self._keeper, self._metrics = guards, keeper, metrics
        self._watches: dict[tuple[str, Guard], Watch] = {}
        self._changes: int | None = None
        self._reading = asyncio.Lock()

    @property
    def apps(self) -> list[str]:
        """List the applications that have a calibration of their own."""
        return sorted({guard.population.app or DEFAULT_APP for guard in self._guards})

    def guards_of(self, app: str) -> list[Guard]:
        return choose_guards(self._guards, app)

    async def refresh(self) -> None:
        """Read the labels again, if any service has changed one."""
        if (database := self._keeper.database) and self._guards:
            with suppress(RecordError):
                changes = await self._keeper.run(database.count_label_changes)
                async with self._reading:
                    if changes != self._changes:
                        self._watches = await self._keeper.run(self._read_all, database)
                        self._changes = changes

    async def update_metrics(self) -> None:
        await self.refresh()
        for app in self.apps:
            watch = self.watches_of(app)[0]
            for state in _STATES:
                self._metrics.promise.labels(app, state).set(watch.state == state)
            for name, count in (("wrong", sum(watch.wrong)), ("right", watch.wrong.count(False))):
                self._metrics.promise_labels.labels(app, name).set(count)

    def _read_all(self, database: Database) -> dict[tuple[str, Guard], Watch]:
        return {
            (app, guard): watch
            for guard in self._guards
            for app, watch in read_watches(database, guard.identity, guard.calibration.max_error).items()
        }

    def watches_of(self, app: str) -> list[Watch]:
        """List an application's watches: a broken one first, and else that with the most labels."""
        found = [
            self._watches.get((app, each), Watch(each.calibration.max_error)) for each in self.guards_of(app)
        ]
        return sorted(found, key=lambda watch: (not watch.alarm, -len(watch.wrong)))

    def broken_since(self, app: str) -> float | None:
        """Give a time after which the traffic was probably as bad as it is now, if the promise is broken."""
        for watch in self.watches_of(app)[:1]:
            if watch.alarm:
                before = zip(watch.times[: watch.alarm], watch.wrong, strict=False)
                times = sorted(time for time, is_wrong in list(before)[-LATEST:] if is_wrong)
                return float(int(times[len(times) // 2]))
        return None

    async def why_broken(self, app: str | None) -> str | None:
        if not self.guards_of(app or DEFAULT_APP):
            return None
        await self.refresh()
        watch = self.watches_of(app or DEFAULT_APP)[0]
        if not watch.alarm:
            return None
        return (
            "The promise is broken: the alarm went off, since random labels show more than "
            f"{watch.bound:.0%} of errors; find what changed, label new replies and calibrate again"
        )
