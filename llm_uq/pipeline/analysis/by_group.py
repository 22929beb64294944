"""Rate the scores within groups of questions: by a column of the input, or by the answer's length."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from llm_uq.errors import UsageError, excerpt, suggest
from llm_uq.inputs.rows import column_name
from llm_uq.judging.judges import Judge
from llm_uq.pipeline.analysis.cell_tables import CellTable
from llm_uq.pipeline.analysis.comparing import INTERVAL, ROUGH
from llm_uq.pipeline.storage.run_folder import Run
from llm_uq.stats.metrics.joint import JointAurocs, LabelledScores
from llm_uq.terminal import log

COLUMNS = ["group", "method", "n", "auroc", *INTERVAL, "note"]
_LENGTH = "length"
_NO_VALUE = "(no value)"
_MOST_GROUPS = 200
_ONE_CLASS = "it lacks two right or two wrong answers"


def rate_groups(run: Run, results: Sequence[CellTable], judge: Judge, column: str) -> pd.DataFrame:
    """Give each score's AUROC in each group, as the mean over the models and sets."""
    names, order = _split_by_length(run, results) if column == _LENGTH else _read_column(run, results, column)
    rows, unrated = [], []
    for group in order:
        members = [np.array(each) == group for each in names]
        found = [
            [group, key, *_rate(results, members, judge.settings.title, place)]
            for place, key in enumerate(run.scores)
        ]
        rows += found
        if all(row[-1] == _ONE_CLASS for row in found):
            unrated.append(group)
    if unrated:
        problem = (
            f"By '{column}', {len(unrated)} of {len(order)} groups have no AUROC, for want of two right and "
            f"two wrong answers: {excerpt(', '.join(unrated), 200)}. Join small groups in your file, or add "
            "questions."
        )
        if len(unrated) == len(order):
            raise UsageError(f"{run.folder}: {problem}")
        log.warning(problem)
    return pd.DataFrame(rows, columns=COLUMNS)


def _rate(
    results: Sequence[CellTable], members: Sequence[np.ndarray], judge: str, place: int
) -> list[object]:
    cells, size = [], 0
    for table, is_member in zip(results, members, strict=True):
        kept = is_member & ~np.isnan(table.correct[judge] + table.scores[:, place])
        wrong = table.correct[judge][kept] == 0
        size += len(wrong)
        if min(wrong.sum(), (~wrong).sum()) >= 2:
            cells.append(LabelledScores(wrong, table.scores[kept, place, None], table.units[kept]))
    if not cells:
        return [size, np.nan, np.nan, np.nan, _ONE_CLASS]
    found = JointAurocs(cells).auroc(0)
    rated = sum(len(cell.units) for cell in cells)
    return [rated, found.estimate, *np.clip(found.ci, 0, 1), ROUGH if found.is_rough else ""]


def _read_column(run: Run, results: Sequence[CellTable], column: str) -> tuple[list[list[str]], list[str]]:
    """Give each cell's rows their group, and list the groups."""
    name = column_name(column)
    known = {each for cell in run.cells for each in cell.snapshot.columns}
    if name not in known:
        raise UsageError(
            f"The input of {run.folder} has no other column '{column}'. {suggest(name, [_LENGTH, *known])} "
            "If its file has that column, run the config or the first command again, which reads it."
        )
    names = [[str(q.columns.get(name, _NO_VALUE)) for q in run.questions(each.cell)] for each in results]
    order = list(dict.fromkeys(group for each in names for group in each))
    if len(order) > _MOST_GROUPS:
        raise UsageError(
            f"'{column}' has {len(order):,} different values. Give a column with at most {_MOST_GROUPS}."
        )
    return names, order


def _split_by_length(run: Run, results: Sequence[CellTable]) -> tuple[list[list[str]], list[str]]:
    """Split the judged answers into thirds by their words. Equal lengths stay together."""
    lengths = [
        [len(found.judged.text.split()) if found else -1 for _, found in run.items(t.cell)] for t in results
    ]
    every = np.array([length for each in lengths for length in each if length >= 0] or [0])
    cuts = np.unique(np.quantile(every, [1 / 3, 2 / 3], method="inverted_cdf"))
    thirds = np.searchsorted(cuts, every)
    names = dict[int, str]()
    for third in np.unique(thirds):
        within = np.unique(every[thirds == third]).tolist()
        span = f"{within[0]} to {within[-1]}" if len(within) > 1 else str(within[0])
        names |= dict.fromkeys(within, f"{span} word{'' if within == [1] else 's'}")
    return [[names.get(length, "") for length in each] for each in lengths], list(
        dict.fromkeys(names.values())
    )
