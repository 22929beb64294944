"""Hand out exchanges to be labelled, at random and evenly over time.

Each exchange gets a lot, a random number, and the lowest is drawn first. So new traffic is drawn until it has
as large a share of labels as the old, and the exchanges below any lot are an even sample of the whole period.
"""

import json
import time
from collections.abc import Collection

from sqlalchemy import ColumnElement, case, func, null, select, update

from llm_uq.traffic.alarms import period_of
from llm_uq.traffic.database import HELD_SECONDS, Database, as_column, read_exchange
from llm_uq.traffic.exchange import Json, UnknownIdError
from llm_uq.traffic.schema import exchanges

_AT_ONCE = 5_000


def draw_exchange(
    database: Database, app: str, calibrations: Collection[str], wants_skipped: bool = False
) -> Json | None:
    """Draw an exchange that has no random label, and keep it from other reviewers for a while.

    A caller's feedback changes no exchange's chance. One that was drawn and then left comes first. Then come
    those under the present `calibrations`, since only they tell about the promise.
    """
    column, now = exchanges.c, time.time()
    _give_lots(database, app)
    with database.reading() as connection:
        period = period_of(connection, app)
    is_free = func.coalesce(column.held_until, 0) < now
    query = select(column.id).where(column.app == as_column(app), column.time + 0 >= period.start).limit(1)
    waiting = query.where(column.drawn_at > period.drawn_after, column.first_labelled.is_(None))
    new = query.where(column.lot >= 0, (column.drawn_at + 0).is_(None)).order_by(column.lot)
    choices = [waiting.where(column.is_skipped).order_by(func.coalesce(column.held_until, 0))]
    if not wants_skipped:
        under_these = [new.where(column.calibration.in_(calibrations))] if calibrations else []
        choices = [waiting.where(column.is_skipped.is_(None), is_free), *under_these, new]
    while True:
        with database.reading() as connection:
            chosen = next(filter(None, map(connection.scalar, choices)), None)
        if chosen is None:
            return None
        values = {"held_until": now + HELD_SECONDS, "drawn_at": func.coalesce(column.drawn_at, now)}
        hold = update(exchanges).where(column.id == chosen).values(values)
        is_still_free = column.drawn_at.is_(None) | is_free
        with database.writing() as connection:  # another reviewer may have been quicker
            if connection.execute(hold if wants_skipped else hold.where(is_still_free)).rowcount:
                return _without_scores(read_exchange(connection, chosen))


def _give_lots(database: Database, app: str) -> None:
    """Give a lot to each scored exchange that has come since the last draw."""
    column = exchanges.c
    lacking = select(column.number).where(
        column.app == as_column(app), column.lot.is_(None), column.has_answers
    )
    lacking = lacking.where((column.drawn_at + 0).is_(None))
    while True:  # in small transactions, so that new exchanges need not wait
        with database.writing() as connection:
            lot: ColumnElement[float] = func.random()
            if connection.dialect.name == "sqlite":  # there it is an integer of 64 bits
                lot = lot / float(2**64) + 0.5
            change = update(exchanges).where(column.number.in_(lacking.limit(_AT_ONCE))).values(lot=lot)
            if connection.execute(change).rowcount < _AT_ONCE:
                return


def _without_scores(row: Json) -> Json:
    result, answers = row["uncertainty"], row["answers"]
    fields = [
        f"{each['path']}: {'(missing)' if each['missing'] else json.dumps(each['value'], ensure_ascii=False)}"
        for each in result.get("fields", ())
    ]
    return {
        **{name: row[name] for name in ("id", "app", "question")},
        **{name: answers.get(name, []) for name in ("messages", "context")},
        "answer": result["answer"],
        "parts": [each["text"] for each in result["sentences"]] or fields,
    }


def mark_skipped(database: Database, identifier: str, is_skipped: bool) -> None:
    """Set an exchange aside for later. It counts as drawn all the same."""
    column = exchanges.c
    change = update(exchanges).where(column.id == as_column(identifier))
    values: Json = {"is_skipped": is_skipped or None, "drawn_at": func.coalesce(column.drawn_at, time.time())}
    values["lot"] = case((column.drawn_at.is_(None), null()), else_=column.lot)
    with database.writing() as connection:
        if not connection.execute(change.values(values)).rowcount:
            raise UnknownIdError


def count_skips(database: Database, app: str) -> int:
    column = exchanges.c
    with database.reading() as connection:
        period = period_of(connection, app)
        query = select(func.count()).where(column.app == as_column(app), column.drawn_at > period.drawn_after)
        return connection.scalar(query.where(column.is_skipped, column.time + 0 >= period.start)) or 0
