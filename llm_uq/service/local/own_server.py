"""A model of the transformers backend behind a loopback address, so that the service can treat it as any."""

import secrets
import socket
import threading
import time
from collections.abc import AsyncIterator, Mapping
from contextlib import asynccontextmanager
from functools import partial
from typing import Any

import uvicorn
from fastapi import FastAPI, Request
from starlette.responses import Response

from llm_uq.errors import UsageError, excerpt
from llm_uq.generation.backends import TRANSFORMERS_BATCH, load_transformers
from llm_uq.generation.batching import BatchingBackend
from llm_uq.generation.choices import EngineReply
from llm_uq.generation.model import Model
from llm_uq.generation.protocol import RequestError
from llm_uq.service.formats.routes import CHAT, COMPLETIONS
from llm_uq.service.formats.streams import DONE, event
from llm_uq.service.http.api_errors import ApiError, as_json, parse_body
from llm_uq.service.local.own_format import LocalRequest, as_choices, read_request
from llm_uq.service.tracing import NO_FRAMEWORK_TELEMETRY
from llm_uq.workers import LocalWorker


class OwnServer:
    """OwnServer serves a model of this process on loopback.

    The model is loaded at once. Only the holder of `key` can reach it.
    """

    def __init__(self, model: Model) -> None:
        self._title = model.title
        self.key = secrets.token_urlsafe()
        self._worker = LocalWorker(partial(load_transformers, model))
        self._worker.submit(_write, []).result()
        listener = socket.create_server(("127.0.0.1", 0), backlog=2048)
        listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        self.url = f"http://127.0.0.1:{listener.getsockname()[1]}/v1"
        app = FastAPI(lifespan=self._batching, openapi_url=None, telemetry=NO_FRAMEWORK_TELEMETRY)
        app.post("/v1/{path:path}")(self._answer)
        self._server = uvicorn.Server(uvicorn.Config(app, log_level="warning", access_log=False, ws="none"))
        self._thread = threading.Thread(target=self._server.run, args=([listener],), daemon=True)
        self._thread.start()

    @asynccontextmanager
    async def _batching(self, _: FastAPI) -> AsyncIterator[None]:
        self._backend = BatchingBackend[EngineReply](self._worker, _write, TRANSFORMERS_BATCH)
        yield
        await self._backend.close()

    async def _answer(self, path: str, request: Request) -> Response:
        try:
            given = request.headers.get("authorization", "").encode()
            if not secrets.compare_digest(given, f"Bearer {self.key}".encode()):
                raise ApiError(401, "invalid_api_key", "This address is the service's own.")
            if f"/{path}" not in (CHAT.path, COMPLETIONS.path):
                said = f"The transformers backend has no route /{excerpt(path)}. Use /chat/completions."
                raise ApiError(400, "unknown_route", said)
            asked = read_request(parse_body(await request.body()), is_chat=f"/{path}" == CHAT.path)
            return self._reply(asked, await self._backend.complete(asked.request))
        except ApiError as error:
            return error.response()
        except (RequestError, UsageError) as error:
            return ApiError(400, "invalid_value", str(error)).response()

    def _reply(self, asked: LocalRequest, written: EngineReply) -> Response:
        """Answer one request. A stream has the whole answer in its one chunk."""
        kind = f"chat.completion{'.chunk' * asked.is_stream}" if asked.is_chat else "text_completion"
        counts: Mapping[str, int] = {
            "prompt_tokens": written.prompt_tokens,
            "completion_tokens": written.completion_tokens,
            "total_tokens": written.prompt_tokens + written.completion_tokens,
        }
        reply = {"id": f"cmpl-{secrets.token_hex(12)}", "object": kind, "created": int(time.time())}
        reply |= {"model": self._title, "choices": as_choices(asked, written), "usage": counts}
        return (
            Response(event(reply) + DONE, media_type="text/event-stream")
            if asked.is_stream
            else as_json(reply)
        )

    def stop(self) -> None:
        self._server.should_exit = True
        self._thread.join()


def _write(engine: Any, requests: Any) -> Any:
    return engine.write(requests)
