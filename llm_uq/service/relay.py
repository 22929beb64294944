"""Pass one request to the model, and its reply back with `uncertainty` added."""

import asyncio
from collections.abc import AsyncIterator, Awaitable, Callable
from contextlib import AsyncExitStack, asynccontextmanager
from dataclasses import replace
from typing import Any
from urllib.parse import quote

from starlette.responses import Response
from starlette.types import Receive, Scope, Send

from llm_uq.generation.protocol import RequestError
from llm_uq.live.fallback import IN_DOUBT, describe_answer, describe_failure
from llm_uq.service.fallback import Fallback, FallbackReply
from llm_uq.service.formats.calls import Call
from llm_uq.service.formats.logprobs import BorrowedLogprobs
from llm_uq.service.formats.streams import event
from llm_uq.service.http.api_errors import ApiError, as_json
from llm_uq.service.http.upstream import Upstream, UpstreamReply
from llm_uq.service.local.own_format import remove_inside
from llm_uq.service.scoring.outcome import Outcome, Uncertainty, make_placeholder
from llm_uq.service.scoring.sampling_job import SamplingJob
from llm_uq.service.scoring.score_queue import ScoreQueue

_MAY_BLAME_LOGPROBS = (400, 403, 404, 422, 500, 501)
_QUIET_SECONDS = 3


