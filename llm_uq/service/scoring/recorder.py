"""Keep scored exchanges and their labels on disk, for a later run. docs/service.md has the format."""

import json
import os
import sqlite3
import threading
from contextlib import suppress
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

from llm_uq.errors import UsageError, excerpt
from llm_uq.generation.choices import as_choice
from llm_uq.inputs.answers import SOURCE_REPLIES
from llm_uq.inputs.recorded import EXCHANGES, FEEDBACK
from llm_uq.live.result_builder import AnsweredQuestion
from llm_uq.recipe.recorded_settings import RecordedSettings
from llm_uq.recipe.sources.table import SOURCES
from llm_uq.service.formats.calls import without_media
from llm_uq.service.http.api_errors import ApiError
from llm_uq.service.scoring.lookups import Entry


class _Log:
    """It appends to a JSON Lines file that only its owner can read.

    A line is on the disk once `add` returns.
    """

    def __init__(self, path: Path) -> None:
        self.path = path
        self._file = os.fdopen(os.open(path, os.O_RDWR | os.O_CREAT, 0o600), "r+b", 0)
        with suppress(ImportError):  # Windows has no such lock
            import fcntl

            fcntl.flock(self._file, fcntl.LOCK_EX | fcntl.LOCK_NB)
        path.chmod(0o600)
        with path.open("rb") as lines:
            self._size = sum(len(line) for line in lines if line.endswith(b"\n"))

    def add(self, record: dict[str, Any]) -> None:
        now = {"time": datetime.now(UTC).isoformat(timespec="seconds")}
        line = json.dumps(record | now).encode() + b"\n"
        self._file.truncate(self._size)  # half a line, from a kill or a full disk, was never acknowledged
        self._file.seek(self._size)
        if self._file.write(line) != len(line):
            raise OSError("the disk is full")
        os.fsync(self._file.fileno())
        self._size += len(line)


class Recorder:
    """A recorder keeps scored exchanges and their labels on disk.

    Its methods wait for the disk, so call them in a thread.
    """

    def __init__(self, folder: Path) -> None:
        # The ids are in a temporary file, so that memory does not grow with the record.
        self._ids = sqlite3.connect("", check_same_thread=False)
        self._lock = threading.Lock()
        self._ids.executescript("CREATE TABLE ids (name, id); CREATE INDEX names ON ids (name)")
        try:
            folder.mkdir(0o700, parents=True, exist_ok=True)
            self._exchanges, self._feedback = _Log(folder / EXCHANGES), _Log(folder / FEEDBACK)
        except BlockingIOError:
            raise UsageError(f"Another service records to {folder}. Give each its own --record.") from None
        except OSError as error:
            raise UsageError(
                f"Cannot record to {folder} ({error.strerror}). Give another --record."
            ) from None
        with self._exchanges.path.open("rb") as lines:
            for number, line in enumerate(lines, 1):
                try:
                    if line.endswith(b"\n") and (row := json.loads(line))["served"]:
                        self._index(row["id"], row["reply_id"])
                except (KeyError, TypeError, ValueError):
                    raise UsageError(
                        f"{self._exchanges.path}, line {number}: this is no recorded exchange. "
                        "Remove the line, or give another --record."
                    ) from None

    def _index(self, identifier: str, reply_id: str | None) -> None:
        names = [(json.dumps(name), identifier) for name in (identifier, reply_id) if name]
        self._ids.executemany("INSERT INTO ids VALUES (?, ?)", names)

    def add(self, entry: Entry, item: AnsweredQuestion, served: RecordedSettings) -> None:
        question, answers = item.question, item.answers
        row: dict[str, Any] = {
            "id": entry.id,
            "reply_id": entry.reply_id,
            "messages": without_media(question.messages),
            "context": question.context,
            **question.answer_format,
            "best_guess": as_choice(answers.judged),
            "greedy": answers.greedy and as_choice(answers.greedy),
            "samples": list(map(as_choice, answers.samples)),
            "served": served.model_dump(mode="json"),
        }
        for source in SOURCES:
            replies = answers.replies(source.name).answers
            if source.column:
                row[source.column] = list(map(as_choice, replies))
            elif replies:
                row.setdefault(SOURCE_REPLIES, {})[source.name] = [each.to_json() for each in replies]
        with self._lock:
            self._exchanges.add(row)
            self._index(entry.id, entry.reply_id)

    def label(self, name: str, correct: bool) -> str:
        """Label the exchange with this id of ours, or of its reply, and return ours."""
        with self._lock:
            found = self._ids.execute(
                "SELECT id FROM ids WHERE name = ? LIMIT 2", [json.dumps(name)]
            ).fetchall()
            if not found:
                message = f"No recorded exchange has the id '{excerpt(name)}'. Only scored ones are recorded."
                raise ApiError(404, "unknown_id", message)
            if len(found) > 1:
                raise ApiError(409, "ambiguous_id", "Several replies had this id. Send that of X-LLM-UQ-Id.")
            self._feedback.add({"id": found[0][0], "correct": correct})
        return str(found[0][0])
