"""Tables as CSV, Markdown and LaTeX. In none of them does a user's text become a formula or a command."""

import codecs
import csv
import io
import math
import re
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

import pandas as pd

from llm_uq.files import replacing, writing_text
from llm_uq.terminal import printable

# A cell's row and column.
Place = tuple[int, int]

_FORMULA = re.compile(r"\s*[=+\-@＝＋－＠]|\t")
_LONGEST_CELL = 30_000
_ROWS_AT_ONCE = 5_000
_PLAIN_NUMBER = re.compile(r"[-+]?\d+(\.\d+)?")
_LATEX = {
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": "$<$",
    ">": "$>$",
    "†": r"\dag{}",
    "‡": r"\ddag{}",
    "²": "$^2$",
    "±": r"$\pm$",
    "|": r"\textbar{}",
}


def _inert(value: Any) -> Any:
    """Make a cell safe to open in a spreadsheet.

    A leading apostrophe makes spreadsheets take the cell as text, and escape codes are spelled out.
    """
    if not isinstance(value, str):
        return value
    value = printable(value.replace("\r", "\n"))  # a lone carriage return would start a new row unquoted
    is_formula = _FORMULA.match(value) and not _PLAIN_NUMBER.fullmatch(value)
    return f"'{value}" if is_formula else value


def _for_spreadsheets(table: pd.DataFrame) -> pd.DataFrame:
    texts = [column for column in table if not pd.api.types.is_numeric_dtype(table[column])]
    return table.assign(**{column: table[column].map(_inert) for column in texts}).rename(columns=_inert)


def csv_text(table: pd.DataFrame) -> str:
    return str(_for_spreadsheets(table).to_csv(index=False, lineterminator="\n"))


def write_csv(table: pd.DataFrame, path: Path) -> None:
    with writing_text(path) as file:
        for start in range(0, len(table) or 1, _ROWS_AT_ONCE):
            part = _for_spreadsheets(table.iloc[start : start + _ROWS_AT_ONCE])
            part.to_csv(file, header=not start, index=False, lineterminator="\n")


def sheet_line(cells: Iterable[Any]) -> bytes:
    """Write one row for a spreadsheet. A text is cut to what a cell can hold."""
    line = io.StringIO()
    csv.writer(line).writerow(
        _inert(cell[:_LONGEST_CELL]) if isinstance(cell, str) else cell for cell in cells
    )
    return line.getvalue().encode(errors="replace")


def write_sheet(rows: Iterable[Iterable[Any] | bytes], path: Path) -> None:
    """Write a CSV file with the byte-order mark by which Excel knows UTF-8. A row may be a `sheet_line`."""
    with replacing(path) as scratch, scratch.open("wb") as file:
        file.write(codecs.BOM_UTF8)
        file.writelines(row if isinstance(row, bytes) else sheet_line(row) for row in rows)


def markdown_text(text: str) -> str:
    return re.sub(r"([\\|*`<\[])", r"\\\1", printable(" ".join(text.split())))


def markdown(header: Sequence[str], rows: Sequence[Sequence[str]], labels: int = 1) -> str:
    """Write a table as Markdown. The first `labels` columns are text, and the rest numbers."""

    def line(cells: Sequence[str]) -> str:
        return "| " + " | ".join(map(markdown_text, cells)) + " |\n"

    return (
        line(header)
        + "|"
        + "---|" * labels
        + "---:|" * (len(header) - labels)
        + "\n"
        + "".join(map(line, rows))
    )


def plain_text(header: Sequence[str], rows: Sequence[Sequence[str]], labels: int = 1) -> str:
    """Write a table as text, with its columns lined up by spaces."""
    lines = [[printable(" ".join(cell.split())) for cell in row] for row in (header, *rows)]
    widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
    aligned = (
        [
            cell.ljust(width) if i < labels else cell.rjust(width)
            for i, (cell, width) in enumerate(zip(line, widths, strict=True))
        ]
        for line in lines
    )
    return "".join("  ".join(line).rstrip() + "\n" for line in aligned)


def latex_text(text: str) -> str:
    return re.sub(
        r"[\\~^<>&%$#_{}†‡²±|]", lambda c: _LATEX.get(c[0], "\\" + c[0]), printable(" ".join(text.split()))
    )


def find_places(values: Mapping[Place, float]) -> dict[Place, int]:
    """Give the place 1 to the highest values, and 2 to the next. A single value is not ranked."""
    known = {place: round(value, 12) for place, value in values.items() if not math.isnan(value)}
    leading = sorted(set(known.values()), reverse=True)[:2] if len(known) > 1 else []
    return {place: leading.index(value) + 1 for place, value in known.items() if value in leading}


def latex(
    header: Sequence[str],
    rows: Sequence[Sequence[str]],
    labels: int = 1,
    notes: Sequence[str] = (),
    places: Mapping[Place, int] | None = None,
    is_grouped: bool = False,
) -> str:
    """Return a tabular for the booktabs package, with the notes in small type under it.

    A cell with one of the `places` has its first figure in bold if it is the best, and else underlined. If it
    `is_grouped`, rows with the same first cell form a block, which has that cell only once.
    """

    def cell(text: str, place: Place) -> str:
        rank = (places or {}).get(place)
        if place[0] < 0 or place[1] < labels:
            return latex_text(text)
        figure, _, rest = map(latex_text, text.partition(" "))
        figure = re.sub(r"^-(?=\d)", "$-$", figure)
        if rank:
            figure = f"\\{'textbf' if rank == 1 else 'underline'}{{{figure}}}"
        is_interval = rest.startswith(("$\\pm", "("))
        return f"{figure} {{\\scriptsize {rest}}}" if is_interval else f"{figure} {rest}".strip()

    def line(row: int, cells: Sequence[str]) -> str:
        return " & ".join(cell(text, (row, column)) for column, text in enumerate(cells)) + " \\\\\n"

    columns = "l" * labels + "r" * (len(header) - labels)
    body = ""
    for row, cells in enumerate(rows):
        is_same = is_grouped and row > 0 and rows[row - 1][0] == cells[0]
        body += "\\addlinespace[2pt]\n" if is_grouped and row and not is_same else ""
        body += line(row, ["", *cells[1:]] if is_same else cells)
    second = ", and the second is underlined" if 2 in (places or {}).values() else ""
    key = [f"The best value is in bold{second}."] if places else []
    return (
        f"\\begin{{tabular}}{{{columns}}}\n\\toprule\n{line(-1, header)}\\midrule\n"
        f"{body}\\bottomrule\n\\end{{tabular}}\n"
    ) + "".join(f"\n{{\\footnotesize {latex_text(note)}}}\n" for note in (*key, *notes))
