"""A record in a database, which several services may share. Its methods wait, so call them in a thread."""

import json
import sqlite3
import threading
import time
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager, nullcontext
from pathlib import Path
from typing import Any, Literal

from sqlalchemy import ColumnElement, Connection, RowMapping, delete, insert, select, update
from sqlalchemy.exc import DBAPIError, SQLAlchemyError

from llm_uq.errors import UsageError, excerpt
from llm_uq.hashing import digest
from llm_uq.records import whole_characters
from llm_uq.traffic import connecting, labelling
from llm_uq.traffic.address import is_url
from llm_uq.traffic.exchange import (
    Exchange,
    GivenLabel,
    Json,
    Label,
    PartCountError,
    RecordError,
    UnknownIdError,
    to_text,
)
from llm_uq.traffic.schema import alarms, contents, exchanges, former_replies, label_changes, labels
from llm_uq.traffic.words import words_of

_LONGEST_EXCERPT = 600
_AT_ONCE = 500
# For so long is a drawn exchange kept from other reviewers.
HELD_SECONDS = 600


class Database:
    """Database keeps exchanges and their labels.

    Without `may_create`, the record must be there already.
    """

    def __init__(self, address: str, may_create: bool = True) -> None:
        self.address = address if is_url(address) else str(Path(address).absolute())
        self._file = None if is_url(address) else Path(address)
        if self._file and not (may_create or self._file.is_file()):
            raise UsageError(f"{address} does not exist. Check the path.")
        self._engine = connecting.create_engine(address)
        # SQLite has one writer at a time, and would let the others sleep for longer than they need.
        self._one_writer = threading.Lock() if self._file else nullcontext()
        try:
            self._set_up(may_create)
        except RecordError as error:
            cure = (
                "Check the path."
                if self._file
                else "Check the address, and that PGPASSWORD has the password."
            )
            raise UsageError(f"Cannot open the record {address}: {error}. {cure}") from None

    def _set_up(self, may_create: bool) -> None:
        with _as_record_errors():
            if self._file:
                connecting.create_file(self._file)
            if may_create:
                connecting.require_unicode(self._engine, self.address)
            connecting.require_format(self._engine, self.address, may_create)
            self._inode = self._file and self._file.stat().st_ino

    @contextmanager
    def reading(self) -> Iterator[Connection]:
        with _as_record_errors(), self._engine.connect() as connection:
            yield connection

    @contextmanager
    def writing(self) -> Iterator[Connection]:
        """Give a transaction. It is on the disk once the block has ended."""
        with self._one_writer, _as_record_errors():
            if self._file and not (self._file.exists() and self._file.stat().st_ino == self._inode):
                connecting.empty_journal(self._engine)
                self._engine.dispose()  # the file was moved away, and what went there would never be read
                self._set_up(may_create=True)
            with self._engine.execution_options(writes=True).begin() as connection:
                yield connection

    def add(self, exchange: Exchange) -> None:
        with self.writing() as connection:
            connection.execute(insert(exchanges), _summarise(exchange))
            connection.execute(insert(contents), _contents(exchange))

    def complete(self, exchange: Exchange) -> None:
        """Fill in an exchange that was added as pending. If it has been erased meanwhile, it stays so."""
        with self.writing() as connection:
            for table, values in ((exchanges, _summarise(exchange)), (contents, _contents(exchange))):
                connection.execute(update(table).where(table.c.id == exchange.id).values(values))

    def add_many(self, labelled: Iterable[tuple[Exchange, Sequence[GivenLabel]]]) -> int:
        """Add the exchanges that are not there yet, with their labels, and say how many those were."""
        return self._add_rows(
            (_summarise(exchange), _contents(exchange), history) for exchange, history in labelled
        )

    def copy_from(self, source: "Database") -> int:
        """Add another record's exchanges that are not here yet, whole, and say how many those were."""
        query = select(exchanges, contents.c.uncertainty, contents.c.answers)
        copied_columns = [column.name for column in exchanges.c if column.name != "number"]
        added = 0
        for page in source.pages(query):
            with source.reading() as theirs:
                histories = labelling.read_histories(theirs, [row["id"] for row in page])
            added += self._add_rows(
                (
                    {name: row[name] for name in copied_columns},
                    {column.name: row[column.name] for column in contents.c},
                    histories[row["id"]],
                )
                for row in page
            )
        with source.reading() as theirs, self.writing() as ours:
            for table in (former_replies, alarms):
                known = {tuple(row[:2]) for row in ours.execute(select(table))}
                if new := [
                    row._asdict() for row in theirs.execute(select(table)) if tuple(row[:2]) not in known
                ]:
                    ours.execute(insert(table), new)
            count_change(ours)
        return added

    def _add_rows(self, rows: Iterable[tuple[Json, Json, Sequence[GivenLabel]]]) -> int:
        """Add exchanges as rows of the two tables. One that is there only gets the labels that it lacks."""
        given = {row[0]["id"]: row for row in rows}
        with self.writing() as connection:
            there = set(connection.scalars(select(exchanges.c.id).where(exchanges.c.id.in_(given))))
            if new := [row for identifier, row in given.items() if identifier not in there]:
                connection.execute(insert(exchanges), [summary for summary, _, _ in new])
                connection.execute(insert(contents), [content for _, content, _ in new])
            known = labelling.read_histories(connection, there)
            for identifier, (_, _, history) in given.items():
                if lacking := [each for each in history if each not in known[identifier]]:
                    labelling.add_labels(connection, identifier, lacking)
            count_change(connection)
        return len(new)

    def find(self, identifier: str) -> Json:
        """Give an exchange whole, by our id. `labels` has every label that it got."""
        with self.reading() as connection:
            row = read_exchange(connection, identifier)
            return row | {"labels": labelling.read_histories(connection, [row["id"]])[row["id"]]}

    def list_holders(self, reply_id: str) -> set[str]:
        """Give our ids of the exchanges whose replies had this id, erased ones too. Two are enough."""
        reply_id = as_column(reply_id)
        queries = (
            select(exchanges.c.id).where(exchanges.c.reply_id == reply_id),
            select(former_replies.c.id).where(former_replies.c.reply_digest == digest(reply_id)).distinct(),
        )
        with self.reading() as connection:
            return {identifier for query in queries for identifier in connection.scalars(query.limit(2))}

    def label(
        self, identifier: str, label: Label, by: Literal["reviewer", "owner", "caller"] = "caller"
    ) -> None:
        """Add a label to an exchange.

        The owner's own code counts as a reviewer where it labels what the review has handed out to it.
        """
        with self.writing() as connection:
            this = exchanges.c.id == as_column(identifier)
            connection.execute(select(exchanges.c.id).where(this).with_for_update())
            row = read_exchange(connection, identifier)
            if label.sentence_correct:
                _check_marks(row["uncertainty"], len(label.sentence_correct))
            is_reviewer = by == "reviewer" or (
                by == "owner" and label.random and row["held_until"] is not None
            )
            given = GivenLabel(label, "reviewer" if is_reviewer else "caller", time.time())
            labelling.add_labels(connection, row["id"], [given])
            changes: Json = {"is_skipped": None} if label.random else {}
            if by == "reviewer":  # one that is taken back is on that reviewer's page again
                changes["held_until"] = time.time() + HELD_SECONDS if label.correct is None else None
            if changes:
                connection.execute(update(exchanges).where(this).values(changes))
            if label.random or row["random_label"]:
                count_change(connection)

    def erase(self, identifier: str) -> None:
        """Erase an exchange. Its text is gone from the disk only after `overwrite_erased`."""
        if not self._erase_all(exchanges.c.id == as_column(identifier)):
            raise UnknownIdError

    def erase_older(self, days: float) -> None:
        self._erase_all(exchanges.c.time < time.time() - days * 86_400)

    def _erase_all(self, condition: ColumnElement[bool]) -> int:
        query = select(exchanges.c.id, exchanges.c.reply_id).where(condition).limit(_AT_ONCE)
        erased = 0
        while True:  # in small transactions, so that new exchanges need not wait
            with self.writing() as connection:
                reply_ids = {row.id: row.reply_id for row in connection.execute(query)}
                if not reply_ids:
                    return erased
                _remove(connection, reply_ids)
            erased += len(reply_ids)

    def disown(self, reply_ids: Mapping[str, str | None]) -> None:
        """Note exchanges that were not recorded: their reply ids, by our ids.

        One whose write came through after all is erased, since its caller was told that it had not.
        """
        with self.writing() as connection:
            _remove(connection, reply_ids)

    def overwrite_erased(self) -> bool:
        """Clear erased text out of SQLite's files, and say whether that could be done now."""
        with self._one_writer, _as_record_errors():
            return connecting.empty_journal(self._engine)

    def pages(self, query: Any) -> Iterator[Sequence[RowMapping]]:
        """Run a query over both tables a page at a time, so that no transaction stays open."""
        query = query.select_from(exchanges).join(contents, contents.c.id == exchanges.c.id)
        query = query.order_by(exchanges.c.number).limit(_AT_ONCE)
        reached = 0
        while True:
            with self.reading() as connection:
                page = connection.execute(query.where(exchanges.c.number > reached)).mappings().all()
            if not page:
                return
            yield page
            reached = page[-1]["number"]

    def count_label_changes(self) -> int:
        with self.reading() as connection:
            return int(connection.execute(select(label_changes.c.total)).scalar_one())

    def close(self) -> None:
        self._engine.dispose()


