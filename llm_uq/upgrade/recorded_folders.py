"""Bring a recorded folder of format 1 into a database: a JSON Lines file of exchanges, and one of labels."""

import json
from collections import defaultdict
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from datetime import datetime
from itertools import islice
from pathlib import Path
from typing import TYPE_CHECKING, TypeVar

from pydantic import TypeAdapter

from llm_uq.errors import UsageError
from llm_uq.files import replacing
from llm_uq.generation.choices import read_given
from llm_uq.generation.protocol import RequestError
from llm_uq.generation.request_fields import safe_to_keep
from llm_uq.records import message_text
from llm_uq.terminal import log, warn_once
from llm_uq.traffic.exchange import DEFAULT_APP, Exchange, GivenLabel, Json, Label
from llm_uq.upgrade.locking import one_conversion_at_a_time

if TYPE_CHECKING:
    from llm_uq.traffic.database import Database

T = TypeVar("T")

_EXCHANGES, _FEEDBACK = "answers.jsonl", "feedback.jsonl"
_LABEL = TypeAdapter(Label)
_AT_ONCE = 200
_NO_SCORES = "It was recorded in a folder, which keeps no scores."
_DAMAGE = (AttributeError, IndexError, KeyError, TypeError, ValueError, RecursionError, RequestError)


def has_files(folder: Path) -> bool:
    return (folder / _EXCHANGES).is_file()


def copy_into(database: "Database", folder: Path) -> set[str]:
    """Add the folder's exchanges and labels to the database, and return the ids of those exchanges."""
    labels: dict[str, list[Label]] = defaultdict(list)
    for identifier, label in _read_lines(folder / _FEEDBACK, _as_label):
        labels[identifier].append(label)
    exchanges = _read_lines(folder / _EXCHANGES, lambda row: _as_exchange(row, labels.get(row["id"], [])))
    copied = set[str]()
    while batch := list(islice(exchanges, _AT_ONCE)):
        database.add_many(batch)
        copied.update(exchange.id for exchange, _ in batch)
    return copied


def move_into(database: "Database", folder: Path) -> None:
    """Copy the folder's exchanges into the database, and then take their lines out of its files.

    An erased exchange would otherwise stay on the disk, and come back. Lines that could not be copied stay.
    The labels go first, so that a kill at any point leaves nothing that a second start cannot finish.
    """
    with one_conversion_at_a_time(folder), _unless_in_use(folder):
        if copied := copy_into(database, folder):
            _remove_lines(folder / _FEEDBACK, lambda row: _as_label(row)[0] in copied)
            _remove_lines(folder / _EXCHANGES, lambda row: _as_exchange(row, [])[0].id in copied)
            log.info(f"{len(copied):,} exchanges were moved, with their labels, into {database.address}.")
        for path in (folder / _FEEDBACK, folder / _EXCHANGES):
            if path.exists() and not path.stat().st_size:
                path.unlink()


@contextmanager
def _unless_in_use(folder: Path) -> Iterator[None]:
    """Refuse a folder that a service of an earlier release still writes to. That holds a lock on the file."""
    with suppress(ImportError, FileNotFoundError), (folder / _EXCHANGES).open("rb") as file:
        import fcntl  # Windows has no such lock

        try:
            fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            raise UsageError(f"A service of an earlier release still records to {folder}. Stop it.") from None
    yield


def _lines(path: Path) -> Iterator[bytes]:
    try:
        with suppress(FileNotFoundError), path.open("rb") as file:
            yield from file
    except OSError as error:
        raise UsageError(f"Cannot read {path} ({error.strerror}). Only the service's own user may.") from None


def _read_lines(path: Path, convert: Callable[[Json], T]) -> Iterator[T]:
    """Convert each line. A damaged one is named, and blocks no other."""
    for number, line in enumerate(_lines(path), 1):
        try:
            yield convert(json.loads(line))
        except _DAMAGE:
            if line.strip() and line.endswith(b"\n"):  # half a last line was never acknowledged
                warn_once(f"{path}, line {number} is damaged, and is left out. Mend it or remove it.")


def _remove_lines(path: Path, is_copied: Callable[[Json], bool]) -> None:
    with replacing(path, is_private=True) as scratch, scratch.open("wb") as kept:
        for line in _lines(path):
            with suppress(*_DAMAGE):
                if not line.strip() or is_copied(json.loads(line)):
                    continue
            kept.write(line)


def _as_label(row: Json) -> tuple[str, Label]:
    return str(row["id"]), _LABEL.validate_python(row)


def _as_exchange(row: Json, history: list[Label]) -> tuple[Exchange, list[GivenLabel]]:
    # Format 1 kept every field of a request, and so any key that a caller sent in one.
    served = row["served"] | {"request": safe_to_keep(row["served"]["request"])}
    answers = row | {"served": served}
    answer = read_given([row.get("fallback_answer") or row["best_guess"]])[0].text
    sentences = [{"text": text} for text in row.get("scored_sentences", ())]
    uncertainty = {"id": row["id"], "verdict": "unscored", "why": _NO_SCORES, "scored": False, "scores": {}}
    exchange = Exchange(
        id=str(row["id"]),
        uncertainty=uncertainty | {"answer": answer, "kind": served.get("kind"), "sentences": sentences},
        app=served.get("app") or DEFAULT_APP,
        reply_id=row.get("reply_id"),
        model=served["request"].get("model"),
        question=message_text([message for message in row["messages"] if message["role"] == "user"][-1]),
        answer=answer,
        answers=answers,
        time=datetime.fromisoformat(row["time"]).timestamp(),
    )
    return exchange, list(map(GivenLabel, history))
