"""List a database's exchanges a page at a time, and show one, as the service's routes give them."""

from collections.abc import Mapping
from dataclasses import asdict
from typing import Any, Literal

from pydantic import BaseModel, Field
from sqlalchemy import select

from llm_uq.traffic.database import Database, as_column
from llm_uq.traffic.exchange import Json, as_date, is_our_id
from llm_uq.traffic.schema import exchanges
from llm_uq.traffic.words import fold

_LISTED = ("id", "app", "model", "kind", "verdict", "score", "correct", "question", "answer")
_MOST_WORDS = 10


class Filters(BaseModel, frozen=True, extra="forbid"):
    """Which exchanges to list. `before` is the `next` of the page before."""

    app: str | None = None
    model: str | None = None
    verdict: Literal["accepted", "declined", "doubtful", "consistent", "unscored"] | None = None
    label: Literal["right", "wrong", "none"] | None = None
    search: str = ""
    before: int | None = Field(default=None, ge=0, lt=2**63)
    limit: int = Field(default=50, ge=1, le=200)


def list_exchanges(database: Database, filters: Filters) -> Json:
    """Give a page, the newest first. A search looks for each of its words anywhere in an exchange."""
    column = exchanges.c
    query = select(column.number, column.time, *(column[name] for name in _LISTED))
    for name in ("app", "model", "verdict"):
        if value := getattr(filters, name):
            query = query.where(column[name] == as_column(value))
    if filters.label == "none":
        query = query.where(column.correct.is_(None))
    elif filters.label:
        query = query.where(column.correct == (filters.label == "right"))
    for word in as_column(filters.search).split()[:_MOST_WORDS]:
        found = column.words.contains(fold(word), autoescape=True)
        query = query.where(column.id == word if is_our_id(word) else found)
    if filters.before is not None:
        query = query.where(column.number < filters.before)
    with database.reading() as connection:
        rows = (
            connection.execute(query.order_by(column.number.desc()).limit(filters.limit + 1)).mappings().all()
        )
    page = rows[: filters.limit]
    return {"data": list(map(_in_brief, page)), "next": page[-1]["number"] if len(rows) > len(page) else None}


def _in_brief(row: Mapping[Any, Any]) -> Json:
    return {name: row[name] for name in _LISTED} | {"time": as_date(row["time"])}


def show_exchange(row: Json) -> Json:
    """Give all that is kept of an exchange: the chat, the context, the scores and the labels."""
    answers, label = row["answers"] or {}, row["label"] or {}
    return _in_brief(row) | {
        **{name: answers.get(name, []) for name in ("messages", "context")},
        "answer": row["uncertainty"].get("answer", row["answer"]),
        "uncertainty": row["uncertainty"],
        "random": label.get("random", False),
        **{name: label.get(name) for name in ("comment", "sentence_correct")},
        "random_label": row["random_label"],
        "labels": [
            asdict(each.label) | {"by": each.by, "time": as_date(each.time)} for each in row["labels"]
        ],
    }
