"""The fitted scores of a run, out of fold within each model and set, and where their merit comes from."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from llm_uq.arrays import Floats
from llm_uq.judging.judges import Judge
from llm_uq.methods.features import by_source
from llm_uq.methods.table import FITTED, LEARNED, PROBE, unfitted_scores
from llm_uq.pipeline.analysis.cell_tables import CellTable
from llm_uq.pipeline.storage.run_folder import Run
from llm_uq.stats.learned.learning import Features, out_of_fold
from llm_uq.stats.metrics.joint import auroc_by_question


def _features(run: Run, cell: CellTable) -> Features:
    keys = unfitted_scores(run.scores)
    return cell.features.beside(keys, cell.scores[:, list(map(run.scores.index, keys))])


def _values(cell: CellTable, features: Features, judge: Judge) -> Floats:
    """Compute a fitted score for each row, out of fold.

    A row has a value if it has answers and, where they are all that is read, hidden states.
    """
    values = np.full(len(features), np.nan)
    rows = cell.features.answered if features.names else features.has_states
    correct = cell.correct[judge.settings.title]
    values[rows] = out_of_fold(features[rows], correct[rows], cell.units[rows])
    return values


def _fill(run: Run, cell: CellTable, key: str, judge: Judge) -> CellTable:
    features = _features(run, cell)
    why = Counter[str]()
    if key == PROBE and cell.features.states:
        features = features.states_alone
        why.update(cell.features.states.missing.values())
    scores = cell.scores.copy()
    values = _values(cell, features, judge)
    scores[:, run.scores.index(key)] = values
    lost = int(np.isnan(values[cell.features.answered]).sum())
    why["too few correct or incorrect answers to learn from"] = lost - why.total()
    return replace(cell, scores=scores, empty=cell.empty + Counter({(key, r): n for r, n in why.items()}))


def with_learned(run: Run, results: list[CellTable], judge: Judge) -> list[CellTable]:
    """Return the tables with the fitted scores filled in, from this judge's labels."""
    for key in (key for key in FITTED if key in run.scores):
        results = [_fill(run, cell, key, judge) for cell in results]
    return results


def sources_table(run: Run, filled: Sequence[CellTable], judge: Judge) -> pd.DataFrame:
    """Return the out-of-fold AUROC of a fit on everything, and on each source alone."""
    rows = []
    for cell in filled if LEARNED in run.scores else ():
        whole, correct = cell.scores[:, run.scores.index(LEARNED)], cell.correct[judge.settings.title]
        rated = ~np.isnan(whole + correct)
        if rated.any():
            alone = {
                name: _values(cell, each, judge) for name, each in by_source(_features(run, cell)).items()
            }
            for source, values in ({"all": whole} | alone).items():
                found = auroc_by_question(correct[rated] == 0, values[rated], cell.units[rated])
                names = [cell.cell.model, cell.cell.dataset, source]
                rows.append([*names, found.estimate, *np.clip(found.ci, 0, 1)])
    return pd.DataFrame(rows, columns=["model", "dataset", "source", "auroc", "ci_low", "ci_high"])
