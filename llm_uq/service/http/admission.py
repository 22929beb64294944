"""What every request passes: who may ask, how much, and the end of its work if the caller hangs up."""

import asyncio
import time
import zlib
from contextlib import suppress

from starlette.datastructures import Headers
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from llm_uq.errors import excerpt
from llm_uq.service.formats.routes import PASSED_ON, ROUTES
from llm_uq.service.http.access import Access
from llm_uq.service.http.api_errors import ApiError
from llm_uq.service.metrics import Metrics
from llm_uq.service.serve_flags import ServeFlags
from llm_uq.terminal import log

_WORK = [
    f"/v1{path}" for path in (*(route.path for route in ROUTES), *PASSED_ON, "/score", "/feedback", "/models")
]
_HUNG_UP = 499
# With --background, --max-waiting bounds the scoring, and this the replies. It is the HTTP client's limit.
_MOST_REPLIES = 1000


class AdmissionMiddleware:
    """The middleware that admits and counts each request, and stops its work if the caller hangs up."""

    def __init__(self, app: ASGIApp, access: Access, options: ServeFlags, metrics: Metrics) -> None:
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
            self._access.admit(headers, scope["method"], route)
            is_limited = route in _WORK or scope["method"] == "POST"
            await (self._work if is_limited else self._app)(scope, receive, noting)
        except ApiError as refusal:
            await refusal.response()(scope, receive, noting)
        except Exception as error:  # its message could quote a prompt
            log.error(f"A request failed with {type(error).__name__}.")
            if status == _HUNG_UP:
                await ApiError(500, "failed", "The service failed.").response()(scope, receive, noting)
        finally:
            if route in _WORK:
                self._metrics.requests.labels(route, status).inc()
                self._metrics.seconds.labels(route).observe(time.monotonic() - start)

    async def _work(self, scope: Scope, receive: Receive, send: Send) -> None:
        if self._waiting >= self._most_waiting:
            raise ApiError(429, "too_many_requests", f"{self._waiting} requests are under way. Try again.")
        self._waiting += 1
        try:
            if (body := await receive_body(Headers(scope=scope), receive, self._max_body)) is None:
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


_SECONDS = 60
_GZIP_OR_DEFLATE = zlib.MAX_WBITS | 32


async def receive_body(headers: Headers, receive: Receive, limit: int) -> bytes | None:
    """Return the whole body, or None if the caller hung up."""
    encoding = headers.get("content-encoding", "").strip().lower() or "identity"
    if encoding not in ("identity", "gzip", "x-gzip", "deflate"):
        problem = f"The Content-Encoding '{excerpt(encoding)}' is not read. Use gzip, or none."
        raise ApiError(415, "unsupported_media_type", problem)
    body = bytearray()
    declared = int(headers.get("content-length", 0))
    try:
        async with asyncio.timeout(_SECONDS):
            while max(declared, len(body)) <= limit:
                message = await receive()
                if message["type"] == "http.disconnect":
                    return None
                body += message.get("body", b"")
                if not message.get("more_body") and len(body) <= limit:
                    return (
                        bytes(body) if encoding == "identity" else _decompress(bytes(body), encoding, limit)
                    )
    except TimeoutError:
        raise ApiError(408, "timeout", f"The body did not arrive within {_SECONDS} s.") from None
    raise _too_large(f"has {declared:,} bytes" if declared else "is too large", limit)


def _decompress(packed: bytes, encoding: str, limit: int) -> bytes:
    unpacker = zlib.decompressobj(_GZIP_OR_DEFLATE)
    try:
        body = unpacker.decompress(packed, limit + 1)
    except zlib.error:
        body = b""
    if len(body) > limit:
        raise _too_large("unpacks to too much", limit)
    if not unpacker.eof:
        raise ApiError(400, "invalid_encoding", f"The body is not whole {encoding}, as its header says.")
    return body


def _too_large(problem: str, limit: int) -> ApiError:
    return ApiError(
        413, "too_large", f"The body {problem}; the limit is {limit:,} bytes. --max-body raises it."
    )
