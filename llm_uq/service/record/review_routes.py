"""The routes behind the review page and the dashboard."""

from contextlib import suppress

from fastapi import APIRouter, Request
from starlette.responses import Response

from llm_uq.service.http.api_errors import as_json, invalid_value_error, parse_body
from llm_uq.service.record.progress import describe_progress
from llm_uq.service.record.routes import as_api_errors
from llm_uq.service.scoring.score_queue import ScoreQueue
from llm_uq.traffic.alarms import note_repair
from llm_uq.traffic.exchange import DEFAULT_APP, Json, RecordError
from llm_uq.traffic.review import draw_exchange, mark_skipped
from llm_uq.traffic.summary import list_apps, summarise
from llm_uq.traffic.watching import Watch


def review_routes(queue: ScoreQueue) -> APIRouter:
    router, keeper, promises = APIRouter(prefix="/v1"), queue.keeper, queue.promises

    @router.get("/review/next")
    async def draw(app: str = DEFAULT_APP, skipped: bool = False) -> Response:
        """Return an exchange to label, drawn at random and without its scores; 204 if there is none.

        With `skipped`, it is one that was skipped.
        """
        with as_api_errors():
            await promises.refresh()
            present = [guard.identity for guard in promises.guards_of(app)]
            found = await keeper.query(draw_exchange, app, present, skipped)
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
            return as_json(await keeper.query(describe_progress, app))

    @router.post("/review/repaired", include_in_schema=False)
    async def repaired(app: str = DEFAULT_APP) -> Response:
        with as_api_errors():
            await keeper.query(note_repair, app)
        return as_json({"app": app})

    async def describe(app: str) -> Json:
        watched = promises.watches_of(app)
        each = [watch.to_json() | {"kind": guard.kind, "score": guard.score} for guard, watch in watched]
        promise = each[0] if each else Watch(1).to_json() | {"max_error": None}
        traffic = {}
        if keeper.database and keeper.is_up:
            traffic = await keeper.query(summarise, app, [watch for _, watch in watched])
        return promise | traffic | {"calibrations": each}

    @router.get("/status")
    async def status() -> Response:
        """Say of each application whether its promise holds, what it answers, and what that costs."""
        await promises.refresh_coverage()
        seen = []
        with suppress(RecordError):  # the record's state then says that it is down
            if keeper.database:
                seen = await keeper.run(list_apps, keeper.database)
        with as_api_errors():
            apps = {app: await describe(app) for app in sorted({*seen, *promises.apps})}
        return as_json({"apps": apps, "record": keeper.state})

    return router
