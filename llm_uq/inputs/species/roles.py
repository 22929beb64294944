"""Find the columns of the site, the species and the count: as given, by a tool, or by their names."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

from llm_uq.errors import UsageError
from llm_uq.inputs.species import names
from llm_uq.inputs.species.conventions import Convention, first_filled
from llm_uq.inputs.species.sheets import Column, Sheet

ROLES = ("site", "species", "count")


@dataclass(frozen=True)
class Roles:
    """The columns that were found for each role.

    A role without a column is empty. Those that are `settled` came from the user or a tool's convention.
    """

    sheet: Sheet
    settled: frozenset[str]
    site: Sequence[Column] = ()
    species: Sequence[Column] = ()
    count: Sequence[Column] = ()

    @property
    def others(self) -> list[Column]:
        taken = {*self.site, *self.species, *self.count}
        return [column for column in self.sheet.columns if column not in taken]

    def headed(self, role: str) -> list[Column]:
        """Return the other columns whose header says this role, the best first."""
        fits = {column: fit for column in self.others if (fit := names.fit(role, column.name)) is not None}
        return sorted(fits, key=fits.__getitem__)

    def numeric(self, rows_are_sites: bool) -> list[Column]:
        """Return the other columns that may hold counts.

        One that is named like a species stays with fractions or marks such as "+", to be refused. So do all
        fractions, if most columns hold them.
        """
        named = (
            each for each in self.others if each.name and not names.is_not_counts(each.name, rows_are_sites)
        )
        is_taxon = {each: names.rate_as_species([each.name]) == 1 for each in named}
        found = [
            each
            for each in is_taxon
            if each.is_numeric or (is_taxon[each] and each.looks(lambda c: len(c) < 3))
        ]
        whole = [each for each in found if is_taxon[each] or not each.is_fractional]
        return whole if 2 * len(whole) >= len(found) else found

    @property
    def texts(self) -> list[Column]:
        return [each for each in self.others if not (each.is_numeric or names.is_not_counts(each.name, True))]


def unclear(sheet: Sheet, first: str, second: str) -> UsageError:
    return UsageError(f"{sheet.path} can be read in two ways: {first}, or {second}. Say which.")


def in_column(role: str, column: Column) -> str:
    """Return one reading, with the flag that chooses it."""
    return f"with the {role} in '{column.name}' (--column {role}={column.name})"


def distinct(columns: Sequence[Column]) -> int:
    """Return how many different rows these columns have together."""
    return len(set(zip(*(each.cells for each in columns), strict=True)))


def find_roles(sheet: Sheet, given: Mapping[str, list[Column]], tool: Convention | None) -> Roles:
    taken = {column for columns in given.values() for column in columns}
    by_tool = (
        {role: [c for c in _by_tool(sheet, tool, role) if c not in taken] for role in ROLES} if tool else {}
    )
    known = by_tool | dict(given)
    roles = Roles(sheet, frozenset(known), **known)
    if "site" not in known:
        roles = replace(roles, site=roles.headed("site")[:1])
    if "species" not in known:
        roles = replace(roles, species=_identifier(roles) or _name(roles))
    return roles


def _by_tool(sheet: Sheet, tool: Convention, role: str) -> list[Column]:
    if role == "count" and tool.ending is not None:
        ending = (each for each in sheet.columns if each.name.endswith(tool.ending) and each.is_numeric)
        own = (each for each in ending if names.key(each.name) not in tool.signs)
        if samples := [each for each in own if not names.is_not_counts(each.name, False)]:
            return samples
    return first_filled(sheet, getattr(tool, role))


def _ranks(roles: Roles) -> list[Column]:
    """Return the columns of taxonomic ranks, the highest first."""
    by_key = {names.key(column.name): column for column in roles.others}
    return [by_key[rank] for rank in names.RANKS if rank in by_key]


def _identifier(roles: Roles) -> list[Column]:
    """Return the column that names each OTU or sequence.

    It outranks the taxonomy, which many of them share.
    """
    headed = roles.headed("species")
    ranks = _ranks(roles)
    if headed and names.telling_words(headed[0].name)[0] in names.IDENTIFIERS:
        return headed[:1]
    others = [each for each in roles.others if each not in ranks]
    lineages = [each for each in others if each.looks(names.is_lineage)]
    if features := [each for each in others if each.looks(names.is_feature) and each not in lineages]:
        return features[:1]
    first = roles.sheet.columns[0]
    is_free = first in others and first not in lineages and first.is_unique and not roles.site
    is_like_an_id = names.key(first.name) in ("", "id", "x") or not (first.is_numeric or first in headed)
    return [first] if is_free and is_like_an_id and (len(ranks) > 2 or lineages) else []


def _name(roles: Roles) -> list[Column]:
    headed = roles.headed("species")
    ranks = _ranks(roles)
    if [names.key(each.name) for each in ranks[-2:]] == ["genus", "species"] and headed[0] is ranks[-1]:
        return ranks[-2:]  # two genera may share an epithet
    # Beside a site and no count, a column such as "Class" may as well describe that site.
    return headed[:1] or (ranks[-1:] if roles.headed("count") or not roles.site else [])


def with_count(roles: Roles) -> Roles:
    """Add the one column whose header says that it counts, if there is one."""
    if "count" in roles.settled:
        return roles
    headed = [each for each in roles.headed("count") if each.is_numeric]
    headed = [each for each in headed if not each.is_fractional] or headed
    clear = [each for each in headed if not names.is_vague(each.name)]
    if len(clear) > 1:
        raise unclear(roles.sheet, in_column("count", clear[0]), in_column("count", clear[1]))
    rivals = [each for each in roles.numeric(True) if each.filled and each not in headed]
    # Beside other numbers, "No." may number the rows, "Total" add them up, and "N" be one site of several.
    vague = [each for each in headed if not (each.numbers_rows and len(roles.numeric(False)) > 1)]
    if clear or not rivals:
        return replace(roles, count=(clear or vague)[:1])
    if vague and roles.species and not names.is_total(vague[0].name):
        raise unclear(
            roles.sheet, in_column("count", vague[0]), "with a site in each column (--layout species)"
        )
    return roles


def with_unnamed_site(roles: Roles) -> Roles:
    """Add the one other column of text that tells a species' rows apart, as a column "Pond" would."""
    if roles.site or not roles.species or "site" in roles.settled:
        return roles
    repeating = [
        each for each in roles.texts if each.name and not each.is_unique and each not in _ranks(roles)
    ]
    found = [each for each in repeating if distinct([*roles.species, each]) > distinct(roles.species)]
    return replace(roles, site=found) if len(found) == 1 else roles
