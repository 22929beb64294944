"""The routes that look up, label, list and erase exchanges."""

import time
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext, suppress
from typing import Any

from fastapi import APIRouter, Request
from pydantic import ValidationError
from starlette.responses import Response

from llm_uq.errors import excerpt
from llm_uq.service.formats import openapi
from llm_uq.service.http.access import Access
from llm_uq.service.http.api_errors import ApiError, as_json, invalid_value_error, parse_body
from llm_uq.service.scoring.outcome import Uncertainty
from llm_uq.service.scoring.score_queue import ScoreQueue
from llm_uq.traffic.database import Database
from llm_uq.traffic.exchange import Label, PartCountError, RecordError, UnknownIdError, is_our_id
from llm_uq.traffic.listing import Filters, list_exchanges, show_exchange

_LINGERING = (
    "No route shows it any more. Another program is reading the database's file, so its text is overwritten "
    "there as soon as that has ended."
)
_HOW_TO_LABEL = 'Send {"id": "...", "correct": true}, or false, with the id of a reply.'


@contextmanager
def as_api_errors(name: str = "") -> Iterator[None]:
    """Word what goes wrong with the record, or with the exchange of this id, for the caller."""
    try:
        yield
    except UnknownIdError:
        message = (
            f"No recorded exchange has the id '{excerpt(name)}'. It may have been erased, or not recorded."
        )
        raise ApiError(404, "unknown_id", message) from None
    except PartCountError as error:
        raise invalid_value_error(str(error)) from None
    except RecordError:  # its message may name the database's host and user
        raise ApiError(
            503, "not_recorded", "The record cannot be used now; the service's log says why. Try again."
        ) from None


def record_routes(queue: ScoreQueue, access: Access) -> APIRouter:
    router, keeper, lookups = APIRouter(prefix="/v1"), queue.keeper, queue.lookups

    async def resolve(name: str) -> str:
        """Turn a reply's own id into ours, provided that no other reply ever had it. Ours stays as it is."""
        if is_our_id(name):
            return name
        holders = set(filter(None, [lookups.holder(name)]))
        if keeper.database and not lookups.distrusts(name):
            with as_api_errors():
                holders |= await keeper.run(keeper.database.list_holders, name)
        if len(holders) > 1 or lookups.distrusts(name):
            message = "The model's server repeats the ids of replies. Send that of X-LLM-UQ-Id."
            raise ApiError(409, "ambiguous_id", message)
        return next(iter(holders), name)

    @router.get("/uncertainty/{id:path}", responses=openapi.LOOKUP)
    async def lookup(id: str) -> Response:
        """Return the `uncertainty` of a reply, by the reply's own id or that of X-LLM-UQ-Id."""
        identifier = await resolve(id)
        entry = lookups.get(identifier)
        if entry and entry.settled.is_set():
            return Response(entry.body, media_type="application/json")
        if entry:
            return _still_pending(entry.id)
        if keeper.database is None:
            raise ApiError(404, "unknown_id", "No recent reply has this id. Older ones are forgotten.")
        with as_api_errors(id):
            row = await keeper.run(keeper.database.find, identifier)
        if row["pending_until"] is None:
            return as_json(row["uncertainty"])
        if time.time() < row["pending_until"]:
            return _still_pending(row["id"])
        return as_json(
            Uncertainty.of_failure("the service stopped before it was scored", row["id"]).to_dict()
        )

    @router.post("/feedback", openapi_extra=openapi.takes(openapi.Feedback))
    async def feedback(request: Request) -> Response:
        """Label a recorded exchange. A random label is taken back with `correct` null."""
        return await add_label(request, "owner" if access.is_owner(request.headers) else "caller")

    @router.post("/review/label", include_in_schema=False)
    async def reviewed(request: Request) -> Response:
        return await add_label(request, "reviewer")

    async def add_label(request: Request, by: str) -> Response:
        try:
            given = openapi.Feedback.model_validate(parse_body(await request.body()))
        except ValidationError as error:
            problem = _describe(error)
            raise invalid_value_error(f"{problem} {_HOW_TO_LABEL}") from None
        if given.correct is None and not given.random:
            raise invalid_value_error(_HOW_TO_LABEL)
        database = keeper.require_database()
        identifier = await resolve(given.id)
        if entry := lookups.get(identifier):
            await entry.settled.wait()
        label = Label(given.correct, bool(given.random), given.comment, given.sentence_correct)
        with as_api_errors(given.id):
            await keeper.run(database.label, identifier, label, by)
        if label.random:
            await queue.promises.refresh()
        return as_json({"id": identifier, "correct": given.correct})

    @router.get("/exchanges")
    async def listed(request: Request) -> Response:
        """List exchanges, the newest first.

        Filter by app, model, verdict, label or search; page by before.
        """
        try:
            filters = Filters.model_validate(
                {name: value for name, value in request.query_params.items() if value}
            )
        except ValidationError as error:
            raise invalid_value_error(
                f"{_describe(error)} The filters are {', '.join(Filters.model_fields)}."
            ) from None
        with as_api_errors():
            return as_json(await keeper.query(list_exchanges, filters))

    @router.get("/exchanges/{id:path}")
    async def shown(id: str) -> Response:
        """Return an exchange with its chat, its scores and its labels."""
        with as_api_errors(id):
            return as_json(show_exchange(await keeper.query(Database.find, await resolve(id))))

    @router.delete("/exchanges/{id:path}")
    async def erase(id: str) -> Response:
        """Erase an exchange for good. With status 202 its text is still in the file, until that is free."""
        identifier = await resolve(id)
        entry = lookups.get(identifier)
        if entry and not entry.is_in_database:
            await entry.settled.wait()
            lookups.drop(entry)
        is_gone = True
        with as_api_errors(id), suppress(UnknownIdError) if entry else nullcontext():
            is_gone = await keeper.erase(identifier)
        if is_gone:
            return as_json({"id": identifier, "deleted": True})
        lingering = {"id": identifier, "deleted": False, "pending": True, "why": _LINGERING}
        return as_json(lingering, 202, {"Retry-After": "1"})

    return router


def _still_pending(identifier: str) -> Response:
    return as_json(Uncertainty.placeholder(identifier).to_dict(), 202, {"Retry-After": "1"})


def _describe(error: ValidationError) -> str:
    first: Any = error.errors()[0]
    return (
        f"'{excerpt(first['loc'][0])}' is wrong: {first['msg'].lower()}."
        if first["loc"]
        else "This is no object."
    )
