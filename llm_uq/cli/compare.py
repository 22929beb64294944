"""llm-uq compare"""

from contextlib import ExitStack
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from llm_uq.errors import UsageError


def compare(
    folders: Annotated[
        list[Path], Argument(metavar="RUN...", help="Run folders. The first is the baseline.")
    ],
    out: Annotated[Path, Option(metavar="DIR", help="Where the tables and the figure go.")],
) -> None:
    """Set runs side by side: what differs in their settings, and what that does to each score."""
    from llm_uq.methods.table import title
    from llm_uq.pipeline.analysis.between_runs import compare_runs
    from llm_uq.pipeline.storage.opening import open_run
    from llm_uq.report.comparison_outputs import write_comparison
    from llm_uq.terminal import log

    if len({folder.resolve() for folder in folders}) < max(len(folders), 2):
        raise UsageError("Name two or more different run folders.")
    names = [folder.resolve().name for folder in folders]
    if len(set(names)) < len(names):
        names = list(map(str, folders))
    with ExitStack() as stack:
        runs = [stack.enter_context(open_run(folder)) for folder in folders]
        write_comparison(compare_runs(runs, names), names[0], lambda name: title(runs[0].key_of(name)), out)
    log.info(f"Wrote differences.csv, .md, .tex, .pdf and .png in {out}.")
