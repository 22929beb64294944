"""Hand out exchanges to be labelled, at random."""

import random
import time
from collections.abc import Collection

from sqlalchemy import func, select, update

from llm_uq.traffic.database import Database, as_column, read_exchange
from llm_uq.traffic.exchange import Json, UnknownIdError
from llm_uq.traffic.schema import exchanges

# The draw is from so many of the latest exchanges, so that the labels follow the traffic as it is now.
_POOL = 1_000
_HELD_SECONDS = 600


def draw_exchange(database: Database, app: str, calibrations: Collection[str]) -> Json | None:
    """Draw an exchange that has no random label, and keep it from other reviewers for a while.

    One that only has a complaint is drawn like any other: to pass over those would hide errors. Exchanges
    under the present `calibrations` come first, since only they tell about the promise.
    """
    column, now = exchanges.c, time.time()
    query = select(column.id, column.correct, column.calibration).where(
        column.app == as_column(app),
        column.has_answers,
        func.coalesce(column.first_labelled, 0) == 0,
        column.is_skipped.is_(None),
        func.coalesce(column.held_until, 0) < now,
    )
    while True:
        with database.reading() as connection:
            pool = connection.execute(query.order_by(column.number.desc()).limit(_POOL)).all()
        present = [row for row in pool if row.calibration in calibrations]
        pool = next((rows for rows in (present, pool) if any(row.correct is None for row in rows)), [])
        if not pool:
            return None
        chosen = random.choice(pool).id
        hold = update(exchanges).where(column.id == chosen, func.coalesce(column.held_until, 0) < now)
        with database.writing() as connection:
            if connection.execute(
                hold.values(held_until=now + _HELD_SECONDS)
            ).rowcount:  # or another was quicker
                return _without_scores(read_exchange(connection, chosen))


def _without_scores(row: Json) -> Json:
    result, answers = row["uncertainty"], row["answers"]
    fields = [
        f"{each['path']}: {'(missing)' if each['missing'] else each['value']}"
        for each in result.get("fields", ())
    ]
    return {
        **{name: row[name] for name in ("id", "app", "question")},
        **{name: answers.get(name, []) for name in ("messages", "context")},
        "answer": result["answer"],
        "parts": [each["text"] for each in result["sentences"]] or fields,
    }


def mark_skipped(database: Database, identifier: str, is_skipped: bool) -> None:
    change = update(exchanges).where(exchanges.c.id == as_column(identifier))
    with database.writing() as connection:
        if not connection.execute(change.values(is_skipped=is_skipped or None)).rowcount:
            raise UnknownIdError


def count_skips(database: Database, app: str) -> int:
    column = exchanges.c
    with database.reading() as connection:
        return (
            connection.scalar(select(func.count()).where(column.app == as_column(app), column.is_skipped))
            or 0
        )
