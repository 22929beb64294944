"""Where a finished reply gets its uncertainty, now or in the background, and is recorded."""

import asyncio
import random
import time
from contextlib import AbstractAsyncContextManager
from dataclasses import replace
from typing import Any

from llm_uq.generation.choices import read_given
from llm_uq.generation.protocol import RequestError
from llm_uq.records import Answer
from llm_uq.service.formats.calls import Call
from llm_uq.service.formats.streams import MALFORMED
from llm_uq.service.metrics import Metrics
from llm_uq.service.record.entries import as_exchange
from llm_uq.service.record.keeper import Keeper
from llm_uq.service.record.lookups import Entry, Lookups
from llm_uq.service.record.promises import Promises
from llm_uq.service.scoring.applications import Applications
from llm_uq.service.scoring.outcome import Outcome, Uncertainty, make_placeholder, mark_unscored
from llm_uq.service.scoring.sampling_job import SamplingJob, start_sampling
from llm_uq.service.serve_flags import ServeFlags
from llm_uq.service.tracing import trace_scoring
from llm_uq.terminal import warn_once
from llm_uq.traffic.database import Database

_NO_ANSWER = "the reply has no finished answer in OpenAI's format"
_DROPPED = "too many replies were waiting for their scores (--max-waiting)"
# Replies come in bursts. Work in the background lets those go first, and is spread over the time after.
_DELAY_SECONDS = (0.1, 0.5)


class ScoreQueue:
    """It scores each finished reply, now or in the background, and keeps the result."""

    def __init__(self, apps: Applications, options: ServeFlags, record: Database | None) -> None:
        self.apps, self.options = apps, options
        self.lookups = Lookups()
        self.metrics = Metrics()
        self.keeper = Keeper(record, self.metrics)
        self.promises = Promises(
            [each.guard for each in apps.calibrated if each.guard], self.keeper, self.metrics
        )
        self._jobs: dict[Entry, asyncio.Task[Any]] = {}
        self.metrics.queued.set_function(lambda: len(self._jobs))

    def start_sampling(self, call: Call) -> AbstractAsyncContextManager[SamplingJob]:
        return start_sampling(call, self.apps, self.promises, self.options, self.metrics)

    async def score(self, entry: Entry, call: Call, reply: Any, job: SamplingJob | None) -> Outcome | None:
        """Score the reply now. Without a `job`, queue it, and return None."""
        if call.why_unscored:
            return Outcome(
                mark_unscored(call.why_unscored),
                counted_as="skipped" if call.why_spared else None,
                plain_reason=call.why_spared or "the request cannot be sampled",
            )
        try:
            (answer,) = read_given(call.route.as_chat_reply(reply, call.cap)["choices"][:1])
        except (*MALFORMED, RequestError):
            return Outcome(mark_unscored(_NO_ANSWER, self.options.fail_closed), plain_reason=_NO_ANSWER)
        reported = reply.get("model") if isinstance(reply.get("model"), str) else None
        if job:
            return await self._score_now(entry, call, job, answer, reported)
        if len(self._jobs) >= self.options.max_waiting:
            warn_once(f"Some replies are not scored: {_DROPPED}. /metrics counts them as dropped.")
            return Outcome(mark_unscored(_DROPPED), counted_as="dropped", plain_reason=_DROPPED)
        if self.keeper.database:  # so that every service can tell that it is under way
            pending = as_exchange(entry, call, Outcome(make_placeholder(entry.id)))
            await self.keeper.keep(
                entry, replace(pending, pending_until=time.time() + self.options.patience + 10)
            )
        self._jobs[entry] = asyncio.create_task(self._score_later(entry, call, answer, reported))
        return None

    async def _score_now(
        self, entry: Entry, call: Call, job: SamplingJob, answer: Answer, reported: str | None
    ) -> Outcome:
        with trace_scoring(call, entry) as report:
            outcome = await job.score(answer, reported)
            report(outcome.found)
        return outcome

    async def _score_later(self, entry: Entry, call: Call, answer: Answer, reported: str | None) -> None:
        try:
            await asyncio.sleep(random.uniform(*_DELAY_SECONDS))
            async with self.start_sampling(call) as job:
                await self.settle(entry, call, await self._score_now(entry, call, job, answer, reported))
        finally:
            del self._jobs[entry]
            self.release(entry)

    async def settle(self, entry: Entry, call: Call, outcome: Outcome) -> Uncertainty:
        """Record an exchange and count it, and only then give what its caller gets."""
        outcome = outcome.but(id=entry.id)
        if self.apps.calibrated and "covered" not in outcome.found:
            outcome = outcome.but(covered=False, not_covered_because=["It was not scored."])
        if self.keeper.database:
            is_kept = await self.keeper.keep(entry, as_exchange(entry, call, outcome.but(recorded=True)))
            outcome = outcome.but(recorded=is_kept)
        found = outcome.found
        decided = {True: "accepted", False: "declined", None: "scored" if found["scored"] else "unscored"}
        self.metrics.answers.labels(outcome.counted_as or decided[found["accepted"]]).inc()
        self._remember(entry, found)
        return found

    def release(self, entry: Entry) -> None:
        """End an exchange. Unless it is scored in the background, it must not stay pending."""
        if not entry.settled.is_set() and entry not in self._jobs:
            self._remember(
                entry, mark_unscored("the exchange failed, or the caller hung up") | {"id": entry.id}
            )

    def _remember(self, entry: Entry, uncertainty: Uncertainty) -> None:
        if not entry.is_in_database:
            self.keeper.disown(entry)
        self.lookups.settle(entry, uncertainty)

    async def finish(self, seconds: float) -> None:
        """Finish the scoring that is under way, for so long at most."""
        if jobs := list(self._jobs.values()):
            await asyncio.wait(jobs, timeout=seconds)
            for job in jobs:
                job.cancel()
            await asyncio.gather(*jobs, return_exceptions=True)
