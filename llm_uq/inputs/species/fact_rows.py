"""Find the rows that stand among the species and are none: totals, and facts about a site."""

from collections.abc import Collection

from llm_uq.errors import UsageError, excerpt
from llm_uq.inputs.species import names
from llm_uq.inputs.species.layout import TableLayout
from llm_uq.inputs.species.sheets import Sheet
from llm_uq.terminal import log


def find_fact_rows(sheet: Sheet, layout: TableLayout, given: Collection[str]) -> list[bool]:
    """Say for each row whether to leave it out. `given` has the roles that the user named, and "layout".

    Where such a row could as well be a species, the reading stops.
    """
    is_fact = [False] * len(sheet.rows)
    if layout.form in ("sites", "frequencies") or not (layout.count and layout.species) or "species" in given:
        return is_fact
    column = layout.species[-1]
    labels = list(map(str, column.cells))
    facts = [label for label in dict.fromkeys(labels) if names.is_fact(label)]
    others = [label for label in dict.fromkeys(labels) if label not in facts]
    are_organisms = names.rate_as_species(others) >= 0.5
    if not (are_organisms or layout.form == "species" or names.names_organisms(column.name)):
        facts = list(filter(names.is_total, facts))  # among words or answers, "area" is one like any other
    doubtful = [label for label in facts if not (names.is_total(label) or names.has_unit(label))]
    if are_organisms:
        doubtful = list(filter(names.is_binomial, doubtful))
        if layout.form == "species" and "layout" not in given:
            # Facts stand above the species or below them.
            doubtful += [label for label in names.list_odd(others) if label in (others[0], others[-1])]
    if doubtful:
        raise UsageError(
            f"{sheet.path}, row {sheet.rows[labels.index(doubtful[0])]}: '{excerpt(doubtful[0])}' may be no "
            f"species. To leave it out, add --drop '{doubtful[0]}'. To count every row, add --column "
            f"species='{column.name}'."
        )
    if facts:
        listed = excerpt(", ".join(facts), 200)
        log.info(f"{sheet.path.name}: these rows are no species, and are left out: {listed}.")
    return [label in facts for label in labels]
