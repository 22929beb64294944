"""What a fallback buys: the accuracy of all answers given, against the share that is sent on."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from llm_uq.arrays import Floats, Ints
from llm_uq.judging.judges import Judge
from llm_uq.pipeline.analysis.cell_tables import CellTable
from llm_uq.pipeline.storage.run_folder import Run
from llm_uq.stats.metrics.sending_on import SHARES, accuracy_with_intervals

RANDOM, ORACLE = "random", "oracle"
_COLUMNS = ["method", "share", "accuracy", "ci_low", "ci_high", "n"]


def read_fallback_labels(run: Run, cell: CellTable, judge: Judge) -> Floats:
    """Give 1 or 0 for each question on which both models' answers are judged, and else NaN."""
    labels = (
        answers and run.is_fallback_right(judge, cell.cell, q, answers) for q, answers in run.items(cell.cell)
    )
    found = np.array([np.nan if label is None else label for label in labels], dtype=float)
    return np.where(np.isnan(cell.correct[judge.settings.title]), np.nan, found)


def fallback_table(run: Run, results: Sequence[CellTable], judge: Judge) -> pd.DataFrame:
    """Rate each score, beside sending at random and an oracle that knows both labels."""
    by_method: dict[str, list[tuple[Floats, Floats, Floats, Ints]]] = {}
    for cell in results if run.has_fallback else ():
        labels = read_fallback_labels(run, cell, judge)
        if not (rows := ~np.isnan(labels)).any():
            continue
        first, fallback = cell.correct[judge.settings.title][rows], labels[rows]
        columns = dict(zip(run.scores, cell.scores[rows].T, strict=True))
        for method, scores in (columns | {RANDOM: np.zeros(len(first)), ORACLE: fallback - first}).items():
            by_method.setdefault(method, []).append((scores, first, fallback, cell.units[rows]))
    table = [
        [method, share, *figures, sum(len(each[0]) for each in cells)]
        for method, cells in by_method.items()
        if not all(np.isnan(each[0]).all() for each in cells)
        for share, figures in zip(SHARES, accuracy_with_intervals(cells, run.config.bootstrap), strict=True)
    ]
    return pd.DataFrame(table, columns=_COLUMNS)
