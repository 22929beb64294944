"""The routes behind the review page and the dashboard."""

from contextlib import suppress

from fastapi import APIRouter, Request
from starlette.responses import Response

from llm_uq.service.http.api_errors import as_json, invalid_value_error, parse_body
from llm_uq.service.record.progress import describe_progress
from llm_uq.service.record.routes import as_api_errors
from llm_uq.service.scoring.score_queue import ScoreQueue
from llm_uq.traffic.exchange import DEFAULT_APP, Json, RecordError
from llm_uq.traffic.review import draw_exchange, mark_skipped
from llm_uq.traffic.summary import list_apps, summarise
from llm_uq.traffic.watching import Watch


def review_routes(queue: ScoreQueue) -> APIRouter:
    router, keeper, promises = APIRouter(prefix="/v1"), queue.keeper, queue.promises

    @router.get("/review/next")
    async def draw(app: str = DEFAULT_APP) -> Response:
        """Return an exchange to label, drawn at random and without its scores; 204 if there is none."""
        with as_api_errors():
            found = await keeper.query(
                draw_exchange, app, [guard.identity for guard in promises.guards_of(app)]
            )
        return as_json(found, headers={"Cache-Control": "no-store"}) if found else Response(status_code=204)

    @router.post("/review/skip", include_in_schema=False)
    async def skip(request: Request) -> Response:
        match parse_body(await request.body()):
            case {"id": str(name), "skipped": bool(is_skipped)}:
                with as_api_errors(name):
                    await keeper.query(mark_skipped, name, is_skipped)
                return as_json({"id": name, "skipped": is_skipped})
        raise invalid_value_error('Send {"id": "...", "skipped": true}, or false.')

    @router.get("/review/progress", include_in_schema=False)
    async def progress(app: str = DEFAULT_APP) -> Response:
        await promises.refresh()
        with as_api_errors():
            return as_json(await keeper.query(describe_progress, app, promises.broken_since(app)))

    async def describe(app: str) -> Json:
        watches = promises.watches_of(app)
        promise = watches[0].to_json() if watches else Watch(1).to_json() | {"max_error": None}
        traffic = await keeper.query(summarise, app, watches) if keeper.database and keeper.is_up else {}
        return promise | traffic | {"calibrations": [watch.to_json() for watch in watches]}

    @router.get("/status")
    async def status() -> Response:
        """Say of each application whether its promise holds, what it answers, and what that costs."""
        await promises.refresh()
        seen = []
        with suppress(RecordError):  # the record's state then says that it is down
            if keeper.database:
                seen = await keeper.run(list_apps, keeper.database)
        with as_api_errors():
            apps = {app: await describe(app) for app in sorted({*seen, *promises.apps})}
        return as_json({"apps": apps, "record": keeper.state})

    return router
