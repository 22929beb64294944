"""What the names in a table of counts say: of a column's role, and of whether they are species or sites."""

import re
from collections.abc import Sequence

from llm_uq.inputs.rows import column_name

IDENTIFIERS = "otu zotu asv esv feature featureid sequence clonotype haplotype taxid".split()
# Each role's words, the most telling first.
_ROLES = {
    "species": IDENTIFIERS
    + "scientific species taxon taxa sp spp latin common vernacular specie label labels category observation "
    "answer name".split(),
    "site": "site sites plot station location locality quadrat transect subplot collection sample sampleid "
    "assemblage community event".split(),
    "count": (
        "count counts individual individuals abundance frequency freq quantity reads n number no total"
    ).split(),
}
RANKS = "domain superkingdom kingdom phylum division class order family genus species".split()
_FILLERS = frozenset("id ids name code cd of no number num representative organism sampling the".split())
# These tell apart the visits to one site.
DESIGN = frozenset("year month day date time season visit rep replicate block treatment trt trap".split())
# Neither a site nor a species, whatever else their header says.
_NEVER_COUNTS = frozenset(
    "length len fraction frac proportion prop percent percentage pct confidence identity evalue taxid "
    "richness "
    "shannon simpson latitude longitude".split()
)
_OF_ANY_ROW = _NEVER_COUNTS | frozenset(
    "id total totals sum grand mean size bp seq otus numotus taxonomy lineage notes remarks comments "
    "daughterlevels".split()
)
_MEASUREMENTS = frozenset(
    "elevation altitude depth temperature temp ph salinity rainfall precipitation moisture humidity "
    "conductivity oxygen turbidity nitrate phosphate height width weight mass biomass diameter dbh distance "
    "slope aspect area cover canopy effort age".split()
)
# As a site's own columns. In a table with a row per species, "Soil" or "Day" may well name a sample.
_OF_A_SITE = (
    DESIGN
    | _MEASUREMENTS
    | frozenset(
        (
            "days lat lon long x y decimal alt elev group habitat zone traps nights observer soil water air"
        ).split()
    )
)
_UNIT = r"[mckµ]?m[²2]?|ha|°?[cf]|%|h|min|days?|[km]?g|mg/l|m a\.?s\.?l\.?|ppm|bp"
_HAS_UNIT = re.compile(rf"(?:[(\[（]\s*(?:{_UNIT})\s*[)\]）]|%)$", re.IGNORECASE)
_IS_UNIT = re.compile(
    rf"[(\[]?(?:{_UNIT}|[-–—#1]|n|no\.?|units?|counts?|ind\w*\.?|reads|stems)(?: ?(?:/|per ) ?\w+)?[)\]]?",
    re.IGNORECASE,
)
_LINEAGE = re.compile(r"[kdpcofgs]__|D_0__|[^;]+;[^;]+;|.*;__$")
_FEATURE = re.compile(r"(?i:z?otu|asv|esv|denovo|clonotype)[ _.-]?\d+$|[0-9a-f]{32}$|[ACGTN]{20,}$")
_BINOMIAL = re.compile(
    r"[A-Z](?:[a-z]{2,}[ _.]|\. ?)(?:[a-z]{3,}|spp?\b)|(?i:sp|species|taxon)[ _.]?(?:\d+|[A-Z])$"
)
_PLAIN_WORDS = re.compile(r"[A-Za-z][A-Za-z0-9_ .-]*")
_GENUS = re.compile(r"[A-Z][a-z]{2,}(?:us|um|ex|ix|a|is|ae|er|on|es)$")
_COMMON_NAMES = frozenset(
    "oak elm ash yew beech birch pine spruce fir maple willow alder hazel poplar lime holly grass sedge "
    "moss fern "
    "clover ant bee wasp beetle moth butterfly spider fly snail worm frog toad newt trout perch pike "
    "carp roach "
    "robin wren sparrow finch thrush warbler crow owl duck gull vole shrew fox deer".split()
)
_PLACES = frozenset(_ROLES["site"]) | frozenset(
    "north south east west upper lower control treated pond lake river stream creek bay reef forest wood "
    "field "
    "meadow hill valley island growth gut soil water skin patient subject day week rep srr err".split()
)
_RUN_TOGETHER = re.compile(
    r"^(location|event|site|plot|scientific|vernacular|individual)(?=(?:id|name|count)$)"
)
_MISSING = re.compile(
    r"|na|<na>|#n/a|n/a|nan|null|none|\?|-|[a-z]__|unassigned|unclassified|unidentified|unknown"
)


