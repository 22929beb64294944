"""Stage 5: rate every score in every cell, pool the cells, and test the differences."""

import math
import os
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import astuple, dataclass
from itertools import chain, product
from typing import Any

import numpy as np
import pandas as pd

from llm_uq.arrays import Bools, Floats, Ints
from llm_uq.judging.judges import Judge
from llm_uq.methods.table import title
from llm_uq.pipeline.analysis import by_group
from llm_uq.pipeline.analysis.cell_tables import NOT_JUDGED, CellTable, scores_table, select_labelled
from llm_uq.pipeline.analysis.comparing import INTERVAL, ROUGH, Comparer
from llm_uq.pipeline.analysis.error_rates import error_table
from llm_uq.pipeline.analysis.fallback import fallback_table
from llm_uq.pipeline.analysis.judge_agreement import agreement_table, compare_judges, rate_under_each_judge
from llm_uq.pipeline.analysis.learned_scores import sources_table, with_learned
from llm_uq.pipeline.analysis.part_tables import fields_of, parts_table, rate_parts, sentences_of
from llm_uq.pipeline.analysis.recommendation import Recommendation, recommend_for_answers, recommend_for_parts
from llm_uq.pipeline.analysis.second_opinion import second_table
from llm_uq.pipeline.storage.run_folder import Run
from llm_uq.stats.calibration.reliability import reliability_out_of_fold
from llm_uq.stats.metrics.delong import auroc
from llm_uq.stats.metrics.joint import auroc_by_question
from llm_uq.stats.metrics.rejection import Interval, rejection_metrics

OF_RISKS = ("ece", "brier")
_MOST_GROUPS = 4


@dataclass(frozen=True)
class Evaluation:
    """One judge's tables."""

    run: Run
    judge: Judge
    results: list[CellTable]
    scores: pd.DataFrame
    auroc: pd.DataFrame
    pooled: pd.DataFrame
    comparisons: pd.DataFrame
    comparisons_by_cell: pd.DataFrame
    metrics: pd.DataFrame
    quality: pd.DataFrame
    agreement: pd.DataFrame
    judges: pd.DataFrame
    auroc_by_judge: pd.DataFrame
    auroc_by_group: pd.DataFrame
    sentences: pd.DataFrame
    sentence_metrics: pd.DataFrame
    fields: pd.DataFrame
    field_metrics: pd.DataFrame
    learned: pd.DataFrame
    second_opinion: pd.DataFrame
    fallback: pd.DataFrame
    errors: pd.DataFrame
    # For parts, where they have enough labels; else for whole answers.
    recommendation: Recommendation | None

    def title(self, name: str) -> str:
        """Give the title of a score, by its name in the tables."""
        return title(self.run.key_of(name))

    @property
    def audit_failure(self) -> str | None:
        """Say why the judge's verdicts were set aside, if they were."""
        return self.run.failed_audits.get(self.judge.settings.title)

    @property
    def is_unrated(self) -> bool:
        """Say whether there are no references and no fair labels to rate the scores by."""
        run = self.run
        if not self.errors.empty or self.part_metrics:
            return False
        if self.judge.settings.kind == "given":
            return all(map(run.has_unexplained_labels, run.cells))
        return not any(cell.snapshot.with_references or cell.snapshot.with_labels for cell in run.cells)

    @property
    def ranked(self) -> pd.DataFrame:
        """Return the scores that have an AUROC, the best on these models and sets first.

        Those that some pairs of a model and a set lack come after the others, whatever their AUROC.
        """
        rated = self.pooled.dropna(subset="auroc_here")
        return rated.sort_values(["k", "auroc_here"], ascending=False, kind="stable", ignore_index=True)

    @property
    def part_metrics(self) -> dict[str, pd.DataFrame]:
        """Return how well wrong parts are found, by the parts' name, for those that have labels."""
        both = {"sentences": self.sentence_metrics, "fields": self.field_metrics}
        return {name: table for name, table in both.items() if not table.empty}

    @property
    def missing(self) -> dict[str, int]:
        """Return how many questions each stage has yet to finish."""
        stages = {"failed": "failed", "not_generated": "not generated", "not_scored": "not scored"}
        counts = {words: int(self.quality[column].sum()) for column, words in stages.items()}
        counts[NOT_JUDGED] = sum(
            each.unjudged[self.judge.settings.title][NOT_JUDGED] for each in self.results
        )
        return {words: count for words, count in counts.items() if count}


