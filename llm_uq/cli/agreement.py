"""llm-uq agreement"""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from llm_uq.cli import options
from llm_uq.errors import UsageError


def agreement(
    file: Annotated[Path, Argument(help="Your labels: question, references, best_guess and correct.")],
    judges: options.Judges = None,
    judge_model: options.JudgeModel = None,
    judge_base_url: options.JudgeBaseUrl = None,
    out: Annotated[
        Path | None, Option(metavar="DIR", help="Where the verdicts are kept; an LLM judge needs it.")
    ] = None,
    limit: options.Limit = None,
    columns: options.Columns = None,
    encoding: options.Encoding = None,
    sheet: options.Sheet = None,
) -> bool:
    """Measure how often a judge agrees with your own labels."""
    from tempfile import TemporaryDirectory

    from llm_uq.cli.target import Flags, file_settings
    from llm_uq.pipeline.analysis.cell_tables import read_cell_tables
    from llm_uq.pipeline.analysis.judge_agreement import agreement_table
    from llm_uq.pipeline.stages.sequence import run_stages
    from llm_uq.pipeline.storage.opening import prepare
    from llm_uq.report.console import show_table
    from llm_uq.report.formats import number

    judges = judges or ["consistency" if judge_model else "match"]
    flags = Flags(limit=limit, judges=judges, judge_model=judge_model, judge_base_url=judge_base_url)
    config = flags.applied_to({"answers": [{"path": str(file), **file_settings(columns, encoding, sheet)}]})
    if "given" in judges:
        raise UsageError("The judge 'given' is the labels themselves. Name another.")
    if out is None and judge_model:
        raise UsageError("An LLM judge's verdicts cost money, so name a folder to keep them in: --out DIR.")
    with TemporaryDirectory() as scratch, prepare(config, out or Path(scratch), Path()) as opened:
        if not opened.cells[0].snapshot.with_labels:
            raise UsageError(
                f"{file} has no labels. Add a column 'correct', or map one: --column correct=NAME."
            )
        opened.trusts_judges = True  # its verdicts are what is measured
        complete = run_stages(opened, ["judge"])
        results = read_cell_tables(opened)
    rows = [
        (
            *(judge.settings.description, row.labelled, row.n, number(row.agreement, ".1%"), row.unjudged),
            *(row.judged_correct, row.judged_incorrect, number(row.kappa, ".2f")),
        )
        for judge in opened.judges
        for row in agreement_table(results, judge).itertuples()
    ]
    header = [
        "Judge",
        "Your label",
        "Answers",
        "Agreement",
        "Unjudged",
        "Judged correct",
        "Judged incorrect",
        "Kappa",
    ]
    show_table(header, rows, labels=2)
    return complete
