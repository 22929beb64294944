"""The service's routes."""

import asyncio
from collections.abc import AsyncIterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import asynccontextmanager, suppress
from typing import Any

from fastapi import FastAPI, Request
from prometheus_client import CONTENT_TYPE_LATEST, generate_latest
from starlette.exceptions import HTTPException
from starlette.middleware.cors import CORSMiddleware
from starlette.responses import Response

from llm_uq import __version__
from llm_uq.background import THREADS
from llm_uq.errors import UsageError
from llm_uq.generation.protocol import RequestError
from llm_uq.generation.sampler import USAGE, Usage
from llm_uq.service.fallback import Fallback
from llm_uq.service.formats import openapi
from llm_uq.service.formats.calls import Call
from llm_uq.service.formats.routes import PASSED_ON, ROUTES, Route
from llm_uq.service.http.access import Access
from llm_uq.service.http.admission import AdmissionMiddleware
from llm_uq.service.http.api_errors import MAX_RECORDS, ApiError, as_json, invalid_value_error, parse_body
from llm_uq.service.http.upstream import Upstream
from llm_uq.service.pages.routes import page_routes
from llm_uq.service.record.review_routes import review_routes
from llm_uq.service.record.routes import record_routes
from llm_uq.service.relay import Relay
from llm_uq.service.scoring.posted_records import score_records
from llm_uq.service.scoring.score_queue import ScoreQueue
from llm_uq.service.tracing import NO_FRAMEWORK_TELEMETRY
from llm_uq.traffic.exchange import RecordError

_READY_SECONDS = 3


def create_app(queue: ScoreQueue, upstream: Upstream, fallback: Fallback | None, access: Access) -> FastAPI:
    scoring, keeper, options = queue.apps.default, queue.keeper, queue.options

    @asynccontextmanager
    async def lifespan(_: FastAPI) -> AsyncIterator[None]:
        asyncio.get_running_loop().set_default_executor(ThreadPoolExecutor(THREADS))
        chores = []
        await queue.promises.refresh()  # so that an alarm is stored before its labels are erased
        if keeper.database:
            chores.append(asyncio.create_task(keeper.catch_up_regularly()))
        if options.keep_days:
            chores.append(asyncio.create_task(keeper.erase_regularly(options.keep_days)))
        yield
        for chore in chores:
            chore.cancel()
        await upstream.close()
        if fallback:
            await fallback.upstream.close()

    # FastAPI's own pages of documentation load scripts from the network.
    app = FastAPI(
        title="llm-uq",
        version=__version__,
        lifespan=lifespan,
        docs_url=None,
        redoc_url=None,
        telemetry=NO_FRAMEWORK_TELEMETRY,
    )
    app.add_middleware(AdmissionMiddleware, access=access, options=queue.options, metrics=queue.metrics)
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
        return ApiError(error.status_code, "unknown_route", message).response()

    def add_scored(route: Route) -> None:
        @app.post(
            f"/v1{route.path}", openapi_extra=openapi.takes_request_of(route), responses=openapi.GIVES_REPLY
        )
        async def scored(request: Request) -> Response:
            """Pass the request to the model, and return its reply with `uncertainty` added."""
            call = Call.read(route, await request.body(), request.headers, options.score_rate)
            return Relay(
                queue.apps.with_context_source(call, options.context_from), upstream, queue, fallback
            )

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
    app.include_router(record_routes(queue, access))
    for routes in (review_routes, page_routes):
        app.include_router(routes(queue))

    @app.post("/v1/score", openapi_extra=openapi.TAKES_RECORDS, responses=openapi.GIVES_RESULTS)
    async def score(request: Request) -> Response:
        """Score one record of the answers format, or a list of them."""
        given = parse_body(await request.body())
        records = given if isinstance(given, list) else [given]
        if len(records) > MAX_RECORDS:
            raise invalid_value_error(f"Send at most {MAX_RECORDS} records at once.")
        USAGE.set(usage := Usage())
        try:
            results = [result.to_dict() for result in await score_records(queue, records, request.headers)]
        except UsageError as error:
            raise invalid_value_error(scoring.without_key(str(error))) from None
        except RequestError as error:
            raise ApiError(502, "upstream_error", scoring.without_key(str(error))) from None
        finally:
            queue.metrics.add_usage(usage)
        return as_json(results if isinstance(given, list) else results[0])

    @app.get("/v1/models")
    async def models() -> Response:
        """Return the service's model, and after it any others that its server lists."""
        listed: dict[Any, Any] = {
            scoring.name: {"id": scoring.name, "object": "model", "created": 0, "owned_by": ""}
        }
        with suppress(ApiError, KeyError, TypeError, TimeoutError):
            async with asyncio.timeout(5), upstream.reply("/models") as reply:
                listed |= {each["id"]: each for each in (await reply.content())["data"] if scoring.is_remote}
        return as_json({"object": "list", "data": list(listed.values())})

    @app.get("/health")
    async def health() -> dict[str, str]:
        """Say whether the service itself is up. It does not call the model."""
        return {"status": "ok"}

    @app.get("/ready")
    async def ready() -> Response:
        """Say whether answers can be given. They can without the record, whose state is only shown."""

        async def check_record() -> None:
            with suppress(RecordError):
                if keeper.database:
                    await keeper.run(keeper.database.count_label_changes)

        async def reach_model() -> bool:
            with suppress(ApiError, TimeoutError):
                async with asyncio.timeout(_READY_SECONDS), upstream.reply("/models") as reply:
                    return bool(reply.status not in (401, 502, 503, 504))  # not every server lists its models
            return False

        _, is_ready = await asyncio.gather(check_record(), reach_model())
        status = "ready" if is_ready else "the model's server does not answer, or refuses the key"
        return as_json({"status": status, "record": keeper.state}, 200 if is_ready else 503)

    @app.get("/metrics")
    async def counts() -> Response:
        """Return counts and times, for Prometheus."""
        await queue.promises.update_metrics()
        return Response(generate_latest(queue.metrics.registry), media_type=CONTENT_TYPE_LATEST)

    return app
