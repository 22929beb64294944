"""Any supported file as rows of named values."""

import json
import re
import sys
import zipfile
from collections import Counter
from collections.abc import Callable, Collection, Iterator, Sequence
from dataclasses import dataclass, field
from functools import lru_cache
from itertools import chain, islice, zip_longest
from pathlib import Path
from typing import Any, TextIO

from llm_uq import limits
from llm_uq.errors import UsageError, excerpt
from llm_uq.extras import require_extra
from llm_uq.inputs.grids import GridRow, read_grid
from llm_uq.inputs.text_files import check_file, lines_of, open_text

_TITLE_ROWS = 20
_JSON = (".json", ".jsonl", ".ndjson")


@dataclass(frozen=True)
class Row:
    """Values by column name, and where they came from, as in "qa.csv, row 3"."""

    place: str
    values: dict[str, Any]
    # Once the standard columns are known: the input's others.
    others: dict[str, Any] = field(default_factory=dict)
    longest_text: int = limits.MAX_TEXT
    # Whether it is counted and left out if it cannot be read. Any other row then stops the reading.
    may_be_dropped: bool = False
    # Whether it is from a table of cells, where a missing value is often written as a word.
    is_from_cells: bool = False

    @property
    def source(self) -> str:
        return self.place.rpartition(", ")[0] or self.place

    @property
    def place_in_source(self) -> str:
        """Give its place without the file's name, as in "row 3"."""
        return self.place.rpartition(", ")[2]

    def error(self, problem: str) -> UsageError:
        return UsageError(f"{self.place}: {problem}")


@lru_cache(maxsize=1024)
def column_name(header: str) -> str:
    """Put a column's name into one spelling.

    'Best Guess', 'best-guess' and 'bestGuess' are all 'best_guess'.
    """
    return re.sub(r"[\s_-]+", "_", re.sub(r"(?<=[a-z])(?=[A-Z])", "_", header.strip())).casefold().strip("_")


def named_row(place: str, record: Any) -> Row:
    if not isinstance(record, dict):
        raise UsageError(f'{place}: expected an object like {{"question": ...}}, found {excerpt(record)}.')
    values = {column_name(str(key)): value for key, value in record.items()}
    if len(values) < len(record):
        raise UsageError(f"{place}: two keys differ only in case or spacing. Keep one.")
    return Row(place, values)


@dataclass(frozen=True)
class Shape:
    """How the rows of a file are found."""

    # Names by which a table's header is known.
    headers: Collection[str]
    # Names that show a header if none of those is found.
    hints: Collection[str]
    # Finds the list of rows in a JSON document.
    unnest: Callable[[Any], Any]
    # Gives the columns of a table that has no header, if its first row shows them.
    implied_header: Callable[[Sequence[Any]], list[str] | None] = lambda cells: None
    # Whether only cells in ASCII are read, so that the other bytes may be anything.
    is_lossy: bool = False


def read_rows(
    path: Path, shape: Shape, encoding: str | None = None, sheet: str | None = None
) -> Iterator[Row]:
    suffix = path.suffix.lower()
    if suffix == ".eval":
        return _archived_rows(path)
    if suffix == ".parquet":
        return _parquet_rows(path)
    if suffix in _JSON or (suffix in ("", ".txt") and _starts_as_json(path, encoding)):
        return _json_rows(path, shape.unnest, encoding)
    return _grid_rows(path, shape, encoding, sheet)


def _starts_as_json(path: Path, encoding: str | None) -> bool:
    with open_text(path, encoding) as file:
        return file.read(1000).lstrip().startswith(("{", "[", "```json"))


def _header(head: Sequence[GridRow], shape: Shape) -> tuple[list[str], int] | None:
    """Return the column names, and the position of the first row under them."""
    names = [[column_name(str(cell)) for cell in cells] for _, cells in head]
    for known in (shape.headers, shape.hints):
        for place, row in enumerate(names):
            if any(name in known for name in row) and (known is shape.headers or len(row) > 1 or place == 0):
                return row, place + 1
    return (implied, 0) if head and (implied := shape.implied_header(head[0][1])) else None


def _grid_rows(path: Path, shape: Shape, encoding: str | None, sheet: str | None) -> Iterator[Row]:
    grid = read_grid(
        path, encoding, sheet, lambda head: _header(head, shape) is not None, is_lossy=shape.is_lossy
    )
    head = list(islice(grid, _TITLE_ROWS))
    if (header := _header(head, shape)) is None:
        widest = [column_name(str(cell)) for cell in max((cells for _, cells in head), key=len, default=[])]
        found = f"Its columns seem to be: {excerpt(', '.join(widest), 120)}." if widest else "It is empty."
        raise UsageError(
            f"{path} has no column '{next(iter(shape.headers))}'. {found} Rename one, or map it with "
            "--column question=NAME ('columns' in a config)."
        )
    names = header[0]
    grid = chain(head[header[1] :], grid)
    if twice := next((name for name in names if name and names.count(name) > 1), None):
        raise UsageError(f"{path}: the header has the column '{twice}' twice. Rename or remove one.")
    for number, cells in grid:
        if len(cells) > len(names):
            raise UsageError(
                f"{path}, row {number}: {len(cells)} cells, but the header has {len(names)}. "
                "Put text that contains the separator in double quotes, and give every column a name."
            )
        if [column_name(str(cell)) for cell in cells[:3]] != names[:3]:  # a repeated header is no row
            values = (None if cell == "" else cell for cell in cells)
            yield Row(f"{path}, row {number}", dict(zip_longest(names, values)), is_from_cells=True)


