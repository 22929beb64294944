"""Where a finished reply gets its uncertainty, now or in the background, and is recorded."""

import asyncio
import random
import time
from contextlib import AbstractAsyncContextManager
from dataclasses import replace
from typing import Any

from llm_uq.generation.choices import read_given, read_reported_model
from llm_uq.generation.protocol import RequestError
from llm_uq.guard.conclusion import conclude
from llm_uq.guard.coverage import Circumstances
from llm_uq.guard.result import Result
from llm_uq.records import Answer
from llm_uq.service.formats.calls import Call
from llm_uq.service.formats.streams import MALFORMED
from llm_uq.service.metrics import Metrics
from llm_uq.service.record.entries import as_exchange
from llm_uq.service.record.keeper import Keeper
from llm_uq.service.record.lookups import Entry, Lookups
from llm_uq.service.record.promises import Promises
from llm_uq.service.scoring.applications import Applications
from llm_uq.service.scoring.outcome import Outcome, Uncertainty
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
    """The queue scores each finished reply, now or in the background, and keeps the result."""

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
        outcome = await self._score_or_queue(entry, call, reply, job)
        return outcome and self._in_its_circumstances(call, outcome)

    async def _score_or_queue(
        self, entry: Entry, call: Call, reply: Any, job: SamplingJob | None
    ) -> Outcome | None:
        if call.why_unscored:
            plain_reason = call.why_spared or "the request cannot be sampled"
            counted_as = "skipped" if call.why_spared else None
            return Outcome.of_failure(call.why_unscored, plain_reason, counted_as=counted_as)
        try:
            answer, *_ = read_given([call.route.as_chat_reply(reply, call.cap)])
        except (*MALFORMED, RequestError):
            return Outcome.of_failure(_NO_ANSWER)
        answer = replace(answer, reported_model=read_reported_model(reply))
        if job:
            return await job.score(answer)
        if len(self._jobs) >= self.options.max_waiting:
            warn_once(f"Some replies are not scored: {_DROPPED}. /metrics counts them as dropped.")
            return Outcome.of_failure(_DROPPED, counted_as="dropped")
        if self.keeper.database:  # so that every service can tell that it is under way
            pending = as_exchange(
                entry, call, Uncertainty.placeholder(entry.id), Outcome.of_failure("it is being scored")
            )
            await self.keeper.keep(
                entry, replace(pending, pending_until=time.time() + self.options.patience + 10)
            )
        self._jobs[entry] = asyncio.create_task(self._score_later(entry, call, answer))
        return None

    def _in_its_circumstances(self, call: Call, outcome: Outcome) -> Outcome:
        """Say of a reply that was not scored whether the service has a calibration."""
        if outcome.serving:
            return outcome
        reason = self.apps.why_uncalibrated(call.app, outcome.assessment)
        return replace(outcome, circumstances=Circumstances(without_calibration=reason))

    async def _score_later(self, entry: Entry, call: Call, answer: Answer) -> None:
        try:
            await asyncio.sleep(random.uniform(*_DELAY_SECONDS))
            async with self.start_sampling(call) as job:
                with trace_scoring(call, entry) as report:
                    outcome = self._in_its_circumstances(call, await job.score(answer))
                    result = conclude(outcome.assessment, outcome.circumstances)
                    report(await self.settle(entry, call, outcome, result))
        finally:
            del self._jobs[entry]
            self.release(entry)

    async def settle(
        self, entry: Entry, call: Call, outcome: Outcome, result: Result, is_replaced: bool = False
    ) -> Uncertainty:
        """Record an exchange and count it, and only then give what its caller gets."""
        clean = call.without_secrets  # a server's error may quote the request
        result = replace(
            result,
            why=clean(result.why),
            reason=result.reason and clean(result.reason),
            empty={key: clean(why) for key, why in result.empty.items()},
            answered_by=result.answered_by or self.apps.choose(call).name_asked(call.fields.get("model")),
        )
        score = outcome.serving.score if outcome.serving else None
        given = Uncertainty.of(result, id=entry.id, score=score, replaced=is_replaced, usage=outcome.usage)
        if self.keeper.database:
            exchange = as_exchange(entry, call, replace(given, recorded=True), outcome)
            given = replace(given, recorded=await self.keeper.keep(entry, exchange))
        decided = {True: "accepted", False: "declined", None: "scored" if given.scored else "unscored"}
        self.metrics.answers.labels(outcome.counted_as or decided[given.accepted]).inc()
        self._remember(entry, given)
        return given

    def release(self, entry: Entry) -> None:
        """End an exchange. Unless it is scored in the background, it must not stay pending."""
        if not entry.settled.is_set() and entry not in self._jobs:
            self._remember(
                entry, Uncertainty.of_failure("the exchange failed, or the caller hung up", entry.id)
            )

    def _remember(self, entry: Entry, uncertainty: Uncertainty) -> None:
        if not entry.is_in_database:
            self.keeper.disown(entry)
        self.lookups.settle(entry, {} if entry.is_in_database else uncertainty.to_dict())

    async def finish(self, seconds: float) -> None:
        """Finish the scoring that is under way, for so long at most."""
        if jobs := list(self._jobs.values()):
            await asyncio.wait(jobs, timeout=seconds)
            for job in jobs:
                job.cancel()
            await asyncio.gather(*jobs, return_exceptions=True)
