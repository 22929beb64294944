"""Write a run's rows as JSON Lines, CSV or Parquet, a few at a time."""

import csv
from collections.abc import Iterator, Mapping
from itertools import islice
from pathlib import Path
from typing import Any

from pydantic_core import to_json

from llm_uq.errors import UsageError
from llm_uq.extras import require_extra
from llm_uq.files import replacing
from llm_uq.inputs.exported import DETAILS, MARK, escape
from llm_uq.pipeline.exports.question_rows import QuestionRows, Row
from llm_uq.pipeline.storage.run_folder import Run

_ROWS_AT_ONCE = 2_000


def write_export(run: Run, rows: QuestionRows, path: Path) -> None:
    writers = {".jsonl": _write_json_lines, ".csv": _write_csv, ".parquet": _write_parquet}
    if path.suffix.lower() not in writers:
        raise UsageError(f"The name {path.name} must end in .jsonl, .csv or .parquet, which sets the format.")
    marks = {cell: rows.mark(cell).model_dump_json(exclude_none=True) for cell in run.cells}
    whole = (row | {DETAILS: _json(details), MARK: marks[cell]} for cell, row, details in rows)
    with replacing(path, is_private=run.is_private) as scratch:
        writers[path.suffix.lower()](whole, rows.types | {DETAILS: "text", MARK: "text"}, scratch)


def _json(value: Any) -> str:
    return to_json(value).decode()


def _write_json_lines(rows: Iterator[Row], types: Mapping[str, str], path: Path) -> None:
    with path.open("wb") as file:
        file.writelines(to_json(row) + b"\n" for row in rows)


def _write_csv(rows: Iterator[Row], types: Mapping[str, str], path: Path) -> None:
    def cell(value: Any) -> Any:
        if isinstance(value, list | tuple | dict):
            value = _json(value)
        return escape(value) if isinstance(value, str) else value

    # Without the mark of UTF-8, Excel would garble every accent.
    with path.open("w", encoding="utf-8-sig", newline="") as file:
        writer = csv.writer(file, lineterminator="\n")
        writer.writerow(map(escape, types))
        writer.writerows(map(cell, row.values()) for row in rows)


def _write_parquet(rows: Iterator[Row], types: Mapping[str, str], path: Path) -> None:
    require_extra("parquet", "Writing Parquet", "pyarrow")
    import pyarrow as pa
    import pyarrow.parquet

    known = {"text": pa.string(), "json": pa.string(), "boolean": pa.bool_()}
    known |= {"integer": pa.int64(), "number": pa.float64()}
    known |= {f"{name}s": pa.list_(known[name]) for name in ("text", "integer", "number")}
    known["lists of numbers"] = pa.list_(known["numbers"])
    schema = pa.schema({name: known[kind] for name, kind in types.items()})
    as_text = [name for name, kind in types.items() if kind == "json"]
    with pyarrow.parquet.ParquetWriter(path, schema) as writer:
        while batch := list(islice(rows, _ROWS_AT_ONCE)):
            for row in batch:
                row |= {name: _json(row[name]) for name in as_text if not isinstance(row[name], str | None)}
            writer.write_table(pa.Table.from_pylist(batch, schema))
