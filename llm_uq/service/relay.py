"""Pass one request to the model, and its reply back with `uncertainty` added."""

import asyncio
from collections.abc import AsyncIterator, Awaitable, Callable
from contextlib import AsyncExitStack, asynccontextmanager, nullcontext
from dataclasses import replace
from typing import Any
from urllib.parse import quote

from starlette.responses import Response
from starlette.types import Receive, Scope, Send

from llm_uq.generation.protocol import RequestError
from llm_uq.guard.conclusion import conclude, conclude_or_send_on
from llm_uq.guard.policy import Stance
from llm_uq.records import Replies
from llm_uq.service.fallback import Fallback, FallbackReply
from llm_uq.service.formats.calls import Call
from llm_uq.service.formats.logprobs import BorrowedLogprobs
from llm_uq.service.formats.streams import event
from llm_uq.service.http.api_errors import ApiError, as_json
from llm_uq.service.http.upstream import Upstream, UpstreamReply
from llm_uq.service.local.own_format import remove_inside
from llm_uq.service.scoring.outcome import Uncertainty
from llm_uq.service.scoring.sampling_job import SamplingJob
from llm_uq.service.scoring.score_queue import ScoreQueue
from llm_uq.service.tracing import trace_scoring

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
        may_decline = (queue.apps.calibrated or queue.options.fail_closed) and not call.why_unscored
        self._decline_text = wanted if may_decline else None
        is_strict = queue.options.fail_closed and not call.why_unscored
        self._stance = Stance(is_strict or self._decline_text is not None, declines_unaccepted=is_strict)
        self._fallback_reply: FallbackReply | None = None
        self._fallback = None if call.why_unscored else fallback
        self._job: SamplingJob | None = None
        self._edits: list[Callable[[Any], None]] = [remove_inside] if self._models.sees_inside else []

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        queue = self._queue
        self._entry = self._queue.lookups.opened()
        may_go_first = self._call.is_from_page and not self._fallback
        waits = not (queue.options.background or may_go_first) or self._decline_text is not None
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
        """Score the reply, decide on it, and record the exchange.

        Give the fallback's reply too, if that takes its place.
        """
        queue, entry, call = self._queue, self._entry, self._call
        if self._fallback is None:
            queue.lookups.name(entry, reply.get("id"))
        with trace_scoring(call, entry) if self._job else nullcontext(lambda _: None) as report:
            outcome = await queue.score(entry, call, reply, self._job)
            if outcome is None:
                return Uncertainty.placeholder(entry.id), None
            deciding = outcome.assessment, outcome.circumstances, self._stance
            if self._fallback:
                result = await conclude_or_send_on(*deciding, self._fallback.state, self._ask_fallback)
            else:
                result = conclude(*deciding)
            other = None if result.first_answer is None else self._fallback_reply
            queue.lookups.name(entry, (other.content if other else reply).get("id"))
            outcome = replace(outcome, fallback_answer=other.answer if other else None)
            is_replaced = self._decline_text is not None and result.accepted is False
            report(given := await queue.settle(entry, call, outcome, result, is_replaced))
        return given, other

    async def _ask_fallback(self) -> Replies:
        assert self._fallback is not None
        counts = self._queue.metrics.fallbacks
        try:
            self._fallback_reply = await self._fallback.ask(self._call)
        except RequestError as error:
            counts.labels("failed").inc()
            return Replies(failure=str(error))
        answer = self._fallback_reply.answer
        counts.labels("answered" if answer.text or answer.withheld else "failed").inc()
        return Replies([answer])

    async def _whole(self, reply: UpstreamReply) -> Response:
        content = await reply.content()
        if not (reply.is_fine and isinstance(content, dict)):
            return reply.as_error(content)
        given, other = await self._decide(content)
        self._edit(content)
        content = other.content if other else content
        if given.replaced:
            content = self._call.route.with_text(content, self._decline_text or "", self._call.has_schema)
        return as_json(content | {"uncertainty": given.to_dict()}, headers=reply.headers | _headers(given))

    async def _stream(self, reply: UpstreamReply, send: Send) -> None:
        async def write(data: bytes, is_last: bool = False) -> None:
            await send({"type": "http.response.body", "body": data, "more_body": not is_last})

        async def keep_alive() -> None:
            while True:
                await asyncio.sleep(_QUIET_SECONDS)
                await write(b": waiting\n\n")

        headers = reply.headers | {"content-type": "text/event-stream", "cache-control": "no-cache"}
        listed = [
            (k.lower().encode(), v.encode()) for k, v in (headers | {"X-LLM-UQ-Id": self._entry.id}).items()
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
        given, other = await self._decide(transcript.reply)
        if other and other.transcript:
            transcript, held = other.transcript, [other.events]
        if given.replaced:
            return transcript.replaced(self._decline_text or "", self._call.has_schema, given.to_dict())
        return b"".join([*held, transcript.ending(given.to_dict())])


def _headers(given: Uncertainty) -> dict[str, str]:
    """Return the headers that carry the main figures. A value that is null has no header."""
    values = {"Id": given.id, "Verdict": given.verdict, "Score": given.main_value, "Risk": given.risk}
    values |= {"Accepted": given.accepted, "Covered": given.covered}
    headers = {f"X-LLM-UQ-{name}": str(value).lower() for name, value in values.items() if value is not None}
    if given.answered_by:
        headers["X-LLM-UQ-Answered-By"] = quote(given.answered_by[:200], safe="/:@+()")
    return headers
