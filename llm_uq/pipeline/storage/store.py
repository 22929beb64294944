"""The run store: append-only JSON Lines segments, one writer each.

No two processes write one file, so a network file system is safe, and runs merge by copying. Only an
index of positions is held in memory.
"""

import json
import os
import threading
import time
import uuid
from collections.abc import Iterator
from contextlib import suppress
from datetime import date
from io import FileIO
from pathlib import Path
from typing import Any

from pydantic_core import from_json, to_json

from llm_uq.files import write_error
from llm_uq.pipeline.storage.positions import Position, Positions
from llm_uq.terminal import log

KINDS = ("replies", "failures", "entailment", "scores", "verdicts", "splits", "models", "labels")

_PREFIX = b'{"key":"'
_KEY = slice(len(_PREFIX), len(_PREFIX) + 32)
_SYNC_SECONDS = 2
_OPEN_FILES = 32


class RecordLog:
    """Records of one kind.

    A key may have several. New ones go to `folder`, old ones may be in `base`. A segment of `folder` takes
    the place of its namesake there.
    """

    def __init__(self, folder: Path, base: Path | None = None) -> None:
        self._folder = folder
        self._base = base or folder
        self._lock = threading.Lock()
        self._segments: list[Path] = []
        self._index: Positions | None = None
        self._readers: dict[int, FileIO] = {}
        self._writer: FileIO | None = None
        self._synced = 0.0

    def list_segments(self) -> list[Path]:
        by_name = {path.name: path for home in (self._base, self._folder) for path in home.glob("*.jsonl")}
        return [by_name[name] for name in sorted(by_name)]

    def _positions(self) -> Positions:
        if self._index is None:
            self._index = Positions()
            self._segments = self.list_segments()
            for segment, path in enumerate(self._segments):
                offset = 0
                with path.open("rb", buffering=1 << 20) as lines:
                    for line in lines:
                        # A line without its end was torn by a crash, or is still being written.
                        if line.endswith(b"\n") and (key := _key_of(line, path)):
                            self._index.add(key, (segment, offset, len(line)))
                        offset += len(line)
        return self._index

    def get(self, key: str) -> list[dict[str, Any]]:
        with self._lock:
            records = map(self._read, self._positions().find(key))
            return [record for record in records if record is not None and record.get("key") == key]

    def __iter__(self) -> Iterator[dict[str, Any]]:
        with self._lock:
            positions = self._positions().in_file_order()
        for position in positions:
            with self._lock:
                record = self._read(position)
            if record is not None:
                yield record

    def count_keys(self) -> int:
        with self._lock:
            return self._positions().count_keys()

    def days(self) -> list[date]:
        """Return the first and the last day on which a file of these records was begun."""
        names = sorted(path.name for path in self._base.glob("[0-9a-f]" * 16 + "-*.jsonl"))
        return [date.fromtimestamp(int(name[:16], 16) / 1e9) for name in names[:1] + names[-1:]]

    def _read(self, position: Position) -> dict[str, Any] | None:
        segment, offset, length = position
        if segment not in self._readers:
            if len(self._readers) >= _OPEN_FILES:
                self._readers.pop(next(iter(self._readers))).close()
            self._readers[segment] = FileIO(self._segments[segment])
        reader = self._readers[segment]
        reader.seek(offset)
        return _parse(reader.read(length), self._segments[segment])

    def add(self, key: str, record: dict[str, Any]) -> None:
        """Append a record. When this returns, the record survives the death of the process."""
        line = _serialise({"key": key, **record}) + b"\n"
        with self._lock:
            positions = self._positions()
            try:
                writer = self._writer or self._start_segment()
                offset = writer.tell()
                written = 0
                while written < len(line):
                    written += writer.write(line[written:])
                if time.monotonic() - self._synced > _SYNC_SECONDS:
                    os.fsync(writer.fileno())
                    self._synced = time.monotonic()
            except BaseException as error:
                self._end_segment()  # nothing may follow a torn line
                if isinstance(error, OSError):
                    raise write_error(self._folder, error) from None
                raise
            positions.add(key, (len(self._segments) - 1, offset, len(line)))

    def _start_segment(self) -> FileIO:
        self._folder.mkdir(parents=True, exist_ok=True)
        path = self._folder / f"{time.time_ns():x}-{uuid.uuid4().hex[:12]}.jsonl"
        self._writer = FileIO(path, "x")
        self._segments.append(path)
        return self._writer

    def _end_segment(self) -> None:
        writer = self._writer
        self._writer = None
        if writer is not None:
            with suppress(OSError), writer:
                os.fsync(writer.fileno())

    def close(self) -> None:
        with self._lock:
            self._end_segment()
            while self._readers:
                self._readers.popitem()[1].close()


def _serialise(record: dict[str, Any]) -> bytes:
    try:
        return to_json(record)
    except ValueError:  # half a character in a token's text
        return json.dumps(record, separators=(",", ":")).encode()


def _parse(line: bytes, path: Path) -> dict[str, Any] | None:
    for parse in (from_json, json.loads):  # the quick parser refuses half a character
        try:
            record = parse(line)
            if isinstance(record, dict):
                return record
        except ValueError:
            continue
    log.warning(f"{path} has a damaged line. Its record counts as missing, and a rerun makes it again.")
    return None


def is_whole(line: bytes) -> bool:
    """Say whether a line of a segment holds a record."""
    try:
        return line.endswith(b"\n") and isinstance(json.loads(line), dict)
    except (ValueError, RecursionError):
        return False


def _key_of(line: bytes, path: Path) -> str | None:
    if line.startswith(_PREFIX):
        return line[_KEY].decode("latin-1")
    return (_parse(line, path) or {}).get("key") if line.strip() else None


class Store:
    """A run's records. With `scratch`, new ones go there, and the run's folder is only read."""

    def __init__(self, folder: Path, scratch: Path | None = None) -> None:
        self._logs = [
            RecordLog((scratch or folder) / "records" / kind, folder / "records" / kind) for kind in KINDS
        ]
        self.replies, self.failures, self.entailment, self.scores, self.verdicts = self._logs[:5]
        self.splits, self.models, self.labels = self._logs[5:]

    def describe(self) -> list[tuple[str, int, int]]:
        """List each file of records with its size and its time, which change whenever its content does."""
        segments = (path for records in self._logs for path in records.list_segments())
        return [(path.name, (stat := path.stat()).st_size, stat.st_mtime_ns) for path in segments]

    def close(self) -> None:
        for records in self._logs:
            records.close()
