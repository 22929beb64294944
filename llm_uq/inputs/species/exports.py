"""Files that are not quite tables, as plain ones: BIOM's JSON, and the text of QIIME, mothur and Kraken."""

import json
import re
from pathlib import Path
from typing import Any

from llm_uq.errors import UsageError
from llm_uq.inputs.grids import GridRow
from llm_uq.inputs.rows import check_document
from llm_uq.inputs.species.cell_values import is_number
from llm_uq.inputs.text_files import check_file, open_text

# A report has no header. With --report-minimizer-data it has two more columns after the third.
_KRAKEN = ["percent", "reads", "taxReads", "rank", "taxID", "name"]


def biom_rows(path: Path, encoding: str | None) -> list[GridRow] | None:
    """Return a row per species, if the file is a BIOM table in JSON."""
    check_file(path)
    with path.open("rb") as file:
        head = file.read(64)
    if head.startswith(b"\x89HDF") or path.suffix.lower() == ".qza":
        raise UsageError(
            f"{path} is a binary BIOM table, or holds one. Convert it: biom convert --to-tsv -i TABLE.biom "
            f"-o table.tsv (from a .qza, after qiime tools export)."
        )
    if path.suffix.lower() not in (".biom", ".json"):
        return None
    check_document(path)
    with open_text(path, encoding) as file:
        text = file.read()
    if not text.lstrip().startswith("{"):
        return None
    try:
        table = json.loads(text)
        species, sites = ([str(each["id"]) for each in table[side]] for side in ("rows", "columns"))
        counts: list[list[Any]] = table["data"]
        if table["matrix_type"] == "sparse":
            counts = [[0] * len(sites) for _ in species]
            for row, column, count in table["data"]:
                counts[row][column] = count
        body = [[name, *row] for name, row in zip(species, counts, strict=True)]
    except (IndexError, KeyError, TypeError, ValueError, RecursionError):
        raise UsageError(f"{path} is not a BIOM table. Give counts as BIOM, CSV, TSV or xlsx.") from None
    return list(enumerate([["species", *sites], *body], start=1))


def as_plain_table(rows: list[GridRow], path: Path) -> list[GridRow]:
    """Undo what is peculiar to these tools' text files. Any other table stays as it is."""
    is_compressed = bool(rows) and str(rows[0][1][0]).startswith("#Compressed Format")
    rows = [
        row for row in rows[2 * is_compressed :] if not re.match(r"#q2:|# Constructed from", str(row[1][0]))
    ]
    if not rows:
        return rows
    (first, header), body = rows[0], rows[1:]
    if header[:2] == ["label", "Group"] and re.fullmatch(r"num\w+s", "".join(map(str, header[2:3]))):
        several = len({cells[0] for _, cells in body}) > 1  # a label is a level of clustering
        sites = [(n, [f"{c[1]} ({c[0]})" if several else c[1], *c[3:]]) for n, c in body if len(c) > 1]
        return [(first, ["site", *header[3:]]), *sites]
    if (
        len(header) in (6, 8)
        and all(map(is_number, header[:3]))
        and re.fullmatch(r"[A-Z-]\d*", str(header[-3]))
    ):
        return [(first - 1, list(_KRAKEN)), *((number, cells[:3] + cells[-3:]) for number, cells in rows)]
    if is_compressed:
        return [rows[0], *((number, _expand_row(cells, len(header), path, number)) for number, cells in body)]
    return rows


def _expand_row(cells: list[Any], width: int, path: Path, number: int) -> list[Any]:
    """Write out one of mothur's compressed rows in full.

    mothur's compressed row lists "group,count" for the groups that have any.
    """
    full = [*cells[:2], *[0] * (width - 2)]
    for pair in " ".join(map(str, cells[2:])).split():
        group, _, count = pair.partition(",")
        if not (group.isdecimal() and 1 <= int(group) <= width - 2):
            raise UsageError(
                f"{path}, row {number}: '{pair}' is not one of mothur's group,count pairs. Mend it."
            )
        full[int(group) + 1] = count
    return full
