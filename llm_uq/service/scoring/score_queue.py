"""Where a finished reply gets its uncertainty, now or in the background, and where that is kept."""

import asyncio
import random
from typing import Any

from llm_uq.generation.choices import read_given
from llm_uq.generation.protocol import RequestError
from llm_uq.records import Answer
from llm_uq.service.formats.calls import Call
from llm_uq.service.formats.streams import MALFORMED
from llm_uq.service.http.api_errors import ApiError
from llm_uq.service.metrics import Metrics
from llm_uq.service.scoring.lookups import Entry, Lookups
from llm_uq.service.scoring.recorder import Recorder
from llm_uq.service.scoring.sampling_job import SamplingJob, Uncertainty, mark_unscored, start_sampling
from llm_uq.service.scoring.service_models import ServiceModels
from llm_uq.service.serve_flags import ServeFlags
from llm_uq.terminal import log, warn_once

_NO_ANSWER = "the reply has no finished answer in OpenAI's format"
_DROPPED = "too many replies were waiting for their scores (--max-waiting)"
# Replies come in bursts. Work in the background lets those go first, and is spread over the time after.
_DELAY_SECONDS = (0.1, 0.5)


def make_placeholder(entry: Entry) -> Uncertainty:
    reason = f"it is being scored; GET /v1/uncertainty/{entry.id}"
    return mark_unscored(reason) | {"id": entry.id, "pending": True}


class ScoreQueue:
    """It scores each finished reply, now or in the background, and keeps the result for look-ups."""

    def __init__(self, scoring: ServiceModels, options: ServeFlags, recorder: Recorder | None) -> None:
        self.scoring, self.options, self._recorder = scoring, options, recorder
        self.lookups = Lookups()
        self.metrics = Metrics()
        self._jobs: dict[Entry, asyncio.Task[Any]] = {}
        self.metrics.queued.set_function(lambda: len(self._jobs))

    async def uncertainty(
        self, entry: Entry, call: Call, reply: Any, pending: SamplingJob | None, may_replace: bool
    ) -> Uncertainty:
        """Score the reply now, or without a job that is `pending`, queue it and return a placeholder."""
        if call.why_unscored:
            return self._settled(entry, mark_unscored(call.why_unscored))
        try:
            (answer,) = read_given(call.route.as_chat_reply(reply, call.cap)["choices"][:1])
        except (*MALFORMED, RequestError):
            return self._settled(entry, mark_unscored(_NO_ANSWER))
        if pending:
            return await self._scored(entry, pending, answer, may_replace)
        if len(self._jobs) >= self.options.max_waiting:
            warn_once(f"Some replies are not scored: {_DROPPED}. /metrics counts them as dropped.")
            return self._settled(entry, mark_unscored(_DROPPED), "dropped")
        self._jobs[entry] = asyncio.create_task(self._later(entry, call, answer))
        return make_placeholder(entry)

    async def _later(self, entry: Entry, call: Call, answer: Answer) -> None:
        try:
            await asyncio.sleep(random.uniform(*_DELAY_SECONDS))
            async with start_sampling(self.scoring, call) as pending:
                await self._scored(entry, pending, answer, may_replace=False)
        finally:
            del self._jobs[entry]
            self.release(entry)

    async def _scored(
        self, entry: Entry, pending: SamplingJob, answer: Answer, may_replace: bool
    ) -> Uncertainty:
        found, item = await pending.uncertainty(answer)
        if self._recorder and item and found["scored"]:
            try:
                await asyncio.to_thread(self._recorder.add, entry, item, pending.served)
                found["recorded"] = True
            except OSError as error:
                log.error(f"An exchange was not recorded: {error}.")
                self.metrics.unrecorded.inc()
                found["recorded"] = False
        return self._settled(entry, found | {"replaced": may_replace and found["accepted"] is False})

    def _settled(self, entry: Entry, found: Uncertainty, outcome: str | None = None) -> Uncertainty:
        decided = {True: "accepted", False: "declined", None: "scored" if found["scored"] else "unscored"}
        self.metrics.answers.labels(outcome or decided[found["accepted"]]).inc()
        found = found | {"id": entry.id}
        self.lookups.settle(entry, found)
        return found

    def release(self, entry: Entry) -> None:
        """End an exchange. Unless it is scored in the background, it must not stay pending."""
        if not entry.settled.is_set() and entry not in self._jobs:
            self.lookups.settle(
                entry, mark_unscored("the exchange failed, or the caller hung up") | {"id": entry.id}
            )

    async def label(self, name: str, correct: bool) -> str:
        """Record feedback, once its exchange is recorded, and return the id of that."""
        if self._recorder is None:
            raise ApiError(404, "not_recording", "Nothing is recorded. Start the service with --record DIR.")
        await self.lookups.wait_for(name)
        try:
            return await asyncio.to_thread(self._recorder.label, name, correct)
        except OSError as error:
            raise ApiError(507, "not_recorded", f"The label was not recorded: {error}.") from None

    async def close(self) -> None:
        """Finish the scoring that is under way."""
        await asyncio.gather(*self._jobs.values(), return_exceptions=True)
        await self.scoring.close()
