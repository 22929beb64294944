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
    out: Annotated[
        Path | None, Option(metavar="DIR", help="Where the tables go; by default 'compared' in the last run.")
    ] = None,
    fail_if_worse: Annotated[
        bool, Option("--fail-if-worse", help="Exit with 1 if a later run is less certain, or less accurate.")
    ] = False,
) -> bool:
    """Set runs side by side: what differs in their settings, and what that does to each score."""
    from llm_uq.methods.table import title
    from llm_uq.pipeline.analysis.between_runs import compare_runs, find_worse
    from llm_uq.pipeline.storage.opening import open_run
    from llm_uq.report.comparison_outputs import write_comparison, write_means
    from llm_uq.terminal import log

    if len({folder.resolve() for folder in folders}) < max(len(folders), 2):
        raise UsageError("Name two or more different run folders.")
    names = [folder.resolve().name for folder in folders]
    if len(set(names)) < len(names):
        names = list(map(str, folders))
    with ExitStack() as stack:
        runs = [stack.enter_context(open_run(folder)) for folder in folders]
        found, out = compare_runs(runs, names), out or folders[-1] / "compared"
        for write in (write_comparison, write_means):
            write(found, names[0], lambda name: title(runs[0].key_of(name)), out)
    log.info(f"The tables are in {out}.")
    return not fail_if_worse or find_worse(found).empty
