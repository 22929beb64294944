"""What every request passes: who may ask, how much, and the end of its work if the caller hangs up."""

import asyncio
import time
from contextlib import suppress

from starlette.datastructures import Headers
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from llm_uq.service.access import Access
from llm_uq.service.bodies import received
from llm_uq.service.metrics import Metrics
from llm_uq.service.options import Options
from llm_uq.service.refusals import RefusalError
from llm_uq.service.routes import PASSED_ON, ROUTES
from llm_uq.terminal import log

_WORK = [
    f"/v1{path}" for path in (*(route.path for route in ROUTES), *PASSED_ON, "/score", "/feedback", "/models")
]
_HUNG_UP = 499
# With --background, --max-waiting bounds the scoring, and this the replies. It is the HTTP client's limit.
_MOST_REPLIES = 1000


class Gate:
    """It admits or refuses each request, counts it, and stops its work if the caller hangs up."""

    def __init__(self, app: ASGIApp, access: Access, options: Options, metrics: Metrics) -> None:
        self._app = app
        self._access = access
        self._max_body = options.max_body
        self._metrics = metrics
        self._waiting = 0
        self._most_waiting = max(options.max_waiting, _MOST_REPLIES * options.background)
        metrics.under_way.set_function(lambda: self._waiting)

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] != "http":
            return await self._app(scope, receive, send)
        route = scope["path"]
        headers = Headers(scope=scope)
        status = _HUNG_UP
        start = time.monotonic()

        async def noting(message: Message) -> None:
            nonlocal status
            if message["type"] == "http.response.start":
                status = message["status"]
            await send(message)

        try:
            self._access.admit(headers, scope["method"], route.startswith("/v1"))
            await (self._work if route in _WORK else self._app)(scope, receive, noting)
        except RefusalError as refusal:
            await refusal.response()(scope, receive, noting)
        except Exception as error:  # its message could quote a prompt
            log.error(f"A request failed with {type(error).__name__}.")
            if status == _HUNG_UP:
                await RefusalError(500, "failed", "The service failed.").response()(scope, receive, noting)
        finally:
            if route in _WORK:
                self._metrics.requests.labels(route, status).inc()
                self._metrics.seconds.labels(route).observe(time.monotonic() - start)

    async def _work(self, scope: Scope, receive: Receive, send: Send) -> None:
        if self._waiting >= self._most_waiting:
            raise RefusalError(
                429, "too_many_requests", f"{self._waiting} requests are under way. Try again."
            )
        self._waiting += 1
        try:
            if (body := await received(Headers(scope=scope), receive, self._max_body)) is None:
                return
            inbox: asyncio.Queue[Message] = asyncio.Queue()
            inbox.put_nowait({"type": "http.request", "body": body})
            work, hang_up = (
                asyncio.ensure_future(self._app(scope, inbox.get, send)),
                asyncio.ensure_future(receive()),
            )
            try:
                await asyncio.wait([work, hang_up], return_when=asyncio.FIRST_COMPLETED)
            finally:
                hang_up.cancel()
                work.cancel()
                with suppress(asyncio.CancelledError):
                    await work
        finally:
            self._waiting -= 1
