"""A record in a database, which several services may share. Its methods wait, so call them in a thread."""

import json
import sqlite3
import threading
import time
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager, nullcontext
from dataclasses import asdict
from pathlib import Path
from typing import Any

from sqlalchemy import ColumnElement, Connection, RowMapping, delete, func, insert, or_, select, update
from sqlalchemy.exc import DBAPIError, SQLAlchemyError

from llm_uq.errors import UsageError, excerpt
from llm_uq.hashing import digest
from llm_uq.records import whole_characters
from llm_uq.traffic import connecting
from llm_uq.traffic.address import is_url
from llm_uq.traffic.exchange import (
    Exchange,
    Json,
    Label,
    Labels,
    PartCountError,
    RecordError,
    UnknownIdError,
    to_text,
)
from llm_uq.traffic.schema import contents, exchanges, former_replies, label_changes

_LONGEST_EXCERPT = 600
_AT_ONCE = 500
# The columns that go with each of an exchange's two labels.
_LABEL_COLUMNS = {
    "label": ("label", "correct"),
    "random_label": ("random_label", "random_correct", "first_labelled"),
}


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

    def add_many(self, labelled: Iterable[tuple[Exchange, Labels]]) -> int:
        """Add the exchanges that are not there yet, with their labels, and say how many those were."""
        return self._add_rows(
            (_summarise(exchange) | _label_columns(exchange, *labels), _contents(exchange))
            for exchange, labels in labelled
        )

    def copy_from(self, source: "Database") -> int:
        """Add another record's exchanges that are not here yet, whole, and say how many those were."""
        query = select(exchanges, contents.c.uncertainty, contents.c.answers)
        copied_columns = [column.name for column in exchanges.c if column.name != "number"]
        added = sum(
            self._add_rows(
                ({name: row[name] for name in copied_columns}, {c.name: row[c.name] for c in contents.c})
                for row in page
            )
            for page in source._pages(query)
        )
        with source.reading() as theirs, self.writing() as ours:
            known = set(ours.execute(select(former_replies)))
            if former := [
                row._asdict() for row in theirs.execute(select(former_replies)) if row not in known
            ]:
                ours.execute(insert(former_replies), former)
        return added

    def _add_rows(self, rows: Iterable[tuple[Json, Json]]) -> int:
        """Add pairs of rows of the two tables. One that is there only gets the labels that it lacks."""
        new = {summary["id"]: (summary, content) for summary, content in rows}
        query = select(exchanges.c.id, exchanges.c.label, exchanges.c.random_label)
        with self.writing() as connection:
            for there in connection.execute(query.where(exchanges.c.id.in_(new))).mappings().all():
                summary, _ = new.pop(there["id"])
                for label, columns in _LABEL_COLUMNS.items():
                    if summary[label] and not there[label]:
                        values = {name: summary[name] for name in columns}
                        connection.execute(update(exchanges).where(exchanges.c.id == there["id"]), values)
            if new:
                connection.execute(insert(exchanges), [summary for summary, _ in new.values()])
                connection.execute(insert(contents), [content for _, content in new.values()])
            _count_change(connection)
        return len(new)

    def find(self, identifier: str) -> Json:
        """Give an exchange whole, by our id."""
        with self.reading() as connection:
            return read_exchange(connection, identifier)

    def list_holders(self, reply_id: str) -> set[str]:
        """Give our ids of the exchanges whose replies had this id, erased ones too. Two are enough."""
        reply_id = as_column(reply_id)
        queries = (
            select(exchanges.c.id).where(exchanges.c.reply_id == reply_id),
            select(former_replies.c.id).where(former_replies.c.reply_digest == digest(reply_id)).distinct(),
        )
        with self.reading() as connection:
            return {identifier for query in queries for identifier in connection.scalars(query.limit(2))}

    def label(self, identifier: str, label: Label) -> None:
        """Label an exchange. Only a random label changes a random one."""
        stored = None if label.correct is None else to_text(asdict(label))
        values: dict[str, Any] = {"label": stored, "correct": label.correct}
        if label.random:
            first = func.coalesce(exchanges.c.first_labelled, time.time()) if stored else None
            values |= {"random_label": stored, "random_correct": label.correct, "first_labelled": first}
            values["is_skipped"] = None
        with self.writing() as connection:
            uncertainty = read_exchange(connection, identifier)["uncertainty"]
            if label.sentence_correct:
                _check_marks(uncertainty, len(label.sentence_correct))
            connection.execute(update(exchanges).where(exchanges.c.id == identifier).values(values))
            if label.random:
                _count_change(connection)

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

    def read_all(
        self, only_labelled: bool = False, drawn_of: str | None = None
    ) -> Iterator[tuple[Json, Labels]]:
        """Yield each scored exchange's row of an answers file with its labels, the oldest first.

        With `drawn_of`, only that application's exchanges with a random label are read.
        """
        query = select(exchanges.c.number, exchanges.c.label, exchanges.c.random_label, contents.c.answers)
        query = query.where(exchanges.c.has_answers)
        if only_labelled:
            query = query.where(
                or_(exchanges.c.correct.is_not(None), exchanges.c.first_labelled.is_not(None))
            )
        if drawn_of is not None:
            query = query.where(exchanges.c.first_labelled > 0, exchanges.c.app == as_column(drawn_of))
        for page in self._pages(query):
            for row in page:
                yield json.loads(row["answers"]), (read_label(row["label"]), read_label(row["random_label"]))

    def _pages(self, query: Any) -> Iterator[Sequence[RowMapping]]:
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
    for table in (exchanges, contents):
        connection.execute(delete(table).where(table.c.id.in_(reply_ids)))
    former = [
        {"id": identifier, "reply_digest": digest(as_column(reply_id))}
        for identifier, reply_id in reply_ids.items()
        if reply_id
    ]
    if former:
        connection.execute(insert(former_replies), former)
    _count_change(connection)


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


def _count_change(connection: Connection) -> None:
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
        "kind": found.get("kind"),
        "verdict": found["verdict"],
        "is_sent_on": found.get("first_answer") is not None,
        "has_answers": exchange.answers is not None,
        "tokens": usage.get("prompt_tokens", 0) + usage.get("completion_tokens", 0),
    }


def _contents(exchange: Exchange) -> dict[str, Any]:
    answers = exchange.answers and to_text(exchange.answers)
    return {"id": as_column(exchange.id), "uncertainty": to_text(exchange.uncertainty), "answers": answers}


def _label_columns(exchange: Exchange, last: Label | None, drawn: Label | None) -> dict[str, Any]:
    return {
        "label": last and to_text(asdict(last)),
        "correct": last and last.correct,
        "random_label": drawn and to_text(asdict(drawn)),
        "random_correct": drawn and drawn.correct,
        "first_labelled": exchange.time if drawn else None,
    }
