"""The state of each application's promise, kept up to date with the record's labels."""

import asyncio
import time
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace

from llm_uq.guard.coverage import why_void
from llm_uq.guard.guard import Guard
from llm_uq.service.metrics import Metrics
from llm_uq.service.record.keeper import Keeper
from llm_uq.service.scoring.applications import choose_guards
from llm_uq.traffic.database import Database
from llm_uq.traffic.exchange import DEFAULT_APP, RecordError
from llm_uq.traffic.summary import list_apps
from llm_uq.traffic.watching import STATES, Watch, read_watches, why_uncovered


class Promises:
    """A watch for each application and calibration.

    While the record is down, the last ones stand.
    """

    def __init__(self, guards: Sequence[Guard], keeper: Keeper, metrics: Metrics) -> None:
        self._guards, self._keeper, self._metrics = guards, keeper, metrics
        self._watches: dict[tuple[str, Guard], Watch] = {}
        self._changes: int | None = None
        self._reading = asyncio.Lock()
        self._uncovered: dict[str, str | None] = {}
        self._started = time.time()

    @property
    def apps(self) -> list[str]:
        """List the applications that have a calibration, as far as they are known."""
        named = {guard.population.app or DEFAULT_APP for guard in self._guards}
        seen = {*self._uncovered, *(app for app, _ in self._watches)}
        return sorted(filter(self.guards_of, named | seen))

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

    async def refresh_coverage(self) -> None:
        """Do as `refresh`, and also see whether each application's latest replies are covered."""
        await self.refresh()
        if self._keeper.database and self._keeper.is_up and self._guards:
            with suppress(RecordError):
                self._uncovered = await self._keeper.run(self._read_coverage, self._keeper.database)

    def _read_coverage(self, database: Database) -> dict[str, str | None]:
        return {
            app: why_uncovered(database, app, [guard.identity for guard in guards], self._started)
            for app in {*list_apps(database), *self.apps}
            if (guards := self.guards_of(app))
        }

    async def update_metrics(self) -> None:
        await self.refresh_coverage()
        for app in self.apps:
            watch = self.watches_of(app)[0][1]
            for state in STATES:
                self._metrics.promise.labels(app, state).set(watch.state == state)
            for name, count in (("wrong", sum(watch.wrong)), ("right", watch.wrong.count(False))):
                self._metrics.promise_labels.labels(app, name).set(count)

    def _read_all(self, database: Database) -> dict[tuple[str, Guard], Watch]:
        return {
            (app, guard): watch
            for guard in self._guards
            for app, watch in read_watches(database, guard.identity, guard.calibration.max_error).items()
        }

    def watches_of(self, app: str) -> list[tuple[Guard, Watch]]:
        """List an application's calibrations with their watches, the one in the gravest state first."""
        found = []
        for guard in self.guards_of(app):
            watch = self._watches.get((app, guard), Watch(guard.calibration.max_error))
            void = next((f"{reason}." for reason in why_void(guard)), None)
            found.append((guard, replace(watch, uncovered=void or self._uncovered.get(app))))
        return sorted(found, key=lambda each: (STATES.index(each[1].state), -len(each[1].wrong)))

    async def why_broken(self, app: str | None) -> str | None:
        if not self.guards_of(app or DEFAULT_APP):
            return None
        await self.refresh()
        _, watch = self.watches_of(app or DEFAULT_APP)[0]
        if not watch.alarm:
            return None
        return (
            "The promise is broken: the alarm went off, since random labels show more than "
            f"{watch.bound:.0%} of errors; find what changed, label new replies and calibrate again"
        )
