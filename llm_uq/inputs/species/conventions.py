"""The columns of the field's own tools. A new tool is one row."""

from collections.abc import Set
from dataclasses import dataclass

from llm_uq.inputs.species import names
from llm_uq.inputs.species.sheets import Column, Sheet


@dataclass(frozen=True)
class Convention:
    """A convention says how one tool names the columns of its tables.

    Columns go by `names.key`. Of several for one role, the first that has values is taken.
    """

    tool: str
    signs: Set[str]
    species: tuple[str, ...]
    count: tuple[str, ...] = ()
    site: tuple[str, ...] = ()
    # The ending of the headers of the samples' counts, in a table of several samples.
    ending: str | None = None
    # The column of each row's rank, where higher ranks count the same reads again.
    rank: str | None = None
    # The column that names an individual, where one has several rows.
    individual: str | None = None


_SAMPLE = ("repertoireid", "sampleid", "samplename", "sample")
_ESTIMATED_READS = "estimatednumberofreadsfromtheclade"
# fmt: off
CONVENTIONS = [
    Convention("phyloseq's psmelt", {"otu", "sample", "abundance"}, ("otu",), ("abundance",), ("sample",)),
    Convention("mothur", {"otu", "size", "taxonomy"}, ("otu",), ("size",)),
    Convention("mothur", {"taxlevel", "rankid", "total"}, ("rankid",), ("total",), ending="",
               rank="taxlevel"),
    Convention("Kraken", {"reads", "taxreads", "taxid", "rank"}, ("taxid",), ("reads",), rank="rank"),
    Convention("KrakenTools", {"totall", "lvltype", "taxid"}, ("taxid",), ending="_all", rank="lvltype"),
    Convention("Bracken", {"taxonomyid", "taxonomylvl"}, ("taxonomyid",), ("newestreads",), _SAMPLE, "_num",
               "taxonomylvl"),
    Convention("MetaPhlAn", {"cladename", _ESTIMATED_READS}, ("cladename",), (_ESTIMATED_READS,)),
    Convention("Centrifuge", {"taxid", "taxrank", "numreads"}, ("taxid",), ("numreads",), rank="taxrank"),
    Convention("Kaiju", {"file", "reads", "taxonid"}, ("taxonid",), ("reads",), ("file",)),
    Convention("AIRR", {"sequenceid", "vcall"}, ("cloneid", "sequenceid"),
               ("duplicatecount", "umicount", "consensuscount"), _SAMPLE),
    Convention("MiXCR", {"cloneid", "clonecount"}, ("cloneid",), ("clonecount",), _SAMPLE),
    Convention("MiXCR", {"cloneid", "readcount"}, ("cloneid",),
               ("uniquemoleculecount", "uniqueumicount", "readcount"), _SAMPLE),
    Convention("Cell Ranger", {"clonotypeid", "frequency"}, ("clonotypeid",), ("frequency",), _SAMPLE),
    Convention("Cell Ranger", {"barcode", "rawclonotypeid"}, ("rawclonotypeid",), (), _SAMPLE,
               individual="barcode"),
    Convention("VDJtools or TRUST4", {"count", "cdr3nt"}, (), ("count",), _SAMPLE),
    Convention("immunarch", {"clones", "proportion"}, (), ("clones",), _SAMPLE),
    Convention("immunoSEQ", {"rearrangement", "templates"}, ("rearrangement",), ("templates",), _SAMPLE),
    Convention("immunoSEQ", {"nucleotide", "counttemplatesreads"}, ("nucleotide",), ("counttemplatesreads",),
               _SAMPLE),
]
# fmt: on


def convention_of(sheet: Sheet) -> Convention | None:
    keys = {names.key(column.name) for column in sheet.columns}
    return next((each for each in CONVENTIONS if each.signs <= keys), None)


def first_filled(sheet: Sheet, keys: tuple[str | None, ...]) -> list[Column]:
    """Return the first of these columns that has values, as a list of one or none."""
    by_key = {names.key(column.name): column for column in sheet.columns if column.filled}
    return [by_key[key] for key in keys if key in by_key][:1]


def counted_rows(sheet: Sheet, convention: Convention | None) -> tuple[Sheet, str]:
    """Return the sheet with only the rows that count each individual once, and which those are, in words."""
    if convention and (found := first_filled(sheet, (convention.individual,))):
        firsts = {cell: place for place, cell in reversed(list(enumerate(found[0].cells)))}
        kept = [firsts[cell] == place for place, cell in enumerate(found[0].cells)]
        return sheet.only(kept), f"one row for each '{found[0].name}'"
    if convention and (found := first_filled(sheet, (convention.rank,))) and len(set(found[0].cells)) > 1:
        ranks = list(map(str, found[0].cells))
        wanted = [max(ranks, key=int)] if all(map(str.isdecimal, ranks)) else ["S", "species"]
        return sheet.only(
            [rank in wanted for rank in ranks]
        ), f"the rows whose '{found[0].name}' is {' or '.join(wanted)}"
    lineages = set(map(str, sheet.columns[0].cells))
    if any(
        "|" in each and each.rpartition("|")[0] in lineages for each in lineages
    ):  # as MetaPhlAn writes them
        lasts = (str(cell).rpartition("|")[2] for cell in sheet.columns[0].cells)
        return sheet.only([last.startswith("s_") for last in lasts]), "the lineages that end in a species"
    return sheet, ""
