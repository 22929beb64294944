"""Give a run's scores to a program."""

from pathlib import Path

import pandas as pd

from llm_uq.pipeline.analysis.cell_tables import find_judge, read_cell_tables, scores_table
from llm_uq.pipeline.analysis.learned_scores import with_learned
from llm_uq.pipeline.storage.opening import open_run
from llm_uq.terminal import log


def load_scores(folder: str | Path, judge: str | None = None) -> pd.DataFrame:
    """Return a run's scores.csv as a DataFrame, with exact values and no spreadsheet escapes.

    Args:
        folder: The run's folder. It is only read, and no server is asked.
        judge: One of its judges; the first by default.

    Returns:
        A row per question, with the columns model, dataset, id, correct, and one per score.

    Raises:
        UsageError: If the folder holds no run, or the run has no such judge.

    Examples:
        >>> llm_uq.load_scores("runs/first").columns[:5].tolist()
        ['model', 'dataset', 'id', 'correct', 'dse']
    """
    with open_run(Path(folder)) as run:
        results = read_cell_tables(run)
        if missing := sum(len(c.ids) - c.answers.questions + c.counts["not scored"] for c in results):
            log.warning(
                f"{missing:,} questions of {folder} are not fully scored. To finish: llm-uq run {folder}"
            )
        chosen = find_judge(run, judge)
        return scores_table(run, with_learned(run, results, chosen), chosen)
