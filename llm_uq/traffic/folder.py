"""A record in a folder: a JSON Lines file of exchanges, and one of labels. See docs/production.md."""

import json
import os
import sqlite3
import threading
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import asdict
from datetime import UTC, datetime
from io import SEEK_END
from pathlib import Path
from typing import BinaryIO

from pydantic import TypeAdapter, ValidationError

from llm_uq.errors import UsageError
from llm_uq.terminal import warn_once
from llm_uq.traffic.address import EXCHANGES, FEEDBACK
from llm_uq.traffic.exchange import AmbiguousIdError, Exchange, Json, Label, RecordError, UnknownIdError

_LABEL = TypeAdapter(Label)


class FolderRecord:
    """It appends scored exchanges and their labels to a folder. Its methods wait for the disk."""

    def __init__(self, folder: Path) -> None:
        self._folder = folder
        # The ids are in a temporary file, so that memory does not grow with the record.
        self._ids = sqlite3.connect("", check_same_thread=False)
        self._ids.executescript("CREATE TABLE ids (name, id); CREATE INDEX names ON ids (name)")
        self._lock = threading.Lock()
        try:
            self._held = self._open(EXCHANGES)
            self._open(FEEDBACK).close()
            with suppress(ImportError):  # Windows has no such lock
                import fcntl

                fcntl.flock(self._held, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            raise UsageError(
                f"Another service records to {folder}. Give each its own, or share a .db file."
            ) from None
        except OSError as error:
            raise UsageError(
                f"Cannot record to {folder} ({error.strerror}). Give another --record."
            ) from None
        for _, row in read_lines(folder / EXCHANGES):
            self._index(row["id"], row.get("reply_id"))

    def _open(self, name: str) -> BinaryIO:
        self._folder.mkdir(0o700, parents=True, exist_ok=True)
        file = os.fdopen(os.open(self._folder / name, os.O_RDWR | os.O_CREAT | os.O_APPEND, 0o600), "a+b", 0)
        (self._folder / name).chmod(0o600)
        return file

    def _append(self, name: str, record: Json) -> None:
        """Add a line. The file is opened by its name each time, since it may have been rotated or edited."""
        line = json.dumps(record | {"time": datetime.now(UTC).isoformat(timespec="seconds")}).encode() + b"\n"
        try:
            with self._open(name) as file:
                _finish_last_line(file)
                if file.write(line) != len(line):
                    raise OSError("the disk is full")
                os.fsync(file.fileno())
        except OSError as error:
            raise RecordError(str(error)) from None

    def _index(self, identifier: str, reply_id: str | None) -> None:
        names = [(json.dumps(name), identifier) for name in (identifier, reply_id) if name]
        self._ids.executemany("INSERT INTO ids VALUES (?, ?)", names)

    def add(self, exchange: Exchange) -> None:
        assert exchange.answers is not None
        with self._lock:
            self._append(EXCHANGES, exchange.answers)
            self._index(exchange.id, exchange.reply_id)

    def label(self, name: str, label: Label) -> str:
        """Label the exchange with this id of ours, or of its reply, and return ours."""
        with self._lock:
            found = self._ids.execute(
                "SELECT id FROM ids WHERE name = ? LIMIT 2", [json.dumps(name)]
            ).fetchall()
            if len(found) != 1:
                raise AmbiguousIdError if found else UnknownIdError
            given = {field: value for field, value in asdict(label).items() if value or field == "correct"}
            self._append(FEEDBACK, {"id": found[0][0], **given})
        return str(found[0][0])

    def close(self) -> None:
        self._held.close()


def _finish_last_line(file: BinaryIO) -> None:
    """End a last line that an editor left open.

    Half a line, from a kill, was never acknowledged, and goes.
    """
    start = end = file.seek(0, SEEK_END)
    tail = b""
    while start and b"\n" not in tail:
        start = max(0, start - max(1, len(tail)))
        file.seek(start)
        tail = file.read(end - start)
    if unfinished := tail.rpartition(b"\n")[2]:
        try:
            json.loads(unfinished)
            file.write(b"\n")
        except ValueError:
            file.truncate(end - len(unfinished))


def read_lines(path: Path) -> Iterator[tuple[int, Json]]:
    """Yield each line's number and its object. A damaged line is named, and blocks no other."""
    try:
        with path.open(encoding="utf-8-sig", errors="replace") as file:
            for number, line in enumerate(file, 1):
                try:
                    row = json.loads(line)
                    if not isinstance(row["id"], str):
                        raise TypeError
                except (KeyError, TypeError, ValueError, RecursionError):
                    if line.strip() and line.endswith("\n"):  # a last line may still be being written
                        warn_once(f"{path}, line {number} is damaged, and is left out. Mend it or remove it.")
                else:
                    yield number, row
    except OSError as error:
        raise UsageError(f"Cannot read {path} ({error.strerror}). Only the service's own user may.") from None


def read_folder(folder: Path) -> Iterator[tuple[str, Json, Label | None, Label | None]]:
    """Yield each exchange's place, its row, its last label, and its last label that was drawn at random."""
    last: dict[str, Label | None] = {}
    drawn: dict[str, Label | None] = {}
    for number, row in read_lines(folder / FEEDBACK) if (folder / FEEDBACK).exists() else ():
        try:
            label = _LABEL.validate_python(row)
        except ValidationError:
            warn_once(
                f"{folder / FEEDBACK}, line {number} is no label, and is left out. Mend it or remove it."
            )
            continue
        for labels in (last, drawn) if label.random else (last,):
            labels[row["id"]] = None if label.correct is None else label
    for number, row in read_lines(folder / EXCHANGES):
        yield f"{folder / EXCHANGES}, line {number}", row, last.get(row["id"]), drawn.get(row["id"])
