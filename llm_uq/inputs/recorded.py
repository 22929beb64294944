"""The folder that `llm-uq serve --record` writes: its exchanges, each with its last label."""

import json
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

from llm_uq.errors import UsageError
from llm_uq.inputs import cells
from llm_uq.inputs.rows import Row, named_row
from llm_uq.inputs.text_files import lines_of

EXCHANGES, FEEDBACK = "answers.jsonl", "feedback.jsonl"


def is_record(path: Path) -> bool:
    return (path / EXCHANGES).is_file()


def recorded_rows(folder: Path) -> Iterator[Row]:
    feedback = _rows(folder / FEEDBACK) if (folder / FEEDBACK).exists() else ()
    labels = {cells.optional_text(row, "id"): cells.label(row, "correct") for row in feedback}
    for row in _rows(folder / EXCHANGES):
        label = labels.get(cells.optional_text(row, "id"), row.values.get("correct"))
        yield replace(row, values=row.values | {"correct": label})


def _rows(path: Path) -> Iterator[Row]:
    """Read the rows of one of the folder's files.

    A last line that does not parse is still being written, or was cut short by a kill.
    """
    try:
        with path.open(encoding="utf-8-sig", errors="replace") as file:
            for number, line in enumerate(lines_of(file, path), 1):
                try:
                    yield named_row(f"{path}, line {number}", json.loads(line))
                except (ValueError, RecursionError):
                    if line.strip() and line.endswith("\n"):
                        raise UsageError(
                            f"{path}, line {number}: this is not JSON. Remove the line."
                        ) from None
    except OSError as error:
        raise UsageError(f"Cannot read {path} ({error.strerror}). Only the service's own user may.") from None
