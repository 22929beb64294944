"""Format 3 of the database keeps every label, the draws of the review, the alarms and the words to search.

Earlier formats kept only an exchange's last label and its last random one, and not who gave them. One that
the review page had handed out is taken to be a reviewer's. A skipped exchange counts as drawn.
"""

import json
from typing import Any

from alembic import op
from sqlalchemy import BigInteger, Column, Double, Index, Integer, Text, text

from llm_uq.traffic.words import words_of

revision = "3"
down_revision = "2"

_PAGE = text(
    "SELECT number, exchanges.id, reply_id, question, answer, answers, label, random_label, first_labelled, "
    "held_until FROM exchanges JOIN contents ON contents.id = exchanges.id WHERE number > :reached "
    "ORDER BY number LIMIT 1000"
)
_SET_WORDS = text("UPDATE exchanges SET words = :words WHERE number = :number")
_ADD_LABEL = text("INSERT INTO labels (id, time, given_by, label) VALUES (:id, :time, :given_by, :label)")


def upgrade() -> None:
    for name, kind in (("drawn_at", Double), ("lot", Double), ("words", Text)):
        op.add_column("exchanges", Column(name, kind))
    op.execute(
        "UPDATE exchanges SET drawn_at = COALESCE(first_labelled, held_until, time) "
        "WHERE first_labelled IS NOT NULL OR is_skipped"
    )
    op.create_index("by_lot", "exchanges", ["app", "lot"])
    op.create_index("by_drawn_at", "exchanges", ["app", "drawn_at"])
    op.create_table(
        "labels",
        Column("number", BigInteger().with_variant(Integer, "sqlite"), primary_key=True),
        Column("id", Text, nullable=False),
        Column("time", Double),
        Column("given_by", Text, nullable=False),
        Column("label", Text, nullable=False),
        Index("labels_by_id", "id"),
        sqlite_autoincrement=True,
    )
    op.create_table(
        "alarms",
        Column("app", Text, primary_key=True),
        Column("calibration", Text, primary_key=True),
        Column("raised_at", Double, nullable=False),
        Column("changed_at", Double, nullable=False),
        Column("after_labels", Integer, nullable=False),
        Column("repaired_at", Double),
    )
    connection, reached = op.get_bind(), 0
    while page := connection.execute(_PAGE, {"reached": reached}).all():
        connection.execute(_SET_WORDS, [{"number": row.number, "words": _words(row)} for row in page])
        if given := [label for row in page for label in _labels(row)]:
            connection.execute(_ADD_LABEL, given)
        reached = page[-1].number


def _words(row: Any) -> str:
    comments = [json.loads(each).get("comment") for each in (row.label, row.random_label) if each]
    return words_of(
        row.reply_id, json.loads(row.answers) if row.answers else [row.question, row.answer], comments
    )


def _labels(row: Any) -> list[dict[str, Any]]:
    """List an exchange's labels. One that came from a recorded folder has earlier ones among its answers."""
    earlier = json.loads(row.answers or "{}").get("label_history", [])
    standing = [json.loads(each) for each in dict.fromkeys([row.random_label, row.label]) if each]
    return [
        {
            "id": row.id,
            "time": row.first_labelled if label.get("random") else None,
            "given_by": "reviewer" if label.get("random") and row.held_until else "caller",
            "label": json.dumps(label),
        }
        for label in (*earlier, *(each for each in standing if each not in earlier))
    ]