def _parquet_rows(path: Path) -> Iterator[Row]:
    require_extra("parquet", "Reading Parquet", "pyarrow")
    import pyarrow
    import pyarrow.parquet

    check_file(path)
    try:
        records = (
            r for batch in pyarrow.parquet.ParquetFile(path).iter_batches(1024) for r in batch.to_pylist()
        )
        for number, record in enumerate(records, start=1):
            yield named_row(f"{path}, row {number}", record)
    except (pyarrow.ArrowException, OSError) as error:
        raise UsageError(f"{path} is not readable Parquet ({excerpt(error)}). Write it again.") from None


def _archived_rows(path: Path) -> Iterator[Row]:
    """Return the samples of an inspect_ai log, a zip of JSON files, in the order of their epochs."""
    if sys.version_info < (3, 14):
        import zipfile_zstd  # noqa: F401 (teaches zipfile the compression that these logs use)

    check_file(path)
    try:
        with zipfile.ZipFile(path) as archive:
            names = {name for name in archive.namelist() if re.fullmatch(r"samples/.*\.json", name)}
            for name in sorted(
                names, key=lambda n: [p.zfill(20) if p.isdigit() else p for p in re.split(r"(\d+)", n)]
            ):
                size = archive.getinfo(name).file_size
                if size > limits.MAX_LINE:
                    raise UsageError(f"{path}, {name} has {size:,} bytes; the limit is {limits.MAX_LINE:,}.")
                yield named_row(f"{path}, {name}", _parse(archive.read(name).decode(), path, 1))
    except UsageError:
        raise
    except Exception as error:  # a damaged archive raises almost anything
        raise UsageError(
            f"{path} is not a readable inspect_ai log ({excerpt(error)}). Copy it again."
        ) from None


def _json_rows(path: Path, unnest: Callable[[Any], Any], encoding: str | None) -> Iterator[Row]:
    """Return a row per line, or one document.

    Only a .json file may have its document on a line past the limit.
    """
    with open_text(path, encoding) as file:
        is_one_line = (
            path.suffix.lower() == ".json" and len(file.readline(limits.MAX_LINE + 1)) > limits.MAX_LINE
        )
        file.seek(0)
        head = [] if is_one_line else list(islice(filter(None, map(str.strip, lines_of(file, path))), 2))
        file.seek(0)
        if len(head) == 2 and head[0].startswith("{") and head[0] != "{" and _is_line(head[0], path):
            yield from _json_lines(path, file)
        elif head or is_one_line:
            check_document(path)
            records = unnest(_parse(file.read() if is_one_line else "".join(lines_of(file, path)), path, 1))
            for number, record in enumerate(records if isinstance(records, list) else [records], start=1):
                yield named_row(f"{path}, item {number}", record)


def check_document(path: Path) -> None:
    size = path.stat().st_size
    if size > limits.MAX_JSON_BYTES:
        raise UsageError(
            f"{path} has {size:,} bytes; the limit for one JSON document is {limits.MAX_JSON_BYTES:,}. "
            "Split it."
        )


def _is_line(first: str, path: Path) -> bool:
    return path.suffix.lower() != ".json" or first.endswith("}")


def _json_lines(path: Path, file: TextIO) -> Iterator[Row]:
    for number, line in enumerate(lines_of(file, path), start=1):
        if line := line.strip().lstrip("\ufeff"):  # joined files can have a mark on any line
            yield named_row(f"{path}, line {number}", _parse(line, path, number))


def _parse(text: str, path: Path, first_line: int) -> Any:
    def unique(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
        record = dict(pairs)
        if len(record) < len(pairs):
            twice = Counter(key for key, _ in pairs).most_common(1)[0][0]
            raise ValueError(f"the key '{excerpt(twice)}' appears twice")
        return record

    try:
        value = json.loads(text, object_pairs_hook=unique, strict=False)
        limit = limits.MAX_JSON_NESTING
        if text.count("[") + text.count("{") <= limit or not limits.is_nested_deeper(value, limit):
            return value
    except json.JSONDecodeError as error:
        place = f"line {first_line + error.lineno - 1}, column {error.colno}"
        raise UsageError(f"{path}, {place}: not valid JSON ({error.msg}). Mend that line.") from None
    except ValueError as error:
        raise UsageError(f"{path}, from line {first_line}: {excerpt(error, 100)}. Mend that.") from None
    except RecursionError:
        pass
    raise UsageError(
        f"{path}, from line {first_line}: nested deeper than the limit of {limits.MAX_JSON_NESTING} levels. "
        "Flatten it."
    )
