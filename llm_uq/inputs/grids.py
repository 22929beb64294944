"""Delimited text and spreadsheets, as numbered rows of cells."""

import csv
import datetime
import re
from collections.abc import Callable, Iterable, Iterator
from contextlib import closing, suppress
from itertools import chain, islice
from pathlib import Path
from typing import Any

from llm_uq import limits
from llm_uq.errors import UsageError, excerpt, suggest
from llm_uq.inputs.text_files import check_file, lines_of, open_text
from llm_uq.terminal import log

GridRow = tuple[int, list[Any]]

HasData = Callable[[list[GridRow]], bool]
WORKBOOKS = (".xlsx", ".xlsm")
_DELIMITERS = ("\t", ";", ",", "|")
_HEAD = 50
_RULE = re.compile(r"\|?:?-{3,}:?(?:\|:?-{3,}:?)*")  # under the header of a Markdown table


def read_grid(
    path: Path,
    encoding: str | None = None,
    sheet: str | None = None,
    has_data: HasData = bool,
    delimiter: str | None = None,
    is_lossy: bool = False,
) -> Iterator[GridRow]:
    """Return the rows that are not empty. An empty cell is ''; text is trimmed and otherwise untouched.

    Of a workbook, it is the named sheet, or else the one whose opening rows pass `has_data`.
    """
    if path.suffix.lower() in (".xls", ".ods", ".numbers"):
        raise UsageError(f"{path}: {path.suffix} files are not supported. Save it as xlsx or CSV.")
    if path.suffix.lower() in WORKBOOKS:
        return _workbook_rows(path, sheet, has_data)
    if sheet is not None:
        raise UsageError(f"{path} is not a workbook, so it has no sheets. Leave out --sheet.")
    return _tidy(_text_rows(path, encoding, delimiter, is_lossy))


def _tidy(rows: Iterable[GridRow]) -> Iterator[GridRow]:
    for number, cells in rows:
        cells = [cell.strip() if isinstance(cell, str) else cell for cell in cells]
        while cells and cells[-1] == "":
            cells.pop()
        if cells and not (len(cells) > 1 and _RULE.fullmatch("|".join(map(str, cells[:4])))):
            yield number, cells


def _text_rows(path: Path, encoding: str | None, delimiter: str | None, is_lossy: bool) -> Iterator[GridRow]:
    csv.field_size_limit(limits.MAX_LINE)
    with open_text(path, encoding, is_lossy=is_lossy) as file:
        rest = lines_of(file, path)
        head = list(islice(rest, _HEAD))
        hint = re.fullmatch(r'"?sep=(.)"?\s*', head[0]) if head else None
        if hint:
            head[0] = "\n"
        delimiter = delimiter or (hint[1] if hint else _delimiter(head, path))
        lines = _Lines(chain(head, rest))
        reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
        number = 0
        try:
            for number, cells in enumerate(reader, start=1):
                if lines.exhausted:  # the reader asks past the last line only inside an open quote
                    raise UsageError(f"{path}, row {number}: a quotation mark is never closed. Close it.")
                yield number, [cell.replace("\r\n", "\n").replace("\r", "\n") for cell in cells]
        except csv.Error as error:
            raise UsageError(
                f"{path}, row {number + 1}: {error}. Check its quotation marks, or shorten it."
            ) from None


class _Lines:
    def __init__(self, lines: Iterator[str]) -> None:
        self._lines, self.exhausted = lines, False

    def __iter__(self) -> Iterator[str]:
        yield from self._lines
        self.exhausted = True


