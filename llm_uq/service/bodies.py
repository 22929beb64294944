"""Receive a request's body, within the limit both as it comes and as it unpacks."""

import asyncio
import zlib

from starlette.datastructures import Headers
from starlette.types import Receive

from llm_uq.errors import excerpt
from llm_uq.service.refusals import RefusalError

_SECONDS = 60
_GZIP_OR_DEFLATE = zlib.MAX_WBITS | 32


async def received(headers: Headers, receive: Receive, limit: int) -> bytes | None:
    """Return the whole body, or None if the caller hung up."""
    encoding = headers.get("content-encoding", "").strip().lower() or "identity"
    if encoding not in ("identity", "gzip", "x-gzip", "deflate"):
        problem = f"The Content-Encoding '{excerpt(encoding)}' is not read. Use gzip, or none."
        raise RefusalError(415, "unsupported_media_type", problem)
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
                    return bytes(body) if encoding == "identity" else _unpacked(bytes(body), encoding, limit)
    except TimeoutError:
        raise RefusalError(408, "timeout", f"The body did not arrive within {_SECONDS} s.") from None
    raise _too_large(f"has {declared:,} bytes" if declared else "is too large", limit)


def _unpacked(packed: bytes, encoding: str, limit: int) -> bytes:
    unpacker = zlib.decompressobj(_GZIP_OR_DEFLATE)
    try:
        body = unpacker.decompress(packed, limit + 1)
    except zlib.error:
        body = b""
    if len(body) > limit:
        raise _too_large("unpacks to too much", limit)
    if not unpacker.eof:
        raise RefusalError(400, "invalid_encoding", f"The body is not whole {encoding}, as its header says.")
    return body


def _too_large(problem: str, limit: int) -> RefusalError:
    return RefusalError(
        413, "too_large", f"The body {problem}; the limit is {limit:,} bytes. --max-body raises it."
    )