@contextmanager
def _as_record_errors() -> Iterator[None]:
    try:
        yield
    except UnicodeError:  # its message would quote the text
        raise RecordError("it cannot hold a character of the text") from None
    except (SQLAlchemyError, sqlite3.Error, OSError) as error:
        cause = error.orig if isinstance(error, DBAPIError) else error
        raise RecordError(excerpt(str(cause).partition("\n")[0], 200)) from None  # later lines quote the row


def _remove(connection: Connection, reply_ids: Mapping[str, str | None]) -> None:
    """Delete the exchanges with these ids of ours, and remember whose their replies' ids were."""
    for table in (exchanges, contents, labels):
        connection.execute(delete(table).where(table.c.id.in_(reply_ids)))
    former = [
        {"id": identifier, "reply_digest": digest(as_column(reply_id))}
        for identifier, reply_id in reply_ids.items()
        if reply_id
    ]
    if former:
        connection.execute(insert(former_replies), former)
    count_change(connection)


def read_exchange(connection: Connection, identifier: str) -> Json:
    query = select(exchanges, contents.c.uncertainty, contents.c.answers).join(
        contents, contents.c.id == exchanges.c.id
    )
    row = connection.execute(query.where(exchanges.c.id == as_column(identifier))).mappings().first()
    if row is None:
        raise UnknownIdError
    as_json = ("uncertainty", "answers", "label", "random_label")
    return dict(row) | {name: row[name] and json.loads(row[name]) for name in as_json}


