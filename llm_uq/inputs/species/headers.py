"""Find a table's header among the titles, second header rows and units around it."""

import re
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass
from itertools import accumulate, takewhile, zip_longest
from typing import Any

from llm_uq.inputs.grids import GridRow
from llm_uq.inputs.rows import column_name
from llm_uq.inputs.species import names
from llm_uq.inputs.species.cell_values import NONE_SEEN, is_number

_MOST_ROWS = 20


@dataclass(frozen=True)
class HeaderAndBody:
    """A table's header and its body.

    `header` is empty if there is none. `skipped` has the numbers of the rows of titles and units.
    """

    header: list[str]
    body: list[GridRow]
    skipped: Sequence[int] = ()


def divide_grid(rows: list[GridRow], mentioned: Collection[str]) -> HeaderAndBody:
    """Divide a grid into its header and its body.

    `mentioned` are the names of columns in the user's flags.
    """
    known = {column_name(name) for name in mentioned if not is_number(name)}
    naming = [
        [names.has_role(str(c)) or column_name(str(c)) in known for c in cells]
        for _, cells in rows[:_MOST_ROWS]
    ]
    if 2 * sum(len(cells) > 1 for _, cells in rows) < len(rows):  # one column, perhaps under a title
        place = next((place for place, row in enumerate(naming[:5]) if row[0]), None)
        return (
            HeaderAndBody([], rows)
            if place is None
            else HeaderAndBody(list(map(str, rows[place][1])), rows[place + 1 :])
        )
    first = next(place for place, (_, cells) in enumerate(rows) if len(cells) > 1)

    def may_be_a_header(place: int) -> bool:
        cells = rows[place][1]
        return (naming[place][0] and not names.is_total(str(cells[0]))) or not _is_data(cells)

    above = list(takewhile(may_be_a_header, range(first, len(naming))))
    if not above:
        has_header = first < len(naming) and any(naming[first])
        return (
            HeaderAndBody(list(map(str, rows[first][1])), rows[first + 1 :])
            if has_header
            else HeaderAndBody([], rows[first:])
        )
    units = [place for place in above[1:] if _are_units(rows[place][1]) and not all(naming[place])]
    candidates = [place for place in above if place not in units]
    if above[-1] + 1 < len(naming):  # numbers follow, so all that is above them may be headers
        place = _choose_header(rows, candidates, [place for place in candidates if any(naming[place])])
    else:
        place = next((place for place in candidates if any(naming[place])), first)
    upper = rows[place - 1][1] if place > first else []
    body = [row for each, row in enumerate(rows) if each > place and each not in units]
    return HeaderAndBody(
        _merge_headers(upper, rows[place][1]), body, [rows[each][0] for each in (*range(place), *units)]
    )


def _choose_header(rows: list[GridRow], candidates: list[int], with_roles: list[int]) -> int:
    """Return the first row that has a role and a name for every column, or else the last."""
    widest = max(len(rows[place][1]) for place in candidates)
    for place in with_roles:
        cells = rows[place][1]
        goes_on = place + 1 in candidates and rows[place + 1][1][0] == ""  # its corner is merged downwards
        if len(cells) == widest == len({cells[0], *filter(None, cells)}) and not goes_on:
            return place
    return candidates[-1]


def _is_data(cells: Sequence[Any]) -> bool:
    """Say whether a row holds data, and is no header.

    A header over row names has an empty corner, and may then be numbers.
    """
    has_values = any(is_number(cell) or cell in ("NA", *NONE_SEEN) for cell in cells)
    is_named = cells[0] != "" and not re.fullmatch(r"(?i)units?|[-–—]", str(cells[0]))
    return has_values and is_named


def _are_units(cells: Sequence[Any]) -> bool:
    return all(cell == "" or names.is_unit(str(cell)) for cell in cells)


def _merge_headers(upper: Sequence[Any], lower: Sequence[Any]) -> list[str]:
    """Merge several rows of a header into one.

    A merged cell above names an empty one below, and tells apart those below that are equal.
    """
    pairs = [(str(a), str(b)) for a, b in zip_longest(upper, lower, fillvalue="")][: len(lower)]
    groups: Iterator[str] = accumulate([a for a, _ in pairs], lambda last, own: own or last)
    repeated = {b for place, (_, b) in enumerate(pairs) if b in lower[:place]} if upper else set()
    return [
        f"{group} {b}".strip() if b in repeated else b or a
        for group, (a, b) in zip(groups, pairs, strict=True)
    ]
