"""A file's table as named columns: without titles, units, notes and totals.

Nothing here knows their roles.
"""

from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import takewhile, zip_longest
from pathlib import Path
from typing import Any

from llm_uq.errors import UsageError, excerpt, suggest
from llm_uq.inputs.grids import WORKBOOKS, GridRow, read_grid
from llm_uq.inputs.rows import column_name
from llm_uq.inputs.species import names
from llm_uq.inputs.species.cell_values import NONE_SEEN, is_fraction, is_number
from llm_uq.inputs.species.headers import divide_grid
from llm_uq.terminal import log

# A row's label stands in one of the first so many columns.
_LABELLING = 3


@dataclass(frozen=True, eq=False)
class Column:
    """One column of a table.

    `name` is its number, from 1, in a table without a header. `cells` has one for each row.
    """

    name: str
    cells: Sequence[Any]

    @cached_property
    def filled(self) -> list[Any]:
        return [cell for cell in self.cells if cell not in ("", "NA", *NONE_SEEN)]

    @cached_property
    def is_numeric(self) -> bool:
        """Say whether the column holds numbers.

        Half of its values will do, so that a slip in one is refused, and does not hide the column.
        """
        return names.key(self.name) not in names.RANKS and 2 * sum(map(is_number, self.filled)) >= len(
            self.filled
        )

    @cached_property
    def is_fractional(self) -> bool:
        above_zero = [cell for cell in self.filled if cell not in (0, "0", "0.0")]
        return 2 * sum(map(is_fraction, above_zero)) > len(above_zero)

    def looks(self, test: Callable[[str], bool]) -> bool:
        """Say whether most of its first values pass the test."""
        first = self.filled[:20]
        return 2 * sum(test(str(cell)) for cell in first) > len(first)

    @property
    def is_unique(self) -> bool:
        return len(set(self.cells)) == len(self.cells)

    @property
    def numbers_rows(self) -> bool:
        rows = len(self.cells)
        said = list(map(str, self.cells))
        return any(said == list(map(str, range(first, first + rows))) for first in (0, 1))


@dataclass(frozen=True)
class Sheet:
    """A sheet holds a table's columns. `rows` has each row's number in the file."""

    path: Path
    columns: Sequence[Column]
    rows: Sequence[int]
    has_header: bool

    @property
    def without_numbering(self) -> list[Column]:
        """Return the columns, less an unnamed one that numbers the rows."""
        return [each for each in self.columns if each.name or not each.numbers_rows]

    def named(self, given: str) -> list[Column]:
        """Return the columns that a flag names, with commas between."""
        known = {column_name(column.name): column for column in reversed(self.columns)}
        wanted = [given] if column_name(given) in known else given.split(",")
        if unknown := next((name for name in wanted if column_name(name) not in known), None):
            near = excerpt(suggest(unknown, [column.name for column in self.columns]), 300)
            raise UsageError(f"{self.path} has no column '{unknown}'. {near}")
        return [known[column_name(name)] for name in wanted]

    def without(self, dropped: Collection[str]) -> "Sheet":
        """Return the sheet less the columns that these flags name, and the rows that they name by a label."""
        labels = [{column_name(str(cell)) for cell in column.cells} for column in self.columns[:_LABELLING]]
        headers = {column_name(column.name) for column in self.columns}
        wanted = {column_name(part): part for name in dropped for part in (name, *name.split(","))}
        rows = {name for name in wanted if name not in headers and any(name in known for known in labels)}
        for_columns = (
            name for name in dropped if not rows & {column_name(name), column_name(name.split(",")[0])}
        )
        columns = [column for name in for_columns for column in self.named(name)]
        sheet = replace(self, columns=[column for column in self.columns if column not in columns])
        if not rows:
            return sheet
        by_row = zip(*(column.cells for column in self.columns[:_LABELLING]), strict=True)
        return sheet.only([rows.isdisjoint(column_name(str(cell)) for cell in cells) for cells in by_row])

    def only(self, kept: Sequence[bool]) -> "Sheet":
        """Return the sheet with only these rows."""
        places = [place for place, is_kept in enumerate(kept) if is_kept]
        columns = [
            replace(column, cells=[column.cells[place] for place in places]) for column in self.columns
        ]
        return replace(self, columns=columns, rows=[self.rows[place] for place in places])


