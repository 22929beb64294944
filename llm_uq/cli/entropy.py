"""llm-uq entropy"""

import math
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

from llm_uq.cli import options
from llm_uq.errors import UsageError

Layout = Annotated[
    str | None,
    Option(
        metavar="KIND",
        help="Detected unless named: list (species, count), sites (a row per site), species (a row per "
        "species), long (site, species, count), labels (an observation per row) or frequencies (how many "
        "species were seen once, twice, ...).",
    ),
]


Roles = Annotated[
    list[str] | None,
    Option(
        "--column", metavar="ROLE=YOURS", help="The columns of the site, species or count: site=Plot,Year."
    ),
]
Drop = Annotated[
    list[str] | None,
    Option(metavar="NAME", help="Leave out a column or a row that is no species. Repeatable."),
]


def entropy(
    file: Annotated[Path | None, Argument(help="Counts or labels, as CSV, TSV or xlsx.")] = None,
    counts: Annotated[str | None, Option(metavar="3,2,1", help="How often each label was seen.")] = None,
    method: Annotated[
        list[str] | None,
        Option(
            metavar="NAME",
            help="The estimator: seneca (the default), shannon, chao_shen, chao_wang_jost and others. Name "
            "several, with commas between, to compare them.",
        ),
    ] = None,
    base: Annotated[float | None, Option(help="The logarithm's base: 2 for bits. Nats by default.")] = None,
    support: Annotated[
        str | None,
        Option(metavar="NAME|N", help="For seneca: a support estimator, or the known number of labels."),
    ] = None,
    max_support: Annotated[
        int | None, Option(metavar="N", help="For dirichlet_mixture: the most labels.")
    ] = None,
    layout: Layout = None,
    columns: Roles = None,
    drop: Drop = None,
    sheet: options.Sheet = None,
    encoding: options.Encoding = None,
    as_csv: Annotated[bool, Option("--csv", help="Print CSV.")] = False,
    as_json: Annotated[bool, Option("--json", help="Print JSON.")] = False,
) -> None:
    """Estimate entropy, diversity, coverage and richness from counts."""
    import json
    import re
    import sys

    from llm_uq.diversity.sites import diversity
    from llm_uq.inputs.species.count_tables import read_counts

    if (file is None) == (counts is None):
        raise UsageError("Give either a file or --counts 3,2,1.")
    if as_csv and as_json:
        raise UsageError("Choose either --csv or --json.")
    sites: dict[str, Any]
    if file:
        sites = read_counts(file, layout, encoding, sheet, options.column_mapping(columns), drop or ())
    else:
        sites = {
            "counts": [_number(text) for text in re.split(r"\s*[,;\s]\s*", (counts or "").strip("[](), "))]
        }
    known = float(support) if support and re.fullmatch(r"\d+(\.\d*)?", support) else support
    methods = dict.fromkeys(
        name.strip().lower() for names in method or ["seneca"] for name in names.split(",")
    )
    rows = diversity(sites, list(methods), base, known, max_support)
    if as_json:
        finite = [{key: None if value == math.inf else value for key, value in row.items()} for row in rows]
        print(json.dumps(finite, indent=1))
    elif as_csv:
        import pandas as pd

        from llm_uq.report.tables import csv_text

        sys.stdout.write(csv_text(pd.DataFrame(rows)))
    else:
        _show(rows, "nats" if base is None else "bits" if base == 2 else f"base {base:g}")


def _show(rows: list[dict[str, Any]], unit: str) -> None:
    from llm_uq.report.console import say, show_table

    def cell(row: dict[str, Any], template: str, needs: str) -> str:
        if row[needs] == math.inf:
            template = "{ci_low:.2f} or more"
        return "" if row[needs] is None else template.format(**row)

    methods = list(dict.fromkeys((r["method"], r["coverage_method"], r["richness_method"]) for r in rows))
    columns = {
        "Site": ("{site}", "site"),
        **({"Method": ("{method}", "method")} if len(methods) > 1 else {}),
        "n": ("{n}", "n"),
        "Seen": ("{observed}", "observed"),
        f"Entropy ({unit})": ("{entropy:.4f}", "entropy"),
        "95% interval": ("{ci_low:.2f} to {ci_high:.2f}", "ci_high"),
        "Effective species": ("{effective_species:.2f}", "effective_species"),
        "Coverage": ("{coverage:.3f}", "coverage"),
        "Richness": ("{richness:.1f}", "richness"),
        "Simpson": ("{simpson:.3f}", "simpson"),
    }
    table = [[cell(row, *how) for how in columns.values()] for row in rows]
    show_table(list(columns), table, labels=1 + (len(methods) > 1))
    say("")
    for method, coverage, richness in methods:
        say(f"Entropy: {method}. Coverage: {coverage}. Richness: {richness}.")
    say("Simpson: the chance that two individuals are of different species.")


def _number(text: str) -> float:
    try:
        return int(text) if text.isdecimal() and len(text) < 19 else float(text)
    except ValueError:
        raise UsageError(f"--counts takes whole numbers, such as 3,2,1, but one is '{text}'.") from None
