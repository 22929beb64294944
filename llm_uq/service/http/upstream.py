"""The model's server, to which a caller's request goes as it is: with our key, and not with theirs."""

import asyncio
import json
from collections.abc import AsyncIterator, Mapping
from contextlib import asynccontextmanager, suppress
from itertools import cycle
from typing import Any
from urllib.parse import urlsplit

import httpx2
from starlette.responses import Response

from llm_uq.errors import excerpt
from llm_uq.generation.http.endpoint import http_client, key_headers, timeouts
from llm_uq.generation.http.failures import describe_error
from llm_uq.generation.keys import HOW_TO_NAME_A_KEY
from llm_uq.generation.model import Model
from llm_uq.service.http.api_errors import ApiError, as_json

_PASSED_HEADERS = ("retry-after", "x-request-id", "x-ratelimit-", "openai-processing-ms")
_SHORTEST_SECRET = 8  # a shorter key, such as vLLM's "EMPTY", may be a word of an answer


class Upstream:
    """Upstream sends requests to one model's server.

    A whole reply may take `seconds`. A stream may take as long to begin, and between two of its events.
    """

    def __init__(self, model: Model, key: str, seconds: float | None) -> None:
        self._key, self._seconds = key, seconds
        self.has_key = bool(key)
        self._timeout = timeouts(seconds or model.timeout)
        self._clients = [(url, http_client(url)) for url in model.base_url]
        self._turns = cycle(self._clients)

    @asynccontextmanager
    async def reply(
        self, route: str, body: bytes | None = None, trace: Mapping[str, str] | None = None
    ) -> AsyncIterator["UpstreamReply"]:
        deadline = self._seconds and asyncio.get_running_loop().time() + self._seconds
        url, client = next(self._turns)
        parts = urlsplit(url)
        address = parts._replace(path=parts.path.rstrip("/") + route).geturl()
        headers = {"Content-Type": "application/json", **key_headers(url, self._key), **(trace or {})}
        method = "GET" if body is None else "POST"
        request = client.build_request(method, address, content=body, headers=headers, timeout=self._timeout)
        try:
            async with asyncio.timeout_at(deadline):
                response = await client.send(request, stream=True, follow_redirects=False)
        except Exception as error:  # the HTTP library is openai's choice, and so are its errors
            raise _broken(error) from None
        try:
            yield UpstreamReply(response, self, deadline)
        finally:
            await response.aclose()

    def without_key(self, data: bytes, is_error: bool = False) -> bytes:
        is_secret = len(self._key) >= (1 if is_error else _SHORTEST_SECRET)
        return data.replace(self._key.encode(), b"[key]") if is_secret else data

    async def close(self) -> None:
        for _, client in self._clients:
            await client.aclose()


class UpstreamReply:
    def __init__(self, response: Any, upstream: Upstream, deadline: float | None) -> None:
        self._response, self._upstream, self._deadline = response, upstream, deadline
        self.status = response.status_code
        self.is_fine = response.status_code == 200
        self.is_stream = "text/event-stream" in response.headers.get("content-type", "")
        self.headers = {
            name: upstream.without_key(value.encode()).decode()
            for name, value in response.headers.items()
            if name.startswith(_PASSED_HEADERS) and value.isascii()
        }

    async def _parts(self) -> AsyncIterator[bytes]:
        try:
            async for part in self._response.aiter_bytes():
                yield part
        except Exception as error:
            raise _broken(error) from None

    async def events(self) -> AsyncIterator[bytes]:
        """Yield each event of a stream as it comes, ready to be sent on."""

        async def with_ending() -> AsyncIterator[bytes]:
            async for part in self._parts():
                yield part
            yield b"\n\n"  # some servers leave their last event open

        headers = {"content-type": "text/event-stream"}
        stream = httpx2.Response(200, headers=headers, content=with_ending(), request=self._response.request)
        async for received in httpx2.EventSource(stream, max_event_size=None):
            lines = [f"data: {line}" for line in received.data.split("\n")]
            if received.event != "message":
                lines.insert(0, f"event: {received.event}")
            yield self._upstream.without_key("\n".join([*lines, "\n"]).encode())

    async def body(self) -> bytes:
        try:
            async with asyncio.timeout_at(self._deadline):
                whole = b"".join([part async for part in self._parts()])
        except TimeoutError as error:
            raise _broken(error) from None
        return self._upstream.without_key(whole, not self.is_fine)

    async def content(self) -> Any:
        """Return the body as JSON, or else as text."""
        body = await self.body()
        with suppress(ValueError, RecursionError):
            return json.loads(body)
        return body.decode(errors="replace")

    def as_error(self, content: Any) -> Response:
        """Return the server's error as it is, if it has OpenAI's shape, and otherwise put into that."""
        status = self.status if self.status >= 400 else 502
        if status == 401 and not self._upstream.has_key:
            said = f"The model's server wants a key, and the service sends it none. {HOW_TO_NAME_A_KEY}."
            content = ApiError(status, "upstream_error", said).body
        elif not (isinstance(content, dict) and isinstance(content.get("error"), dict)):
            said = f"The model's server answered {self.status}: {excerpt(describe_error(content), 500)}"
            content = ApiError(status, "upstream_error", said).body
        return as_json(content, status, self.headers)


def _broken(error: Exception) -> ApiError:
    cause = type(error).__name__
    if "Timeout" in cause:
        return ApiError(
            504, "upstream_unavailable", "The model did not answer in time (--timeout). Try again."
        )
    message = f"The model's server cannot be reached, or broke off ({cause}). Try again."
    return ApiError(502, "upstream_unavailable", message)