def select_usable(run: Run, cell: CellTable, judge: Judge, *keys: str) -> tuple[Bools, Floats]:
    """Select the judged questions with all these scores: whether each is incorrect, and a row per score."""
    correct = cell.correct[judge.settings.title]
    scores = cell.scores[:, [run.scores.index(key) for key in keys]].T
    kept = ~(np.isnan(correct) | np.isnan(scores).any(axis=0))
    return correct[kept] == 0, scores[:, kept]


def _select_rated(run: Run, cell: CellTable, judge: Judge, key: str) -> tuple[Bools, Floats, Ints]:
    """Return the labels, values and question numbers of the judged answers that have this score."""
    judged = select_labelled(cell, judge)
    values = judged.scores[:, run.scores.index(key)]
    kept = ~np.isnan(values)
    return judged.incorrect[kept], values[kept], judged.units[kept]


def has_both_classes(incorrect: Bools) -> bool:
    return bool(incorrect.any() and not incorrect.all())


def evaluate(run: Run, results: list[CellTable], judge: Judge, by: str | None = None) -> Evaluation:
    """Make one judge's tables. `by` names a column whose groups are rated too."""
    under_each_judge = rate_under_each_judge(run, results)
    results = with_learned(run, results, judge)
    by_cell = pd.DataFrame([_rate(run, cell, judge, key) for cell in results for key in run.scores])
    cells = [select_labelled(cell, judge) for cell in results]
    names = list(map(_names, results))
    comparer = Comparer(cells, names, run.scores, run.config.baseline_score)
    pooled = comparer.pooled(by_cell)
    paired = comparer.by_cell()
    metric_columns = ["model", "dataset", "method", "n", "metric", "value", *INTERVAL]
    parts = parts_table(run, judge, run.cells)
    of_parts = {name: rate_parts(run, parts, name) for name in ("sentences", "fields")}
    by_parts = (recommend_for_parts(run, parts, metrics, name) for name, metrics in of_parts.items())
    return Evaluation(
        run=run,
        judge=judge,
        results=results,
        scores=scores_table(run, results, judge),
        auroc=by_cell,
        pooled=pooled,
        comparisons=comparer.comparisons(paired, pooled.method.tolist()),
        comparisons_by_cell=paired,
        metrics=pd.DataFrame(_metrics(run, results, judge), columns=metric_columns),
        quality=pd.DataFrame([_quality(cell, judge) for cell in results]),
        agreement=agreement_table(results, judge),
        judges=compare_judges(run, results),
        auroc_by_judge=under_each_judge,
        auroc_by_group=by_group.rate_groups(run, results, judge, by)
        if by
        else pd.DataFrame(columns=by_group.COLUMNS),
        sentences=sentences_of(run, parts),
        sentence_metrics=of_parts["sentences"],
        fields=fields_of(run, parts),
        field_metrics=of_parts["fields"],
        learned=sources_table(run, results, judge),
        second_opinion=second_table(run, results, judge),
        fallback=fallback_table(run, results, judge),
        errors=error_table(run, results),
        recommendation=next(filter(None, by_parts), None) or recommend_for_answers(run, pooled, cells),
    )


def _names(cell: CellTable) -> dict[str, str]:
    return {"model": cell.cell.model, "dataset": cell.cell.dataset}


def _rate(run: Run, cell: CellTable, judge: Judge, key: str) -> dict[str, Any]:
    incorrect, scores, units = _select_rated(run, cell, judge, key)
    row = _names(cell) | {"method": key} | rate_score(incorrect, scores, units)
    if np.isnan(cell.scores[:, run.scores.index(key)]).all():
        reasons = sorted(reason for name, reason in cell.empty if name == key)
        row["note"] = "; ".join(reasons) or "nothing is scored"
    return row