def grid_of(path: Path, encoding: str | None, sheet: str | None) -> list[GridRow]:
    rows = list(read_grid(path, encoding, sheet, _has_counts))
    if path.suffix.lower() in WORKBOOKS or any(len(cells) > 1 for _, cells in rows):
        return rows
    spaced = list(read_grid(path, encoding, delimiter=" "))
    return _with_whole_names(spaced) if _is_a_table(spaced) else rows


def _has_counts(head: list[GridRow]) -> bool:
    """Say whether a workbook's sheet looks like data, and not like notes."""
    has_header = any(names.has_role(str(cell)) for _, cells in head[:5] for cell in cells)
    return sum(is_number(cell) for _, cells in head for cell in cells[1:]) > 1 or (
        has_header and len(head) > 2
    )


def _is_a_table(spaced: list[GridRow]) -> bool:
    """Say whether lines with spaces are cells, and not labels such as "sp 1", which repeat or begin alike."""
    body = [tuple(cells) for _, cells in spaced[1:]]
    has_counts = all(len(cells) > 1 and (is_number(cells[-1]) or is_number(cells[0])) for cells in body)
    begin_alike = len(body) > 1 and len({cells[:-1] for cells in body}) == 1
    return bool(body) and has_counts and not begin_alike and (len(set(body)) == len(body) or len(body[0]) > 2)


def _with_whole_names(spaced: list[GridRow]) -> list[GridRow]:
    """Join the words of each row's name, unless the header has a name for each."""
    counts = min(len(list(takewhile(is_number, reversed(cells[1:])))) for _, cells in spaced[1:])
    if not counts:  # as `uniq -c` writes it
        return [(number, [cells[0], " ".join(cells[1:])]) for number, cells in spaced]
    has_header = not is_number(spaced[0][1][-1])
    if has_header and len(spaced[0][1]) > counts + 1:
        return spaced
    joined = [
        (number, [" ".join(cells[:-counts]), *cells[-counts:]]) for number, cells in spaced[has_header:]
    ]
    return spaced[:has_header] + joined


def sheet_of(path: Path, rows: list[GridRow], mentioned: Collection[str]) -> Sheet:
    """Read a grid as a sheet. `mentioned` are the names of columns in the user's flags."""
    if not rows:
        raise UsageError(f"{path} is empty. Give it counts, or one label per row.")
    indent = min(next(place for place, cell in enumerate(cells) if cell != "") for _, cells in rows)
    rows = _without_foot(path, [(number, cells[indent:]) for number, cells in rows])
    parts = divide_grid(rows, mentioned)
    if parts.skipped:
        log.info(f"{path.name}: titles and units are no data, in row {', '.join(map(str, parts.skipped))}.")
    header, body = parts.header, parts.body
    width = len(header) if header else max(len(cells) for _, cells in body)
    if header and body and all(len(cells) == width + 1 for _, cells in body):
        header, width = ["", *header], width + 1  # R leaves the corner out
    if header and width > 1:  # joined files repeat it
        body = [(number, cells) for number, cells in body if list(map(str, cells)) != header]
    for number, cells in body:
        if len(cells) > width:
            raise UsageError(
                f"{path}, row {number}: {len(cells)} cells, but the header has {width}. Mend that row."
            )
    cells_by_column = zip_longest(*(cells for _, cells in body), fillvalue="")
    titles = header or [str(number) for number in range(1, width + 1)]
    columns = [
        Column(name, cells or [""] * len(body)) for name, cells in zip_longest(titles, cells_by_column)
    ]
    return Sheet(path, columns, [number for number, _ in body], bool(header))


def _without_foot(path: Path, rows: list[GridRow]) -> list[GridRow]:
    is_wide = 2 * sum(len(cells) > 1 for _, cells in rows) >= len(rows)
    while is_wide and len(rows) > 1 and len(rows[-1][1]) == 1 and rows[-1][0] > rows[-2][0] + 1:
        log.warning(f"{path}, row {rows.pop()[0]} is taken as a note under the table, and left out.")
    if len(rows) > 2 and len(rows[-1][1]) > 1 and names.is_total(str(rows[-1][1][0])):
        log.warning(f"{path}, row {rows.pop()[0]} holds totals, and is left out.")
    return rows
