"""Format 2 of the database remembers the reply ids of exchanges that are gone.

Format 1 also kept the text of some replies that were not scored, against the manual's word. That text goes.
"""

import json

from alembic import op
from sqlalchemy import Column, Index, Text, text

revision = "2"
down_revision = "1"

_WITHOUT_TEXT = ("id", "verdict", "accepted", "covered", "usage", "replaced", "recorded", "answered_by")
_WHY = "It was not scored."
_UNSCORED = text(
    "SELECT exchanges.id, uncertainty FROM exchanges JOIN contents ON contents.id = exchanges.id "
    "WHERE NOT has_answers AND pending_until IS NULL AND ("
    "uncertainty LIKE '%\"question\"%' OR uncertainty LIKE '%scoring failed:%' "
    "OR uncertainty LIKE '%\"first_answer\"%' OR uncertainty LIKE '%The request:%')"
)


def upgrade() -> None:
    op.create_table(
        "former_replies",
        Column("reply_digest", Text, nullable=False),
        Column("id", Text, nullable=False),
        Index("by_reply_digest", "reply_digest"),
    )
    connection = op.get_bind()
    for identifier, stored in connection.execute(_UNSCORED).all():
        kept = {name: value for name, value in json.loads(stored).items() if name in _WITHOUT_TEXT}
        kept |= {"scored": False, "why": _WHY, "reason": _WHY, "scores": {}, "risk": None}
        kept |= {"sentences": [], "fields": []}
        connection.execute(
            text("UPDATE contents SET uncertainty = :kept WHERE id = :id"),
            {"kept": json.dumps(kept), "id": identifier},
        )