def rate_score(incorrect: Bools, scores: Floats, units: Ints) -> dict[str, Any]:
    """Give one score's figures in one cell, as auroc.csv has them. `units` numbers the questions."""
    area = math.nan
    variance = math.nan
    (low, high) = (math.nan, math.nan)
    note = ""
    if has_both_classes(incorrect):
        result = auroc(incorrect, scores)
        area, variance = result.estimate, result.variance
        figure = auroc_by_question(incorrect, scores, units)
        low, high = np.clip(figure.ci, 0, 1)
        if math.isnan(variance):
            note = "a class has only one answer, so there is no interval"
        elif variance == 0:
            note = "the variance is 0, so there is no interval"
        elif figure.is_rough:
            note = ROUGH
    elif len(incorrect):
        note = f"every judged answer is {'incorrect' if incorrect[0] else 'correct'}"
    else:
        note = "no scored answer is judged"
    values = {"auroc": area, "ci_low": low, "ci_high": high, "variance": variance}
    return {"n": len(scores), **values, "incorrect": incorrect.sum(), "note": note}


def _metrics(run: Run, results: Sequence[CellTable], judge: Judge) -> list[list[Any]]:
    def measure(cell: CellTable, key: str) -> list[list[Any]]:
        incorrect, scores, units = _select_rated(run, cell, judge, key)
        if not has_both_classes(incorrect):
            return []
        found = rejection_metrics(incorrect, scores, run.config.bootstrap, abs(run.config.seed), units)
        if risks := reliability_out_of_fold(scores, incorrect, units, abs(run.config.seed)):
            found |= {name: Interval(getattr(risks, name), math.nan, math.nan) for name in OF_RISKS}
        return [
            [*_names(cell).values(), key, len(scores), name, *astuple(value)] for name, value in found.items()
        ]

    with ThreadPoolExecutor(min(4, os.cpu_count() or 1)) as threads:  # numpy lets them run side by side
        measured = threads.map(lambda job: measure(*job), product(results, run.scores))
        return list(chain.from_iterable(measured))


def _quality(cell: CellTable, judge: Judge) -> dict[str, Any]:
    correct = cell.correct[judge.settings.title]
    return _names(cell) | {
        "questions": len(cell.ids),
        "failed": cell.counts["failed"],
        "not_generated": cell.counts["not generated"],
        "not_scored": cell.counts["not scored"],
        "unjudged": cell.unjudged[judge.settings.title].total(),
        "correct": int((correct == 1).sum()),
        "incorrect": int((correct == 0).sum()),
        "answers": cell.answers.answers,
        "empty_answers": cell.answers.empty,
        "cut_off_answers": cell.answers.cut_off,
        "shortened_pairs": cell.counts["shortened"],
        "no_final_answer": cell.counts["no final answer"],
        "repeated_questions": len(cell.units) - len(np.unique(cell.units)),
    }


def pool_on_shared_pairs(evaluation: Evaluation) -> list[pd.DataFrame]:
    """Pool the scores in groups, so that each is ranked against others only on the pairs that they share.

    A group has every score that a set of pairs allows. The group with the most pairs comes first.
    """
    run, by_cell = evaluation.run, evaluation.auroc
    is_rated = by_cell.variance.notna().to_numpy().reshape(len(evaluation.results), len(run.scores))
    patterns = sorted({tuple(column) for column in is_rated.T if column.any()}, key=lambda p: (-sum(p), p))
    if len(patterns) < 2:
        return [evaluation.pooled]
    groups = []
    for pattern in map(np.array, patterns[:_MOST_GROUPS]):
        tables = [table for table, is_kept in zip(evaluation.results, pattern, strict=True) if is_kept]
        cells = [select_labelled(table, evaluation.judge) for table in tables]
        comparer = Comparer(cells, list(map(_names, tables)), run.scores, run.config.baseline_score)
        pooled = comparer.pooled(by_cell[np.repeat(pattern, len(run.scores))])
        groups.append(pooled[pooled.k == len(tables)])
    return groups
