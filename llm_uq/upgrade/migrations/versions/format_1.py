"""Format 1 of the database. A step that has been released never changes."""

from alembic import op
from sqlalchemy import BigInteger, Boolean, Column, Double, Index, Integer, Text

revision = "1"
down_revision = None


def upgrade() -> None:
    op.create_table(
        "exchanges",
        Column("number", BigInteger().with_variant(Integer, "sqlite"), primary_key=True),
        Column("id", Text, nullable=False),
        Column("reply_id", Text),
        Column("time", Double, nullable=False),
        Column("app", Text, nullable=False),
        Column("model", Text),
        Column("kind", Text),
        Column("verdict", Text, nullable=False),
        Column("score", Double),
        Column("calibration", Text),
        Column("is_promised", Boolean, nullable=False),
        Column("watched_part", Integer),
        Column("is_sent_on", Boolean, nullable=False),
        Column("has_answers", Boolean, nullable=False),
        Column("pending_until", Double),
        Column("tokens", Integer, nullable=False),
        Column("held_until", Double),
        Column("is_skipped", Boolean),
        Column("label", Text),
        Column("correct", Boolean),
        Column("random_label", Text),
        Column("random_correct", Boolean),
        Column("first_labelled", Double),
        Column("question", Text, nullable=False),
        Column("answer", Text, nullable=False),
        Index("by_id", "id", unique=True),
        Index("by_reply_id", "reply_id"),
        Index("by_time", "time"),
        Index("by_app", "app", "number"),
        Index("by_verdict", "verdict", "number"),
        Index("by_model", "model", "number"),
        Index("by_label", "correct", "number"),
        Index("by_first_labelled", "first_labelled"),
        sqlite_autoincrement=True,
    )
    op.create_table(
        "contents",
        Column("id", Text, primary_key=True),
        Column("uncertainty", Text, nullable=False),
        Column("answers", Text),
    )
    op.create_table("label_changes", Column("total", BigInteger, nullable=False))
    op.execute("INSERT INTO label_changes VALUES (0)")
