"""The database's tables as they are today. A change here needs a new step in upgrade/migrations/versions."""

from sqlalchemy import BigInteger, Boolean, Column, Double, Index, Integer, MetaData, Table, Text

FORMAT = 3
METADATA = MetaData()
_NUMBER = BigInteger().with_variant(Integer, "sqlite")

# What is listed and counted. The long texts are apart, so that these rows are quick to scan.
exchanges = Table(
    "exchanges",
    METADATA,
    Column("number", _NUMBER, primary_key=True),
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
    # Until then, a reviewer has it.
    Column("held_until", Double),
    Column("is_skipped", Boolean),
    # The label that stands, and that which counts as a random one: as JSON, and whether each says "right".
    Column("label", Text),
    Column("correct", Boolean),
    Column("random_label", Text),
    Column("random_correct", Boolean),
    Column("first_labelled", Double),
    # The beginnings of both.
    Column("question", Text, nullable=False),
    Column("answer", Text, nullable=False),
    # When it joined the random sample, labelled or not.
    Column("drawn_at", Double),
    # A random number from 0 to 1. The review draws the lowest first.
    Column("lot", Double),
    # Every word of it, as a search compares them.
    Column("words", Text),
    Index("by_lot", "app", "lot"),
    Index("by_drawn_at", "app", "drawn_at"),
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
contents = Table(
    "contents",
    METADATA,
    Column("id", Text, primary_key=True),
    Column("uncertainty", Text, nullable=False),
    Column("answers", Text),
)
# Every label that an exchange ever got. `given_by` is "caller" or "reviewer".
labels = Table(
    "labels",
    METADATA,
    Column("number", _NUMBER, primary_key=True),
    Column("id", Text, nullable=False),
    Column("time", Double),
    Column("given_by", Text, nullable=False),
    Column("label", Text, nullable=False),
    Index("labels_by_id", "id"),
    sqlite_autoincrement=True,
)
# An alarm holds no text, and outlives the exchanges that raised it.
alarms = Table(
    "alarms",
    METADATA,
    Column("app", Text, primary_key=True),
    Column("calibration", Text, primary_key=True),
    Column("raised_at", Double, nullable=False),
    Column("changed_at", Double, nullable=False),
    Column("after_labels", Integer, nullable=False),
    # When the owner said that the cause was mended.
    Column("repaired_at", Double),
)
# Its one row counts the changes to labels, so that every service can tell cheaply when to read them again.
label_changes = Table("label_changes", METADATA, Column("total", BigInteger, nullable=False))

# For each exchange that was erased or could not be recorded, a digest of the id that the model's server gave
# its reply. A server may give that id to a later reply, which the earlier caller must not find by it.
former_replies = Table(
    "former_replies",
    METADATA,
    Column("reply_digest", Text, nullable=False),
    Column("id", Text, nullable=False),
    Index("by_reply_digest", "reply_digest"),
)
