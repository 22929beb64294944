"""llm-uq export"""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from llm_uq.cli import options


def export(
    folder: Annotated[Path, Argument(metavar="DIR", help="A run's folder.")],
    out: Annotated[Path, Option(metavar="FILE", help="A .jsonl, .csv or .parquet file.")],
    judge: options.OneJudge = None,
) -> None:
    """Write every question with its answers, clusters, log-probs, scores and label to one file."""
    from llm_uq.pipeline.analysis.audit import find_judge
    from llm_uq.pipeline.exports.frames import warn_of_missing
    from llm_uq.pipeline.exports.question_rows import QuestionRows
    from llm_uq.pipeline.storage.opening import open_run
    from llm_uq.report.export import write_export
    from llm_uq.terminal import log

    with open_run(folder) as run:
        rows = QuestionRows(run, find_judge(run, judge))
        write_export(run, rows, out)
    warn_of_missing(rows.incomplete, folder)
    log.info(f"Wrote {out}, with {sum(cell.snapshot.questions for cell in run.cells):,} rows.")