def _delimiter(head: list[str], path: Path) -> str:
    """Return the delimiter that splits the most rows into one and the same number of cells.

    csv.Sniffer is misled by a title above the header, and by commas in the text.
    """

    def support(delimiter: str) -> int:
        rows: list[list[str]] = []
        with suppress(csv.Error):  # reading the rows reports it, with its place
            rows.extend(filter(any, csv.reader(head, delimiter=delimiter, skipinitialspace=True)))
        widths = [len(row) for row in rows if len(row) > 1]
        common = max(map(widths.count, widths), default=0)
        # The header has the delimiter too, which tells a real one from the commas in every row's text.
        is_used = 2 * len(widths) > len(rows) or any(len(row) > 1 for row in rows[:1])
        return common if is_used else 0

    if head and head[0].startswith("#") and support("\t"):  # as biologists' tools write, with commas in cells
        return "\t"
    best = max(_DELIMITERS, key=support)
    return best if support(best) else "\t" if path.suffix.lower() != ".csv" else ","


def _workbook_rows(path: Path, name: str | None, has_data: HasData) -> Iterator[GridRow]:
    import openpyxl

    check_file(path)
    try:
        book = openpyxl.load_workbook(path, read_only=True, data_only=True)
        try:
            if sheet := _chosen_sheet(book.worksheets, path, name, has_data):
                _require_computed(sheet, path)
                yield from _sheet_rows(sheet)
        finally:
            book.close()
    except UsageError:
        raise
    except Exception as error:  # a damaged workbook raises almost anything
        raise UsageError(f"{path} is not a readable workbook ({excerpt(error)}). Save it again.") from None


def _require_computed(sheet: Any, path: Path) -> None:
    """Refuse a formula without a stored result, as programs write them. It would be read as an empty cell."""
    import openpyxl

    sheet.reset_dimensions()
    with closing(openpyxl.load_workbook(path, read_only=True)) as book:
        written = book[sheet.title]
        written.reset_dimensions()
        formulas = {cell.coordinate for row in written.iter_rows() for cell in row if cell.data_type == "f"}
    for cell in (cell for row in sheet.iter_rows() for cell in row) if formulas else ():
        if cell.value is None and cell.data_type != "str" and getattr(cell, "coordinate", None) in formulas:
            raise UsageError(
                f"{path}, cell {cell.coordinate}: a formula has no result. Open it in a spreadsheet and "
                "save it again; or, if the cell is text that begins with '=', write the table as CSV."
            )


def _sheet_rows(sheet: Any) -> Iterator[GridRow]:
    sheet.reset_dimensions()  # some programs write wrong ones
    return _tidy((number, list(map(_cell, row))) for number, row in enumerate(sheet.iter_rows(), start=1))


def _chosen_sheet(sheets: list[Any], path: Path, name: str | None, has_data: HasData) -> Any:
    if name is not None:
        titles = {sheet.title.casefold(): sheet for sheet in sheets}
        if name.casefold() not in titles:
            raise UsageError(
                f"{path} has no sheet '{name}'. {suggest(name, (sheet.title for sheet in sheets))}"
            )
        return titles[name.casefold()]
    heads = {s: list(islice(_sheet_rows(s), _HEAD)) for s in sheets if s.sheet_state == "visible"}
    filled = [sheet for sheet, head in heads.items() if head]
    fitting = [sheet for sheet in filled if has_data(heads[sheet])] or filled
    if len(fitting) > 1:
        listed = excerpt(", ".join(f"'{sheet.title}'" for sheet in fitting), 200)
        raise UsageError(
            f"{path} has data in the sheets {listed}. Name one with --sheet ('sheet' in a config)."
        )
    if len(filled) > 1:
        log.info(f"{path}: the sheet '{fitting[0].title}' has the data, and is read.")
    return next(iter(fitting), None)


def _cell(cell: Any) -> Any:
    """Return the value as the sheet shows it, where the stored one would mislead."""
    value = cell.value
    shown_as = cell.number_format or ""
    if isinstance(value, datetime.datetime) and value.time() == datetime.time():
        return value.date()
    if type(value) is int and re.fullmatch("00+", shown_as):
        return str(value).zfill(len(shown_as))
    if type(value) in (int, float) and shown_as.endswith("%"):
        return f"{100 * value:.10g}%"
    return "" if value is None else value
