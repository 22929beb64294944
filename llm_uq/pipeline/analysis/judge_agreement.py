"""How far a judge agrees with the input's labels, and with the run's other judges."""

import math
from collections.abc import Sequence
from itertools import combinations

import numpy as np
import pandas as pd

from llm_uq.arrays import Floats
from llm_uq.judging.judges import Judge
from llm_uq.pipeline.analysis.cell_tables import CellTable, select_labelled
from llm_uq.pipeline.analysis.comparing import INTERVAL
from llm_uq.pipeline.analysis.learned_scores import with_learned
from llm_uq.pipeline.storage.run_folder import Run
from llm_uq.stats.metrics.joint import JointAurocs

_CONFUSION = ["both_correct", "only_first_correct", "only_second_correct", "both_incorrect"]


def _confusion(first: Floats, second: Floats) -> list[int]:
    """Count the answers that have both labels, in the order of _CONFUSION."""
    return [int(((first == a) & (second == b)).sum()) for a in (1, 0) for b in (1, 0)]


def _kappa(first: Floats, second: Floats) -> float:
    """Return Cohen's kappa: 0 for the agreement of chance, 1 for full, and NaN if all labels are alike."""
    both, only_first, only_second, neither = _confusion(first, second)
    by_chance = (both + only_first) * (only_first + neither) + (both + only_second) * (only_second + neither)
    return 2 * (both * neither - only_first * only_second) / by_chance if by_chance else math.nan


def agreement_table(results: Sequence[CellTable], judge: Judge) -> pd.DataFrame:
    """Return how often the judge agrees with the input's own labels: on all answers, and on each class."""
    rows = []
    for cell in results if judge.settings.kind != "given" else ():
        verdicts = cell.correct[judge.settings.title]
        labels = cell.labels
        classes = {"all": ~np.isnan(labels), "correct": labels == 1, "incorrect": labels == 0}
        for name, members in classes.items() if classes["all"].any() else ():
            judged = members & ~np.isnan(verdicts)
            share = np.mean(verdicts[judged] == labels[judged]) if judged.any() else math.nan
            row = [
                cell.cell.model,
                cell.cell.dataset,
                name,
                judged.sum(),
                share,
                members.sum() - judged.sum(),
            ]
            kappa = _kappa(verdicts, labels) if name == "all" else math.nan
            rows.append([*row, kappa, (verdicts[judged] == 1).sum(), (verdicts[judged] == 0).sum()])
    columns = ["model", "dataset", "labelled", "n", "agreement", "unjudged"]
    return pd.DataFrame(rows, columns=[*columns, "kappa", "judged_correct", "judged_incorrect"])


def compare_judges(run: Run, results: Sequence[CellTable]) -> pd.DataFrame:
    """Give a row for each pair of judges, over all the answers that both have judged."""
    rows = []
    for names in combinations([judge.settings.title for judge in run.judges], 2):
        first, second = (np.concatenate([cell.correct[name] for cell in results]) for name in names)
        counts = _confusion(first, second)
        share = (counts[0] + counts[-1]) / sum(counts) if any(counts) else math.nan
        rows.append([*names, sum(counts), share, _kappa(first, second), *counts])
    return pd.DataFrame(rows, columns=["first", "second", "n", "agreement", "kappa", *_CONFUSION])


def rate_under_each_judge(run: Run, results: list[CellTable]) -> pd.DataFrame:
    """Give each score's AUROC and rank under each judge. It is empty if there is only one."""
    rows = []
    for judge in run.judges if len(run.judges) > 1 else ():
        joint = JointAurocs([select_labelled(cell, judge) for cell in with_learned(run, results, judge)])
        for place, key in enumerate(run.scores):
            found = joint.auroc(place)
            rows.append([judge.settings.title, key, found.estimate, *np.clip(found.ci, 0, 1)])
    table = pd.DataFrame(rows, columns=["under", "method", "auroc", *INTERVAL]).dropna(subset="auroc")
    return table.assign(rank=table.groupby("under").auroc.rank(method="min", ascending=False).astype(int))
