"""Rate and compare the scores over all cells, for two questions.

"Here" is on these models and sets, with every question as evidence. The plain columns are for other models
and sets: the paper's random-effects pooling, with every cell as one piece of evidence.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from llm_uq.stats.metrics.best_set import SIGNIFICANT, against_baseline, find_best
from llm_uq.stats.metrics.delong import Z_95, auroc_difference
from llm_uq.stats.metrics.joint import EstimateWithError, JointAurocs, LabelledScores
from llm_uq.stats.metrics.pooling import holm, pool, pool_truncated
from llm_uq.stats.metrics.sufficiency import FEWEST_FOR_INTERVALS

# With fewer cells than this, nothing is said of other models and sets.
FEWEST_CELLS = 5
INTERVAL = ["ci_low", "ci_high"]
ROUGH = "it rests on few questions, so its intervals are rough"
_SHOWN = ["shown_ci_low", "shown_ci_high", "widened"]
_HERE = ["here_ci_low", "here_ci_high"]


class Comparer:
    """Comparer pools the scores' AUROCs over cells, and tests their differences.

    `cells` have the model and set `names`, and a column for each of the `keys`.
    """

    def __init__(
        self,
        cells: Sequence[LabelledScores],
        names: Sequence[dict[str, str]],
        keys: Sequence[str],
        baseline: str,
    ) -> None:
        self._cells = cells
        self._names = names
        self._keys = list(keys)
        self._baseline = keys.index(baseline)
        self._joint = JointAurocs(cells)
        rated = [score for score in range(len(keys)) if not math.isnan(self._joint.auroc(score).estimate)]
        self._best = find_best(self._joint, rated)
        self._tests = against_baseline(self._joint, rated, self._baseline)

    def pooled(self, by_cell: pd.DataFrame) -> pd.DataFrame:
        rows = [self._pool(score, by_cell[by_cell.method == key]) for score, key in enumerate(self._keys)]
        return pd.DataFrame(rows).sort_values(
            ["k", "auroc"], ascending=False, kind="stable", ignore_index=True
        )

    def _pool(self, score: int, cells: pd.DataFrame) -> dict[str, Any]:
        """Pool one score. A cell with a single answer in a class has no variance, and is left out."""
        weighed, rated = cells.dropna(subset="variance"), cells.dropna(subset="auroc")
        here = self._joint.auroc(score)
        row: dict[str, Any] = {"method": self._keys[score], "k": len(weighed)}
        row |= dict.fromkeys(["auroc", *INTERVAL, "tau2", "i2"], math.nan)
        row["note"] = "; ".join(dict.fromkeys(filter(None, cells.note)))
        shown = WidenedInterval()
        if len(weighed):
            result = pool(weighed.auroc, weighed.variance)
            row |= dict(zip(INTERVAL, np.clip(result.ci, 0, 1), strict=True))
            row |= {"auroc": result.estimate, "tau2": result.tau2, "i2": result.i2}
            shown = widen_interval(weighed.auroc, weighed.variance, here, 0, (weighed.note != "").any())
        elif len(rated) == 1:
            row |= {"k": 1, "auroc": rated.auroc.iloc[0]}
            here = EstimateWithError(row["auroc"], math.nan)
        return row | {
            **shown.columns,
            "auroc_here": here.estimate,
            **dict(zip(_HERE, np.clip(here.ci, 0, 1), strict=True)),
            "n": int(cells.n.sum()),
            "among_best": score in self._best,
            "baseline_on_same": self._joint.auroc(self._baseline, beside=score).estimate,
            "rarer_class": here.rarer,
            "rough": here.is_rough,
        }

    def by_cell(self) -> pd.DataFrame:
        """Return paired DeLong tests against the baseline, with Holm's correction over the whole table."""
        rows = []
        for cell, names in zip(self._cells, self._names, strict=True):
            alone = JointAurocs([cell])
            for score, key in enumerate(self._keys):
                kept = ~np.isnan(cell.scores[:, [score, self._baseline]]).any(axis=1)
                found = alone.difference(score, self._baseline)
                if score != self._baseline and not math.isnan(found.estimate):
                    plain = auroc_difference(
                        cell.incorrect[kept], *cell.scores[kept][:, [score, self._baseline]].T
                    )
                    figures = [found.estimate, *np.clip(found.ci, -1, 1), math.nan, found.p, kept.sum()]
                    figures += [plain.variance, ROUGH if found.rarer < FEWEST_FOR_INTERVALS else ""]
                    rows.append([*names.values(), key, self._keys[self._baseline], *figures])
        columns = [
            "model",
            "dataset",
            "method",
            "baseline",
            "difference",
            *INTERVAL,
            "p",
            "p_unadjusted",
            "n",
        ]
        table = pd.DataFrame(rows, columns=[*columns, "variance", "note"])
        return table.assign(p=holm(table.p_unadjusted))

    def comparisons(self, by_cell: pd.DataFrame, order: Sequence[str]) -> pd.DataFrame:
        rows, cautious = [], []
        for key in order:
            cells = by_cell[by_cell.method == key]
            if not len(cells):
                continue
            result = pool(cells.difference, cells.variance)
            here, p_here = self._tests[self._keys.index(key)]
            shown = widen_interval(cells.difference, cells.variance, here, -1, (cells.note != "").any())
            paper = [result.estimate + 0.0, *np.clip(result.ci, -1, 1), math.nan, result.p, result.k]
            ours = [*shown.columns.values(), here.estimate, *np.clip(here.ci, -1, 1), p_here]
            rows.append([key, cells.baseline.iloc[0], *paper, *ours])
            cautious.append(shown.p)
        columns = ["method", "baseline", "difference", *INTERVAL, "p", "p_unadjusted", "k", *_SHOWN]
        table = pd.DataFrame(rows, columns=[*columns, "difference_here", *_HERE, "p_here"])
        holds_here = (table.p_here < SIGNIFICANT) & (table.difference * table.difference_here > 0)
        generalises = holds_here & (table.k >= FEWEST_CELLS) & (holm(cautious) < SIGNIFICANT)
        return table.assign(p=holm(table.p_unadjusted), generalises=generalises)


@dataclass(frozen=True)
class WidenedInterval:
    """A pooled interval no narrower than sampling error allows, and whether it was `widened`."""

    low: float = math.nan
    high: float = math.nan
    widened: bool = False
    p: float = math.nan

    @property
    def columns(self) -> dict[str, Any]:
        return dict(zip(_SHOWN, (self.low, self.high, self.widened), strict=True))


def widen_interval(
    estimates: Any, variances: Any, here: EstimateWithError, lowest: float, has_rough_cells: bool
) -> WidenedInterval:
    """Give the pooled interval that is shown. `here` is the estimate for just these models and sets."""
    plain = pool(estimates, variances)
    truncated = pool_truncated(estimates, variances)
    if math.isnan(here.error):
        return WidenedInterval()
    # Pooling takes the cells as independent, which they are not where models share their questions.
    margin = max(truncated.ci[1] - truncated.estimate, Z_95 * here.error)
    if has_rough_cells:  # one that is high by luck also has a low variance, and so too much weight
        margin = max(margin, abs(plain.estimate - here.estimate) + Z_95 * here.error)
    low, high = np.clip([plain.estimate - margin, plain.estimate + margin], lowest, 1)
    return WidenedInterval(low, high, margin > (plain.ci[1] - plain.estimate) * (1 + 1e-6), truncated.p)
