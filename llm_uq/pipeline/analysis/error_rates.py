"""How many answers are wrong, of all and of the most certain, from labels that were drawn at random."""

from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd

from llm_uq.arrays import Bools, Floats
from llm_uq.pipeline.analysis.cell_tables import CellTable
from llm_uq.pipeline.storage.run_folder import Run
from llm_uq.stats.calibration.watch import error_interval

_COLUMNS = [
    "kept",
    "error",
    "ci_low",
    "ci_high",
    "n",
    "threshold",
    "unlabelled",
    "method",
    "model",
    "dataset",
]
_SHARES = np.arange(9, 0, -1) / 10


def checking_score(run: Run, tables: Sequence[CellTable]) -> str:
    """Choose the score by which answers are checked, among those that nearly all of them have."""
    filled = np.sum([(~np.isnan(table.scores)).sum(axis=0) for table in tables], axis=0)
    return run.checking_score(
        [key for key, n in zip(run.scores, filled, strict=True) if n >= 0.9 * filled.max()]
    )


def error_table(run: Run, tables: Sequence[CellTable]) -> pd.DataFrame:
    key = checking_score(run, tables)
    rows = [
        [*figures, key, table.cell.model, table.cell.dataset]
        for table in tables
        for figures in rates_by_share(table.scores[:, run.scores.index(key)], table.labels, table.is_drawn)
    ]
    return pd.DataFrame(rows, columns=_COLUMNS)


def rates_by_share(scores: Floats, correct: Floats, is_drawn: Bools) -> Iterator[list[float]]:
    """Give the figures for all answers, and for each tenth fewer as far as ties allow.

    The thresholds come from all the scores, and no label has a say in them. A drawn answer without a label
    counts as wrong, except for the interval's lower end. The intervals are exact (Clopper and Pearson).
    """
    scores = np.nan_to_num(scores, nan=np.inf)
    limits = np.unique(np.quantile(scores, _SHARES, method="inverted_cdf"))[::-1]
    for threshold in (scores.max(), *limits[limits < scores.max()]):
        is_kept = scores <= threshold
        labels = correct[is_kept & is_drawn]
        size, wrong, unlabelled = len(labels), int((labels == 0).sum()), int(np.isnan(labels).sum())
        if size:
            interval = error_interval(wrong, size)[0], error_interval(wrong + unlabelled, size)[1]
            shown = threshold if np.isfinite(threshold) else np.nan
            yield [is_kept.mean(), (wrong + unlabelled) / size, *interval, size, shown, unlabelled]