def read_label(stored: str | None) -> Label | None:
    return Label(**json.loads(stored)) if stored else None


def as_column(text: str) -> str:
    """Make text fit for a column: PostgreSQL takes no NUL, and no database takes half a character."""
    return whole_characters(text[:_LONGEST_EXCERPT]).replace("\0", "\ufffd")


def _check_marks(uncertainty: Json, count: int) -> None:
    parts = uncertainty.get("sentences") or uncertainty.get("fields")
    if parts and len(parts) != count:
        raise PartCountError(
            f"'sentence_correct' has {count} marks, but the reply has {len(parts)} sentences or fields. Send "
            "one for each."
        )


def count_change(connection: Connection) -> None:
    connection.execute(update(label_changes).values(total=label_changes.c.total + 1))


def _summarise(exchange: Exchange) -> dict[str, Any]:
    found = exchange.uncertainty
    usage = found.get("usage") or {}
    texts = {
        name: getattr(exchange, name) for name in ("id", "reply_id", "app", "model", "question", "answer")
    }
    others = ("time", "score", "calibration", "is_promised", "watched_part", "pending_until")
    return {
        **{name: text and as_column(text) for name, text in texts.items()},
        **{name: getattr(exchange, name) for name in others},
        "words": words_of(exchange.reply_id, exchange.answers or [exchange.question, exchange.answer]),
        "kind": found.get("kind"),
        "verdict": found["verdict"],
        "is_sent_on": found.get("first_answer") is not None,
        "has_answers": exchange.answers is not None,
        "tokens": usage.get("prompt_tokens", 0) + usage.get("completion_tokens", 0),
    }


def _contents(exchange: Exchange) -> dict[str, Any]:
    answers = exchange.answers and to_text(exchange.answers)
    return {"id": as_column(exchange.id), "uncertainty": to_text(exchange.uncertainty), "answers": answers}
