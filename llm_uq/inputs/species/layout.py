"""Decide a table's layout. Where two readings are plausible, it stops and names both."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import pairwise

from llm_uq.errors import UsageError, excerpt
from llm_uq.inputs.species import names
from llm_uq.inputs.species.conventions import Convention
from llm_uq.inputs.species.roles import (
    Roles,
    distinct,
    find_roles,
    in_column,
    unclear,
    with_count,
    with_unnamed_site,
)
from llm_uq.inputs.species.sheets import Column, Sheet
from llm_uq.terminal import log

FORMS = {
    "list": "a row per species",
    "long": "a row per site and species",
    "labels": "an observation per row",
    "sites": "a row per site",
    "species": "a row per species, and a column per site",
    "frequencies": "how many species were seen once, twice, and so on",
}
_TIMES_SEEN = {"index", "j", "k", "times", "timesseen", "abundance", "count", "size"}
_SPECIES_SEEN = {"frequency", "frequencies", "freq", "f", "fj", "fk", "nspecies", "numberofspecies"}
_AS_FREQUENCIES = f"as {FORMS['frequencies']} (--layout frequencies)"


@dataclass(frozen=True)
class TableLayout:
    """A layout says which columns hold the sites, the species and the counts.

    Several columns name a site or a species together. In the forms `sites` and `species`, `count` has a
    column for each species or site. In `frequencies`, `species` is the column of how often they were seen.
    """

    form: str
    site: Sequence[Column] = ()
    species: Sequence[Column] = ()
    count: Sequence[Column] = ()


def decide(
    sheet: Sheet, form: str | None, given: Mapping[str, list[Column]], tool: Convention | None
) -> TableLayout:
    """Decide how a table is laid out. The `form` and the roles that the user has `given` stand."""
    roles = find_roles(sheet, given, tool)
    if form == "frequencies" or (form is None and _has_frequencies(roles)):
        return _of_frequencies(roles)
    counted = roles if form in ("sites", "species", "labels") else with_count(roles)
    counted = with_unnamed_site(counted) if counted.count else counted
    is_given = form is not None
    form = form or (_by_tool(counted, tool) if tool else _form(counted))
    if form == "sites":
        return _by_site(roles, is_given)
    return _by_species(roles) if form == "species" else _by_row(counted, form)


def _by_tool(roles: Roles, tool: Convention) -> str:
    if tool.ending is not None and any(names.key(each.name) not in tool.count for each in roles.count):
        return "species"
    return "long" if roles.site else "list" if roles.count else "labels"


def _form(roles: Roles) -> str:
    columns = roles.sheet.without_numbering
    names_species = roles.species and not names.is_vague(roles.species[0].name)
    if len(roles.count) == 1:
        return "long" if roles.site else "list"
    if len(columns) == 1 and not roles.species:
        if columns[0].is_numeric and not roles.sheet.has_header:
            raise unclear(roles.sheet, "as counts", "as labels (--layout list or --layout labels)")
        return "list" if columns[0].is_numeric else "labels"
    has_numbers = roles.count or any(each.filled for each in roles.numeric(bool(roles.site)))
    if roles.species and (not has_numbers or (names_species and roles.site)):
        return "long" if roles.site else "labels"
    if not roles.site and sorted(each.is_numeric for each in columns) == [False, True]:
        return "list"
    if names_species:
        return "species"
    return _under_a_sites_heading(roles) if roles.site else _way_round(roles)


def _under_a_sites_heading(roles: Roles) -> str:
    """Say whether a corner such as "Plot" heads the names below it, or those beside it."""
    down = list(map(str, roles.site[0].cells))
    across = [each.name for each in roles.numeric(False)]
    species = [name for name in down if not names.is_fact(name)]
    if (
        "site" in roles.settled
        or names.rate_as_species(species) - max(names.rate_as_species(across), 0) < 0.75
    ):
        return "sites"
    if len(species) < len(down):  # no list of sites has a row for the altitude
        return "species"
    below = f"with '{excerpt(down[0])}' and the other rows as"
    raise unclear(roles.sheet, f"{below} species (--layout species)", "as sites (--layout sites)")


def _way_round(roles: Roles) -> str:
    """Say whether the rows are sites or species, by the names along both sides."""
    first = _first_column(roles.sheet)
    across = [each.name for each in roles.count or roles.numeric(False)] or [first.name]
    down = [] if first.is_numeric else list(map(str, first.cells))
    if down and names.rate_as_species([first.name]) < 0:
        return "sites"
    gap = names.rate_as_species(down) - names.rate_as_species(across)
    if abs(gap) >= 0.5:
        return "species" if gap > 0 else "sites"
    if not down and len(across) > len(first.cells):  # as vegan has it
        return "sites"
    columns = f"with '{excerpt(across[0])}' and the other columns as"
    raise unclear(roles.sheet, f"{columns} species (--layout sites)", "as sites (--layout species)")


def _has_frequencies(roles: Roles) -> bool:
    """Say whether the table may list frequency counts.

    Two columns of numbers, of which the first rises, may be frequency counts.
    """
    sheet, columns = roles.sheet, roles.sheet.without_numbering
    if len(columns) != 2 or roles.settled or roles.site or not columns[1].is_numeric:
        return False
    sizes = [int(cell) if str(cell).isdecimal() else 0 for cell in columns[0].cells]
    if len(sizes) < 2 or not all(a < b for a, b in pairwise([0, *sizes])):
        return False
    first, second = (names.key(each.name) for each in columns)
    if first in _TIMES_SEEN and second in _SPECIES_SEEN:
        return True
    if roles.species or first == "id":
        log.warning(
            f"{sheet.path}: the numbers in '{columns[0].name}' are read as names, and not {_AS_FREQUENCIES}."
        )
    elif not sheet.has_header or second in _SPECIES_SEEN or columns[1] in roles.headed("count"):
        raise unclear(sheet, "as numbered species with their counts (--layout list)", _AS_FREQUENCIES)
    return False


def _of_frequencies(roles: Roles) -> TableLayout:
    numeric = [each for each in roles.sheet.without_numbering if each.is_numeric]
    sizes = roles.species if "species" in roles.settled else []
    count = roles.count or [each for each in numeric if each not in sizes][-1:]
    sizes = sizes or [each for each in numeric if each not in count]
    if len(sizes) != 1 or len(count) != 1:
        raise UsageError(
            f"{roles.sheet.path}: frequency counts are two columns: how often a species was seen, and "
            "how many "
            "were. Name them with --column species=NAME and --column count=NAME."
        )
    return TableLayout("frequencies", (), sizes, count)


def _by_row(roles: Roles, form: str) -> TableLayout:
    """Return the forms in which a row is of one species."""
    count = [] if form == "labels" else roles.count or _unnamed_count(roles, form)
    site = roles.site if form == "long" else []
    species = roles.species
    if not species and "species" not in roles.settled:
        texts = roles.texts or ([] if count else roles.sheet.without_numbering)
        if len(texts) > 1 and not all(each.is_unique for each in texts):
            raise unclear(roles.sheet, in_column("species", texts[0]), in_column("species", texts[1]))
        species = texts[:1]
    if (form == "long" and not site) or not (species or count):
        raise UsageError(
            f"{roles.sheet.path}: the layout '{form}' lacks its site or species. Name them: --column "
            "site=NAME."
        )
    return TableLayout(form, site, species, count)


def _unnamed_count(roles: Roles, form: str) -> list[Column]:
    """Look for the column of counts, where no header names one.

    A column of numbers counts, unless a species has several rows: each may then be an individual.
    """
    if "count" in roles.settled:
        return []
    numeric = [each for each in roles.numeric(True) if each.filled]
    if form == "list" and not (numeric and roles.sheet.has_header):
        return numeric[-1:] or roles.sheet.without_numbering[-1:]
    repeats = roles.species and distinct([*roles.site, *roles.species]) < len(roles.sheet.rows)
    if len(numeric) > 1 or (numeric and repeats):
        raise unclear(
            roles.sheet, in_column("count", numeric[-1]), "with an individual in each row (--column count=)"
        )
    return numeric


def _first_column(sheet: Sheet) -> Column:
    if not sheet.has_header:
        raise UsageError(
            f"{sheet.path}, row {sheet.rows[0]}: the table has no header. Add a row of column names."
        )
    return sheet.columns[0]


def _row_names(roles: Roles) -> list[Column]:
    first = _first_column(roles.sheet)
    has_names = not first.is_numeric or names.key(first.name) in ("", "id", "year")
    return [first] if has_names and first not in roles.count else []


def _choose_counts(roles: Roles, rows_are_sites: bool) -> Sequence[Column]:
    """Choose the columns that hold counts.

    Beside columns of sequences or lineages, as QIIME 2 writes them, any other is about the sample.
    """
    found = [each for each in roles.numeric(rows_are_sites) if each not in _row_names(roles)]
    found = [each for each in found if not (names.is_vague(each.name) and each.numbers_rows)]
    features = [each for each in found if names.is_feature(each.name)]
    if not (counted := roles.count or (features if 2 * len(features) >= len(found) else found)):
        raise UsageError(f"{roles.sheet.path} has no column of counts. Name them: --column count=A,B.")
    return counted


def _by_species(roles: Roles) -> TableLayout:
    return TableLayout("species", (), roles.species or _row_names(roles), _choose_counts(roles, False))


def _by_site(roles: Roles, is_given: bool) -> TableLayout:
    """Decide the layout of a table in which a row is of one site.

    A site's name takes in the columns that tell its rows apart, such as its plots or years.
    """
    site = list(roles.site or _row_names(roles))
    count = _choose_counts(roles, True)
    design = [each for each in roles.others if names.DESIGN.intersection(names.words(each.name))]
    for each in [*roles.headed("site"), *design] if site and "site" not in roles.settled else ():
        if each not in count and distinct([*site, each]) > distinct(site):
            site.append(each)
    if odd := [] if roles.count else names.list_odd([each.name for each in count]):
        problem = f"{roles.sheet.path}: '{excerpt(odd[0])}' is not named like the other species"
        if not is_given:
            raise UsageError(
                f"{problem}. To leave it out, add --drop '{odd[0]}'. To count it, --layout sites."
            )
        log.info(f"{problem}, and is counted. If it is none, add --drop.")
    return TableLayout("sites", site, (), count)
