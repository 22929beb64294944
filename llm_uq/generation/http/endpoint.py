"""One server's address: a single HTTP exchange, and what has been learnt about the server."""

import ssl
from contextlib import suppress
from functools import lru_cache
from typing import Any
from urllib.parse import parse_qsl, urlsplit

import openai

from llm_uq.errors import UsageError, excerpt
from llm_uq.generation.http.capabilities import ServerCapabilities, request_shape
from llm_uq.generation.http.dialect import Body
from llm_uq.generation.http.failures import ServerFailure, describe_error, error_in_body, retry_after
from llm_uq.generation.keys import is_openai
from llm_uq.generation.protocol import Request

LOOPBACK = ("localhost", "127.0.0.1", "::1")
_CONNECT_SECONDS = 20
_SHAPES = 256
_PLAIN_HEADERS = {"host", "accept", "accept-encoding", "connection", "user-agent"}
_PLAIN_HEADERS |= {"content-type", "content-length", "transfer-encoding", "cookie"}


def key_headers(url: str, key: str) -> dict[str, str]:
    """Return the headers that carry a key. Azure, whose address has an api-version, has one of its own."""
    if not key:
        return {}
    parts = urlsplit(url)
    headers = {"Authorization": f"Bearer {key}"}
    if parts.query or (parts.hostname or "").endswith(".azure.com"):
        headers["api-key"] = key
    return headers


def timeouts(seconds: float) -> openai.Timeout:
    return openai.Timeout(seconds, connect=min(seconds, _CONNECT_SECONDS))


def connect(url: str, key: str, timeout: float) -> openai.AsyncOpenAI:
    """Make a client that sends this key to this address, and no other secret anywhere."""
    parts = urlsplit(url)
    credentials = key_headers(url, key)

    async def set_credentials(request: Any) -> None:
        # The client adds headers from OPENAI_ variables, and would keep most of them after a redirect.
        is_redirected = request.url.netloc != client.base_url.netloc
        if is_redirected or not is_openai(url):
            for name in set(request.headers) - _PLAIN_HEADERS:
                del request.headers[name]
        if not is_redirected:
            request.headers.update(credentials)

    transport = http_client(url)
    transport.event_hooks["request"].append(set_credentials)
    client = openai.AsyncOpenAI(
        base_url=parts._replace(query="").geturl(),
        api_key=key or "none",
        default_query=dict(parse_qsl(parts.query)),
        max_retries=0,
        timeout=timeouts(timeout),
        http_client=transport,
    )
    return client


def http_client(url: str) -> Any:
    """Return the HTTP library's own client, whichever library this version of openai is built on."""
    is_local = urlsplit(url).hostname in LOOPBACK  # a proxy from the environment cannot reach it
    # Loading the certificates takes longer than a whole request to a server on this machine.
    verify = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT) if is_local and url.startswith("http:") else True
    try:
        return openai.DefaultAsyncHttpxClient(trust_env=not is_local, verify=verify)
    except (ImportError, ValueError) as error:
        raise UsageError(
            f"Cannot use the proxy that the environment names ({excerpt(error, 100)}). For SOCKS, run: pip "
            f"install socksio. Or unset ALL_PROXY and HTTPS_PROXY."
        ) from None


class Endpoint:
    def __init__(self, url: str, key: str, timeout: float) -> None:
        self.url, self._key = url, key
        self._capabilities = lru_cache(maxsize=_SHAPES)(lambda _: ServerCapabilities())
        self.in_flight = 0
        self.has_answered = False  # even if with an error
        self.has_served = False
        self.unreachable = False
        self.rests_until = 0.0
        self._client = connect(url, key, timeout)

    def capabilities(self, request: Request) -> ServerCapabilities:
        return self._capabilities(request_shape(request))

    async def post(self, body: Body, route: str | None) -> Any | ServerFailure:
        """Send the body, and return the reply as plain JSON. The client's own models are slow to build."""
        self.in_flight += 1
        try:
            route = route or ("chat/completions" if "messages" in body else "completions")
            reply = await self._client.post(f"/{route}", cast_to=object, body=body)
            hidden = error_in_body(reply)
            return reply if hidden is None else ServerFailure(self.without_key(hidden.message), hidden.status)
        except openai.APIStatusError as error:
            message = self.without_key(describe_error(error.body or error.message))
            return ServerFailure(message, error.status_code, retry_after=retry_after(error.response.headers))
        except openai.APIConnectionError as error:
            cause = type(error.__cause__).__name__
            message = self.without_key(f"{error.__cause__ or ''}") or cause
            return ServerFailure(
                message, unreachable=cause in ("ConnectError", "ConnectTimeout", "ProxyError")
            )
        except ValueError:
            return ServerFailure("the reply is not JSON")
        finally:
            self.in_flight -= 1

    async def served_models(self) -> list[str]:
        with suppress(openai.OpenAIError, KeyError, TypeError, ValueError):
            listing: Any = await self._client.get("/models", cast_to=object, options={"timeout": 5})
            return [str(entry["id"]) for entry in listing["data"]]
        return []

    def without_key(self, text: str) -> str:
        """Hide the key in a text. Servers quote a wrong key back in their errors."""
        return text.replace(self._key, "[key]") if self._key else text

    async def close(self) -> None:
        await self._client.close()
