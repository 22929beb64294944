"""Bring a recorded folder into a database, with its labels."""

from collections.abc import Iterator
from datetime import datetime
from itertools import islice
from pathlib import Path

from llm_uq.generation.choices import read_given
from llm_uq.generation.protocol import RequestError
from llm_uq.records import message_text
from llm_uq.terminal import warn_once
from llm_uq.traffic.database import Database, Labels
from llm_uq.traffic.exchange import DEFAULT_APP, Exchange, Json, as_answers_row
from llm_uq.traffic.folder import read_folder

_AT_ONCE = 200
_NO_SCORES = "It was recorded in a folder, which keeps no scores."


def merge_folder(folder: Path, database: Database) -> int:
    """Add the folder's exchanges that the database lacks, and say how many those were."""
    found, added = _read_exchanges(folder), 0
    while batch := list(islice(found, _AT_ONCE)):
        added += database.add_many(batch)
    return added


def _read_exchanges(folder: Path) -> Iterator[tuple[Exchange, Labels]]:
    for place, row, last, drawn in read_folder(folder):
        try:
            yield _as_exchange(row), (last, drawn)
        except (AttributeError, IndexError, KeyError, TypeError, ValueError, RequestError):
            warn_once(f"{place} is no recorded exchange, and is left out. Mend it or remove it.")


def _as_exchange(row: Json) -> Exchange:
    served = row["served"]
    answer = read_given([row.get("fallback_answer") or row["best_guess"]])[0].text
    sentences = [{"text": text} for text in row.get("scored_sentences", ())]
    uncertainty = {"id": row["id"], "verdict": "unscored", "why": _NO_SCORES, "scored": False, "scores": {}}
    return Exchange(
        id=row["id"],
        uncertainty=uncertainty | {"answer": answer, "kind": served.get("kind"), "sentences": sentences},
        app=served.get("app") or DEFAULT_APP,
        reply_id=row.get("reply_id"),
        model=served["request"].get("model"),
        question=message_text([each for each in row["messages"] if each["role"] == "user"][-1]),
        answer=answer,
        answers=row | {"served": as_answers_row(row, None, None)["served"]},
        time=datetime.fromisoformat(row["time"]).timestamp(),
    )
