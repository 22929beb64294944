"""Read the counts of a table by its layout, and say how it was read."""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

from llm_uq import limits
from llm_uq.errors import UsageError, excerpt, suggest
from llm_uq.inputs.species import names
from llm_uq.inputs.species.cell_values import one_name, read_count, tally_labels
from llm_uq.inputs.species.conventions import Convention, convention_of, counted_rows
from llm_uq.inputs.species.exports import as_plain_table, biom_rows
from llm_uq.inputs.species.fact_rows import find_fact_rows
from llm_uq.inputs.species.layout import FORMS, TableLayout, decide
from llm_uq.inputs.species.roles import ROLES
from llm_uq.inputs.species.sheets import Column, Sheet, grid_of, sheet_of
from llm_uq.terminal import log

Counts = dict[str, list[int]]
_MOST_SHOWN = 12


@dataclass(frozen=True, slots=True)
class _Seen:
    """One count of one species at one site. `species` is None where its name is missing."""

    site: str
    species: str | None
    count: int


def read_counts(
    path: Path,
    layout: str | None = None,
    encoding: str | None = None,
    sheet: str | None = None,
    columns: Mapping[str, str] | None = None,
    drop: Sequence[str] = (),
) -> Counts:
    """Return counts by site. A file of one sample gives one site, named after it."""
    columns = columns or {}
    if layout is not None and layout not in FORMS:
        raise UsageError(f"There is no layout '{layout}'. {suggest(layout, FORMS)}")
    if unknown := next((role for role in columns if role not in ROLES), None):
        raise UsageError(f"--column cannot map '{unknown}' in a table of counts. {suggest(unknown, ROLES)}")
    rows = as_plain_table(biom_rows(path, encoding) or grid_of(path, encoding, sheet), path)
    whole = sheet_of(path, rows, [name for each in (*columns.values(), *drop) for name in each.split(",")])
    table = whole.without(drop)
    if not table.columns:
        raise UsageError(f"{path} has no column left. Drop fewer.")
    tool = convention_of(table)
    table, which_rows = counted_rows(table, tool)
    nothing = UsageError(
        f"{path} has no observations{which_rows and f' in {which_rows}'}. At least one count must be above 0."
    )
    if not table.rows:
        raise nothing

    def lay_out(sheet: Sheet, form: str | None) -> TableLayout:
        return decide(
            sheet, form, {role: sheet.named(each) if each else [] for role, each in columns.items()}, tool
        )

    chosen = lay_out(table, layout)
    is_fact = [] if tool else find_fact_rows(table, chosen, [*columns, *(["layout"] if layout else [])])
    if any(is_fact):
        table = table.only([not fact for fact in is_fact])
        if not table.rows:
            raise nothing
        chosen = lay_out(table, chosen.form)
    log.info(_describe_layout(table, chosen, tool, which_rows))
    sites = _counts(table, chosen, tool, pools_sites="site" in columns)
    if not any(map(any, sites.values())):
        raise nothing
    return sites


def _list_columns(columns: Sequence[Column], quote: str = "'") -> str:
    shown = ", ".join(
        f"{quote}{excerpt(each.name, 40)}{quote}" if each.name else "the unnamed column"
        for each in columns[:_MOST_SHOWN]
    )
    return f"{shown} and {len(columns) - _MOST_SHOWN:,} more" if len(columns) > _MOST_SHOWN else shown


def _describe_layout(sheet: Sheet, layout: TableLayout, tool: Convention | None, which_rows: str) -> str:
    across = {"sites": "species", "species": "sites"}.get(layout.form)
    roles = {"sites": layout.site, "species": layout.species, "counts": () if across else layout.count}
    if layout.form == "frequencies":
        roles = {"times seen": layout.species, "numbers of species": layout.count}
    place = "" if sheet.has_header else "column "
    named = ", ".join(
        f"{role} in {place}{_list_columns(columns)}" for role, columns in roles.items() if columns
    )
    unused = [
        each
        for each in sheet.columns
        if each.name and each not in (*layout.site, *layout.species, *layout.count)
    ]
    parts = [
        f"{sheet.path.name}{f', from {tool.tool},' if tool else ''} is read as {FORMS[layout.form]}"
        + (f", with {named}" if named else "")
        + ("" if sheet.has_header else ", and no header"),
        across and f"These columns are the {across}: {_list_columns(layout.count, '')}",
        which_rows and f"It counts only {which_rows}",
        unused and f"Left out: {_list_columns(unused)}",
        "--layout, --column and --drop change this.",
    ]
    return ". ".join(str(part) for part in parts if part)


