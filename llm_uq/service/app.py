"""The service's routes."""

import asyncio
from collections.abc import AsyncIterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import asynccontextmanager, suppress
from importlib.resources import files
from typing import Any

from fastapi import FastAPI, Request
from prometheus_client import CONTENT_TYPE_LATEST, generate_latest
from starlette.exceptions import HTTPException
from starlette.middleware.cors import CORSMiddleware
from starlette.responses import HTMLResponse, Response

from llm_uq import __version__
from llm_uq.background import THREADS
from llm_uq.errors import UsageError
from llm_uq.generation.protocol import RequestError
from llm_uq.service import schemas
from llm_uq.service.access import Access
from llm_uq.service.calls import Call
from llm_uq.service.desk import Desk, waiting
from llm_uq.service.gate import Gate
from llm_uq.service.refusals import MAX_RECORDS, RefusalError, as_json, invalid, parsed
from llm_uq.service.relay import Relay
from llm_uq.service.routes import PASSED_ON, ROUTES, Route
from llm_uq.service.upstream import Upstream

_POLICY = (
    "default-src 'none'; connect-src 'self'; img-src data:; style-src 'unsafe-inline'; "
    "script-src 'unsafe-inline'; frame-ancestors 'none'"
)


def create_app(desk: Desk, upstream: Upstream, access: Access) -> FastAPI:
    scoring = desk.scoring

    @asynccontextmanager
    async def lifespan(_: FastAPI) -> AsyncIterator[None]:
        asyncio.get_running_loop().set_default_executor(ThreadPoolExecutor(THREADS))
        yield
        await upstream.close()
        await desk.close()

    # FastAPI's own pages of documentation load scripts from the network.
    app = FastAPI(title="llm-uq", version=__version__, lifespan=lifespan, docs_url=None, redoc_url=None)
    page = (files(__package__) / "page.html").read_text(encoding="utf-8")
    app.add_middleware(Gate, access=access, options=desk.options, metrics=desk.metrics)
    if access.origins:  # added last, it comes first: a browser's preflight never has the token
        app.add_middleware(
            CORSMiddleware,
            allow_origins=sorted(access.origins),
            allow_methods=["GET", "POST"],
            allow_headers=["*"],
            expose_headers=["*"],
        )

    @app.exception_handler(HTTPException)
    async def unknown(request: Request, error: HTTPException) -> Response:
        message = f"{error.detail}. The routes are listed at /openapi.json."
        return RefusalError(error.status_code, "unknown_route", message).response()

    def add_scored(route: Route) -> None:
        @app.post(f"/v1{route.path}", openapi_extra=schemas.scored(route))
        async def scored(request: Request) -> Response:
            """Pass the request to the model, and return its reply with `uncertainty` added."""
            return Relay(Call.read(route, await request.body()), upstream, desk)

    def add_unscored(path: str) -> None:
        @app.post(f"/v1{path}")
        async def passed_on(request: Request) -> Response:
            """Pass the request to the model's server, and return its reply."""
            async with upstream.reply(path, await request.body()) as reply:
                if not reply.is_fine:
                    return reply.as_error(await reply.content())
                return Response(await reply.body(), headers=reply.headers, media_type="application/json")

    for route in ROUTES:
        add_scored(route)
    for path in PASSED_ON:
        add_unscored(path)

    @app.post("/v1/score", openapi_extra=schemas.SCORE)
    async def score(request: Request) -> Response:
        """Score one record of the answers format, or a list of them."""
        given = parsed(await request.body())
        records = given if isinstance(given, list) else [given]
        if len(records) > MAX_RECORDS:
            raise invalid(f"Send at most {MAX_RECORDS} records at once.")
        try:
            results = await scoring.records(records)
        except UsageError as error:
            raise invalid(scoring.without_key(str(error))) from None
        except RequestError as error:
            raise RefusalError(502, "upstream_error", scoring.without_key(str(error))) from None
        return as_json(results if isinstance(given, list) else results[0])

    @app.get("/v1/uncertainty/{id:path}", responses=schemas.LOOKUP)
    async def lookup(id: str) -> Response:
        """Return the `uncertainty` of a recent reply, by the reply's own id or that of X-LLM-UQ-Id."""
        if (entry := desk.lookups.get(id)) is None:
            raise RefusalError(404, "unknown_id", "No recent reply has this id. Older ones are forgotten.")
        if not entry.settled.is_set():
            return as_json(waiting(entry), 202, {"Retry-After": "1"})
        return Response(entry.body, media_type="application/json")

    @app.post("/v1/feedback", openapi_extra=schemas.FEEDBACK)
    async def feedback(request: Request) -> Response:
        """Label a recorded exchange."""
        match parsed(await request.body()):
            case {"id": str(name), "correct": bool(correct)}:
                return as_json({"id": await desk.label(name, correct), "correct": correct})
        raise invalid('Send {"id": "...", "correct": true}, or false, with the id of a reply.')

    @app.get("/v1/models")
    async def models() -> Response:
        """Return the service's model, and after it any others that its server lists."""
        listed: dict[Any, Any] = {
            scoring.name: {"id": scoring.name, "object": "model", "created": 0, "owned_by": ""}
        }
        with suppress(RefusalError, KeyError, TypeError, TimeoutError):
            async with asyncio.timeout(5), upstream.reply("/models") as reply:
                listed |= {each["id"]: each for each in (await reply.content())["data"] if scoring.is_remote}
        return as_json({"object": "list", "data": list(listed.values())})

    @app.get("/health")
    async def health() -> dict[str, str]:
        """Say whether the service itself is up. It does not call the model."""
        return {"status": "ok"}

    @app.get("/metrics")
    async def counts() -> Response:
        """Return counts and times, for Prometheus."""
        return Response(generate_latest(desk.metrics.registry), media_type=CONTENT_TYPE_LATEST)

    @app.get("/", include_in_schema=False)
    async def home() -> Response:
        return HTMLResponse(page, headers={"Content-Security-Policy": _POLICY})

    return app