class Relay(Response):
    """A relay passes one request to the model, and its reply back with the scores.

    The whole exchange is one response, so that cancelling it lets go of the model and the samples.
    """

    def __init__(self, call: Call, upstream: Upstream, queue: ScoreQueue, fallback: Fallback | None) -> None:
        super().__init__()
        self._call, self._upstream, self._queue = call, upstream, queue
        wanted = queue.options.decline_text if call.decline_text is None else call.decline_text
        self._models = queue.apps.choose(call)
        may_decline = (self._models.guard or queue.options.fail_closed) and not call.why_unscored
        self._decline_text = wanted if may_decline else None
        self._fallback = None if call.why_unscored else fallback
        self._job: SamplingJob | None = None
        self._edits: list[Callable[[Any], None]] = [remove_inside] if self._models.sees_inside else []

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        queue = self._queue
        self._entry = self._queue.lookups.opened()
        waits = not queue.options.background or self._decline_text is not None
        async with AsyncExitStack() as stack:
            stack.callback(queue.release, self._entry)
            if waits and not self._call.why_unscored:
                self._job = await stack.enter_async_context(queue.start_sampling(self._call))
            reply = await stack.enter_async_context(self._reply())
            if reply.is_fine and reply.is_stream:
                return await self._stream(reply, send)
            response = await self._whole(reply)
        await response(scope, receive, send)

    @asynccontextmanager
    async def _reply(self) -> AsyncIterator[UpstreamReply]:
        """Send the request to the model, and give its reply.

        The request goes as it is, but for log-probs that the calibration reads and the model gives.
        """
        call = self._call
        if borrowed := BorrowedLogprobs.if_lacking(call, self._models.scorer(call.kind, False).guard):
            async with self._upstream.reply(call.route.path, borrowed.body, call.trace) as reply:
                if reply.status not in _MAY_BLAME_LOGPROBS:
                    self._edits.append(borrowed.remove_from)
                    yield reply
                    return
        async with self._upstream.reply(call.route.path, call.body, call.trace) as reply:
            yield reply

    def _edit(self, reply: Any) -> None:
        """Take from a reply, or a chunk of one, what only the scores were to see."""
        for edit in self._edits:
            edit(reply)

    async def _decide(self, reply: dict[str, Any]) -> tuple[Uncertainty, FallbackReply | None]:
        """Score the reply, and record the exchange.

        Give the fallback's reply too, if that takes its place.
        """
        queue, entry, other = self._queue, self._entry, None
        if self._fallback is None:
            queue.lookups.name(entry, reply.get("id"))
        outcome = await queue.score(entry, self._call, reply, self._job)
        if outcome is None:
            return make_placeholder(entry.id), None
        outcome = outcome.but(answered_by=self._models.name_asked(self._call.fields.get("model")))
        if self._fallback and outcome.found["verdict"] in IN_DOUBT:
            outcome, other = await self._send_on(outcome, self._fallback)
        queue.lookups.name(entry, (other.content if other else reply).get("id"))
        is_replaced = self._decline_text is not None and outcome.found["accepted"] is False
        return await queue.settle(entry, self._call, outcome.but(replaced=is_replaced)), other

    async def _send_on(self, outcome: Outcome, fallback: Fallback) -> tuple[Outcome, FallbackReply | None]:
        found, counts = outcome.found, self._queue.metrics.fallbacks
        try:
            other = await fallback.ask(self._call)
        except RequestError as error:
            counts.labels("failed").inc()
            cause = self._call.without_secrets(str(error))
            return outcome.but(**describe_failure(found["verdict"], found["why"], cause)), None
        counts.labels("answered").inc()
        is_promised = bool(found.get("covered") and outcome.guard and outcome.guard.promises_all)
        changes = describe_answer(
            other.answer, fallback.title, found.get("answer"), found["why"], is_promised
        )
        if found.get("covered") and not is_promised:
            changes |= {
                "covered": False,
                "not_covered_because": ["The promise is not about the fallback's answers."],
            }
        return replace(outcome.but(**changes), fallback_answer=other.answer), other

    async def _whole(self, reply: UpstreamReply) -> Response:
        content = await reply.content()
        if not (reply.is_fine and isinstance(content, dict)):
            return reply.as_error(content)
        found, other = await self._decide(content)
        self._edit(content)
        content = other.content if other else content
        if found["replaced"]:
            content = self._call.route.with_text(content, self._decline_text or "", self._call.has_schema)
        return as_json(content | {"uncertainty": found}, headers=reply.headers | _headers(found))

    async def _stream(self, reply: UpstreamReply, send: Send) -> None:
        async def write(data: bytes, is_last: bool = False) -> None:
            await send({"type": "http.response.body", "body": data, "more_body": not is_last})

        async def keep_alive() -> None:
            while True:
                await asyncio.sleep(_QUIET_SECONDS)
                await write(b": waiting\n\n")

        headers = reply.headers | {"content-type": "text/event-stream", "cache-control": "no-cache"}
        listed = [
            (k.lower().encode(), v.encode()) for k, v in (headers | _headers({"id": self._entry.id})).items()
        ]
        await send({"type": "http.response.start", "status": 200, "headers": listed})
        ticker = asyncio.create_task(keep_alive())  # a proxy in front gives up on a silent stream
        try:
            ending = await self._relayed(reply, write)
        except ApiError as error:
            ending = event(error.body)
        finally:
            ticker.cancel()
        await write(ending, is_last=True)

    async def _relayed(self, reply: UpstreamReply, write: Callable[[bytes], Awaitable[None]]) -> bytes:
        """Write events as they come, and return the last. If the answer may be replaced, all wait."""
        transcript = self._call.route.transcript(self._edit if self._edits else None)
        held = list[bytes]()
        async for received in reply.events():
            passed = transcript.add(received)
            if self._decline_text is None and self._fallback is None:
                self._queue.lookups.name(self._entry, transcript.reply_id)
                await write(passed)
            else:
                held.append(passed)
        found, other = await self._decide(transcript.reply)
        if other and other.transcript:
            return other.events + other.transcript.ending(found)
        if found["replaced"]:
            return transcript.replaced(self._decline_text or "", self._call.has_schema, found)
        return b"".join([*held, transcript.ending(found)])


def _headers(found: Uncertainty) -> dict[str, str]:
    """Return the headers that carry the main figures. A value that is null has no header."""
    score = found.get("scores", {}).get(found.get("score"))
    values = {"Id": found["id"], "Verdict": found.get("verdict"), "Score": score}
    values |= {"Risk": found.get("risk"), "Accepted": found.get("accepted"), "Covered": found.get("covered")}
    headers = {f"X-LLM-UQ-{name}": str(value).lower() for name, value in values.items() if value is not None}
    if model := found.get("answered_by"):
        headers["X-LLM-UQ-Answered-By"] = quote(model[:200], safe="/:@+()")
    return headers