def _counts(sheet: Sheet, layout: TableLayout, tool: Convention | None, pools_sites: bool) -> Counts:
    if layout.form == "frequencies":
        return {sheet.path.stem: _from_frequencies(sheet, layout)}
    if layout.form in ("sites", "species"):
        seen = list(_of_a_matrix(sheet, layout, (tool and tool.ending) or "", pools_sites))
    else:
        seen = list(_of_rows(sheet, layout))
    by_site: dict[str, list[tuple[str, int]]] = defaultdict(list)
    spelled: dict[str, str] = {}
    for each in seen:
        listed = by_site[spelled.setdefault(one_name(each.site), each.site)]
        listed += [] if each.species is None else [(each.species, each.count)]
    if nameless := sum(each.count for each in seen if each.species is None):
        log.warning(
            f"{sheet.path}: {nameless:,} of {sum(each.count for each in seen):,} individuals have no "
            "species' name, "
            "or one such as NA, and are left out. To count them, give each kind a name of its own."
        )
    keeps_case = layout.form not in ("sites", "species") and not _names_organisms(layout)
    tallies = {site: tally_labels(listed, sheet.path, keeps_case) for site, listed in by_site.items()}
    if layout.count and any(len(tallies[site]) < len(listed) for site, listed in by_site.items()):
        _warn_of_pooling(sheet, layout)
    return tallies


def _names_organisms(layout: TableLayout) -> bool:
    return any(names.names_organisms(each.name) for each in layout.species)


def _names(columns: Sequence[Column]) -> list[str]:
    return [
        " ".join(map(str, cells)).strip() for cells in zip(*(each.cells for each in columns), strict=True)
    ]


def _species(sheet: Sheet, layout: TableLayout) -> list[str | None]:
    """Return each row's species; with no column for it, the row itself.

    A label such as "None" may be an answer.
    """
    if not layout.species:
        return [f"row {number}" for number in sheet.rows]
    last = layout.species[-1]
    is_label = names.fit("species", last.name) is not None and not names.names_organisms(last.name)
    is_missing = (lambda name: not name) if is_label else names.is_missing
    return [
        None if is_missing(str(cell)) else name
        for name, cell in zip(_names(layout.species), last.cells, strict=True)
    ]


def _read(sheet: Sheet, column: Column, if_empty: int | str = "") -> list[int]:
    cells = zip(column.cells, sheet.rows, strict=True)
    return [
        read_count(if_empty if cell == "" else cell, sheet.path, number, column.name)
        for cell, number in cells
    ]


def _of_rows(sheet: Sheet, layout: TableLayout) -> Iterator[_Seen]:
    status = next((each.cells for each in sheet.columns if names.key(each.name) == "occurrencestatus"), None)
    is_absent = [str(cell).lower() == "absent" for cell in status or [""] * len(sheet.rows)]
    sites = _names(layout.site) or [sheet.path.stem] * len(sheet.rows)
    for place, (number, site, species) in enumerate(
        zip(sheet.rows, sites, _species(sheet, layout), strict=True)
    ):
        if not site:
            raise UsageError(f"{sheet.path}, row {number}: there is no site. Give it in every row.")
        counts = (read_count(each.cells[place], sheet.path, number, each.name) for each in layout.count)
        yield _Seen(site, species, 0 if is_absent[place] else sum(counts) if layout.count else 1)


def _of_a_matrix(sheet: Sheet, layout: TableLayout, ending: str, pools_sites: bool) -> Iterator[_Seen]:
    """Read the counts of a table of sites by species.

    An empty cell or a dash means that the species was not seen.
    """
    across = [each.name.removesuffix(ending) for each in layout.count]
    by_column = [_read(sheet, each, if_empty=0) for each in layout.count]
    if layout.form == "species":
        sites = across
        species = _species(sheet, layout)
        by_site = by_column
    else:
        sites = [
            name or str(place) for place, name in enumerate(_names(layout.site) or [""] * len(sheet.rows), 1)
        ]
        species = [None if names.is_missing(name.partition(";")[0]) else name for name in across]
        by_site = [list(row) for row in zip(*by_column, strict=True)]
    known: set[str] = set()
    for place, (site, counts) in enumerate(zip(sites, by_site, strict=True)):
        if site in known and not pools_sites:
            where, cure = (
                ("", "")
                if layout.form == "species"
                else (f", row {sheet.rows[place]}", ", or pool them with --column site=NAME")
            )
            raise UsageError(
                f"{sheet.path}{where}: the site '{excerpt(site)}' appears twice. Rename one{cure}."
            )
        known.add(site)
        yield from (_Seen(site, name, count) for name, count in zip(species, counts, strict=True))


def _from_frequencies(sheet: Sheet, layout: TableLayout) -> list[int]:
    sizes, numbers = _read(sheet, layout.species[0]), _read(sheet, layout.count[0])
    total = sum(numbers)
    if total > limits.MAX_SPECIES:
        raise UsageError(
            f"{sheet.path} has {total:,} species; the limit is {limits.MAX_SPECIES:,}. Is it a list?"
        )
    return [size for size, number in zip(sizes, numbers, strict=True) for _ in range(number)]


def _warn_of_pooling(sheet: Sheet, layout: TableLayout) -> None:
    used = (*layout.site, *layout.species, *layout.count)
    varying = [each for each in sheet.columns if each.name and each not in used and len(set(each.filled)) > 1]
    over = f" over {_list_columns(varying)}" if varying else ""
    cure = f" To keep each '{varying[0].name}' apart, add it to --column site=A,B." if varying else ""
    log.warning(f"{sheet.path} lists some species more than once, and their counts are pooled{over}.{cure}")