def key(header: str) -> str:
    """Return its letters and digits alone."""
    return re.sub(r"[\W_]", "", header).casefold()


def words(header: str) -> list[str]:
    """Split a header into words, also where it runs them together as SCIENTIFICNAME does."""
    return re.findall(r"[^\W_]+", _RUN_TOGETHER.sub(r"\1 ", column_name(header.replace("pH", "ph"))))


def telling_words(header: str) -> list[str]:
    return [word for word in words(header) if word not in _FILLERS] or words(header)


def fit(role: str, header: str) -> int | None:
    """Return how well the header says this role and nothing else, as "No. of individuals" does. 0 is best."""
    known = _ROLES[role]
    said = telling_words(header)
    return min(map(known.index, said)) if said and set(said) <= set(known) else None


def has_role(header: str) -> bool:
    return any(fit(role, header) is not None for role in _ROLES)


def is_vague(header: str) -> bool:
    """Say whether it could head sites as well as species, or a numbering as well as counts."""
    return words(header) in (["name"], ["label"], ["n"], ["no"], ["number"], ["total"])


def names_organisms(header: str) -> bool:
    """Say whether its values are names, in which case means nothing. In labels, such as genotypes, it may."""
    return fit("species", header) is not None and words(header)[0] not in (
        "label",
        "labels",
        "category",
        "observation",
        "answer",
    )


def is_not_counts(header: str, rows_are_sites: bool) -> bool:
    """Say whether it heads an id, a fraction, a measurement, a total or a note."""
    said = words(header)
    known, anywhere = _OF_ANY_ROW, _NEVER_COUNTS
    if rows_are_sites:
        known = known | _OF_A_SITE | frozenset(_ROLES["site"])
        anywhere = anywhere | (frozenset() if is_binomial(header) else _MEASUREMENTS)
    is_only_known = bool(known.intersection(said)) and set(said) <= known | _FILLERS
    return (
        is_only_known
        or said[-1:] == ["id"]
        or not anywhere.isdisjoint(said)
        or has_unit(header)
        or is_total(header)
    )


def is_total(name: str) -> bool:
    said = words(name)
    return said == ["sum"] or not {"total", "totals", "subtotal"}.isdisjoint(said[:1] + said[-1:])


def has_unit(name: str) -> bool:
    return _HAS_UNIT.search(name) is not None


def is_fact(label: str) -> bool:
    """Say whether a row's label names a total, or something that is measured at a site."""
    if len(label) < 2 or is_feature(label) or words(label)[-1:] == ["id"]:
        return False
    return is_total(label) or is_not_counts(label, rows_are_sites=True)


def list_odd(names: Sequence[str]) -> list[str]:
    """List the few names that look nothing like a species, among many Latin ones."""
    odd = [name for name in names if not (is_binomial(name) or is_missing(name))]
    if 3 * len(odd) > len(names) or rate_as_species(odd) > 0:
        return []
    return [name for name in odd if _PLAIN_WORDS.fullmatch(name)]


def is_unit(cell: str) -> bool:
    return _IS_UNIT.fullmatch(cell) is not None


def is_missing(name: str) -> bool:
    return _MISSING.fullmatch(name.casefold()) is not None


def is_feature(name: str) -> bool:
    """Say whether it is a sequence, a lineage or an id that a pipeline gave."""
    return _FEATURE.match(name) is not None or is_lineage(name)


def is_lineage(name: str) -> bool:
    return _LINEAGE.match(name) is not None


def is_binomial(name: str) -> bool:
    return _BINOMIAL.match(name) is not None and _MEASUREMENTS.isdisjoint(words(name)[1:])


def rate_as_species(names: Sequence[str]) -> float:
    """Rate the names from 1, if all look like species, to -1, if all look like sites."""

    def sign(name: str) -> float:
        said = re.findall(r"[^\W\d_]+", column_name(name))
        if is_feature(name) or (said and said[-1].removesuffix("s") in _COMMON_NAMES):
            return 1
        if not _PLACES.isdisjoint(said):
            return -1
        return 1 if is_binomial(name) else 0.5 if _GENUS.match(name) else 0

    return sum(map(sign, names[:200])) / max(len(names[:200]), 1)
