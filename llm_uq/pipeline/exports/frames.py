"""Give a run's scores, or all its data, to a program."""

from pathlib import Path

import pandas as pd

from llm_uq.pipeline.analysis.audit import find_judge, tell_of_audit
from llm_uq.pipeline.analysis.cell_tables import read_cell_tables, scores_table
from llm_uq.pipeline.analysis.learned_scores import with_learned
from llm_uq.pipeline.exports.question_rows import QuestionRows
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
        warn_of_missing(
            sum(len(c.ids) - c.answers.questions + c.counts["not scored"] for c in results), folder
        )
        chosen = find_judge(run, judge)
        tell_of_audit(run, chosen)
        return scores_table(run, with_learned(run, results, chosen), chosen)


def load_run(folder: str | Path, judge: str | None = None) -> pd.DataFrame:
    """Return a run's questions with their answers, clusters, log-probs, scores and labels.

    Args:
        folder: The run's folder. It is only read, and no server is asked.
        judge: The judge whose labels are `correct`; the first by default.

    Returns:
        A row per model and question. Its columns are model, dataset, id, question, references, best_guess
        (the judged answer), samples, clusters (a number per sample), token_logprobs,
        best_guess_token_logprobs, greedy, greedy_token_logprobs, context, correct, rating and
        judge_reply (an LLM judge's), and reported_model (the name that the server gave); then each score; and
        then the input's other columns.

    Raises:
        UsageError: If the folder holds no run, or the run has no such judge.

    Examples:
        >>> first = llm_uq.load_run("runs/first").iloc[0]
        >>> len(first.samples) == len(first.clusters)
        True
    """
    with open_run(Path(folder)) as run:
        rows = QuestionRows(run, find_judge(run, judge))
        frame = pd.DataFrame([row for _, row, _ in rows], columns=list(rows.types))
        warn_of_missing(rows.incomplete, folder)
        return frame.astype(
            {"correct": "Int64", "rating": float} | dict.fromkeys(map(str, run.scores), float)
        )


def warn_of_missing(count: int, folder: str | Path) -> None:
    if count:
        log.warning(f"{count:,} questions of {folder} are not fully scored. To finish: llm-uq run {folder}")
