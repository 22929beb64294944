"""Which score to use, and what it buys."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from llm_uq.methods.table import usual_score
from llm_uq.pipeline.storage.run_folder import Run
from llm_uq.stats.metrics.best_set import level_with
from llm_uq.stats.metrics.joint import JointAurocs, LabelledScores
from llm_uq.stats.metrics.rejection import Interval, error_after_declining
from llm_uq.stats.metrics.sufficiency import FEWEST_FOR_A_VERDICT

DECLINED = 0.2


@dataclass(frozen=True)
class Recommendation:
    """Recommendation names the score to use, and what that buys.

    `of` is "answers", "sentences" or "fields". The errors are their shares that are wrong.
    """

    of: str
    score: str
    auroc: float
    beats_chance: bool
    is_rough: bool
    error: float
    error_after: Interval


def _recommend(
    run: Run, of: str, score: str, cells: Sequence[LabelledScores], auroc: float, low: float, is_rough: bool
) -> Recommendation:
    """Work out what a score buys.

    `low` is the lower end of the AUROC's interval, which one of 1 does not have.
    """
    after = error_after_declining(cells, DECLINED, run.config.bootstrap, abs(run.config.seed))
    error = float(np.concatenate([cell.incorrect for cell in cells]).mean())
    return Recommendation(of, score, auroc, (auroc if np.isnan(low) else low) > 0.5, is_rough, error, after)


def recommend_for_answers(
    run: Run, pooled: pd.DataFrame, cells: Sequence[LabelledScores]
) -> Recommendation | None:
    """Return the usual score if it is level with the leader, and else the leader. None without a verdict.

    If possible it is one that every question has.
    """
    best = pooled[pooled.among_best].round({"auroc_here": 12})
    if best.empty:
        return None
    best = best.sort_values(["auroc_here", "method"], ascending=[False, True])
    best = best[best.n >= 0.95 * best.n.max()].set_index("method")
    columns = [run.scores.index(key) for key in best.index]
    level = [run.scores[column] for column in level_with(JointAurocs(cells), columns[0], columns)]
    row = best.loc[usual_score(level, run.kind, thinks=run.thinks, is_logged=run.is_of_logs)]
    rated = []
    for cell in cells:
        values = cell.scores[:, run.scores.index(row.name)]
        has = ~np.isnan(values)
        if has.any():
            rated.append(LabelledScores(cell.incorrect[has], values[has, None], cell.units[has]))
    return _recommend(run, "answers", row.name, rated, row.auroc_here, row.here_ci_low, bool(row.rough))


def recommend_for_parts(
    run: Run, parts: pd.DataFrame, metrics: pd.DataFrame, of: str
) -> Recommendation | None:
    """Return the score with the highest mean AUROC; no test compares those of parts.

    A missing field is not kept anyway.
    """
    areas = metrics[(metrics.metric == "auroc") & (metrics.rarer_class >= FEWEST_FOR_A_VERDICT)]
    if areas.empty:
        return None
    score = str(areas.groupby("method", sort=False).value.mean().idxmax())
    areas = areas[areas.method == score]
    parts = parts[(parts.path.notna() == (of == "fields")) & ~parts.missing].dropna(subset=["correct", score])
    cells = [
        LabelledScores((rows.correct == 0).to_numpy(bool), rows[[score]].to_numpy(), rows.unit.to_numpy())
        for _, rows in parts.groupby(["model", "dataset"])
    ]
    return _recommend(
        run, of, score, cells, areas.value.mean(), areas.ci_low.mean(), bool((areas.note != "").any())
    )
