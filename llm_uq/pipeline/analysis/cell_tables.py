"""Collect what a run has stored into arrays, counting all that is missing."""

import math
from collections import Counter
from dataclasses import dataclass

import numpy as np
import pandas as pd

from llm_uq.arrays import Bools, Floats, Ints
from llm_uq.generation.quality import AnswerTally
from llm_uq.judging.judges import Judge
from llm_uq.methods.features import FeatureRows
from llm_uq.methods.states import StateRows
from llm_uq.methods.table import FITTED, PROBE, inputs_read, is_own
from llm_uq.pipeline.analysis.audit import audit_judges
from llm_uq.pipeline.analysis.groups import groups_of
from llm_uq.pipeline.stages.sequence import refresh
from llm_uq.pipeline.storage.cell import Cell
from llm_uq.pipeline.storage.run_folder import PROVISIONAL, Run
from llm_uq.records import Answers, Question
from llm_uq.stats.metrics.joint import LabelledScores
from llm_uq.terminal import log
from llm_uq.traffic.exchange import DRAWN_AT


@dataclass(frozen=True)
class CellTable:
    """One model's results on one set, with a row per question, in input order.

    NaN marks a missing score, verdict or label.
    """

    cell: Cell
    ids: list[str]
    # The same number for a question and its variants, in whichever cell.
    units: Ints
    scores: Floats
    correct: dict[str, Floats]
    labels: Floats
    # Whether the answer was drawn at random to be labelled.
    is_drawn: Bools
    answers: AnswerTally
    # Questions that "failed", are "not generated" or "not scored"; and "shortened" pairs.
    counts: Counter[str]
    empty: Counter[tuple[str, str]]
    unjudged: dict[str, Counter[str]]
    ratings: dict[str, set[float]]
    # Empty unless a fitted score is chosen.
    features: FeatureRows


NOT_JUDGED = "not judged yet"


def read_cell_tables(run: Run) -> list[CellTable]:
    """Read each cell's scores and verdicts, first recomputing any that are missing and cost nothing."""
    audit_judges(run)
    tables = _read(run)
    if any(map(_has_gaps, tables)):
        refresh(run)
        tables = _read(run)
    if provisional := sum(table.counts["provisional"] for table in tables):
        log.warning(
            f"{provisional:,} questions keep the scores that they had under other rules, since today's leave "
            f"some of their pairs to the entailment model. To bring them up to date: llm-uq run {run.folder}"
        )
    return tables


def _has_gaps(table: CellTable) -> bool:
    lacks_verdicts = any(reasons[NOT_JUDGED] for reasons in table.unjudged.values())
    return bool(table.counts["not scored"] or table.counts["provisional"] or lacks_verdicts)


def _read(run: Run) -> list[CellTable]:
    results = {cell: _blank(run, cell, groups.numbers) for cell, groups in groups_of(run, run.cells).items()}
    for row, question, found in run.by_question():
        for cell, answers in found:
            _add(run, results[cell], row, question, answers)
    for table in results.values():
        for key, reason in find_spoiled_scores(run, table.cell, table.answers).items():
            column = table.scores[:, run.scores.index(key)]
            table.empty[key, reason] += int((~np.isnan(column)).sum())
            column[:] = np.nan
    return list(results.values())


def find_spoiled_scores(run: Run, cell: Cell, tally: AnswerTally) -> dict[str, str]:
    """Name the scores that mean nothing in a cell, since its server spoiled what they read, and say why."""
    spoiled = tally.spoiled_inputs(cell.recipe.sampling.temperature if cell.source else None)
    return {
        key: reason
        for key in run.scores
        for name, reason in spoiled.items()
        if not is_own(key) and name in inputs_read([key], cell.recipe.has_parts)
    }


def _blank(run: Run, cell: Cell, units: Ints) -> CellTable:
    size = cell.snapshot.questions
    titles = [judge.settings.title for judge in run.judges]
    return CellTable(
        cell=cell,
        ids=[],
        units=units,
        scores=np.full((size, len(run.scores)), np.nan),
        correct={title: np.full(size, np.nan) for title in titles},
        labels=np.full(size, np.nan),
        is_drawn=np.zeros(size, bool),
        answers=AnswerTally(),
        counts=Counter(),
        empty=Counter(),
        unjudged={title: Counter() for title in titles},
        ratings={title: set() for title in titles},
        features=FeatureRows(StateRows() if PROBE in run.scores else None),
    )


def _add(run: Run, results: CellTable, row: int, question: Question, answers: Answers | None) -> None:
    question = run.with_label(results.cell, question, answers)
    results.is_drawn[row] = DRAWN_AT in question.columns and not question.served
    results.ids.append(question.id)
    results.labels[row] = question.correct
    if FITTED.keys() & run.scores:
        results.features.add(question.text, answers)
    cell = results.cell
    if cell.lacks_draws(answers):
        results.counts["failed" if cell.failure(question) else "not generated"] += 1
    if answers is None:
        return
    results.answers.add(cell.recipe.reading(question, answers), answers)
    record = run.scored(cell, question, answers)
    results.counts["not scored"] += record is None or record["partial"]
    if record:
        results.scores[row] = [record["values"].get(key, math.nan) for key in run.scores]
        results.empty.update(record["empty"].items())
        results.counts["provisional"] += record.get(PROVISIONAL, False)
        results.counts["shortened"] += record["shortened"]
        results.counts["no final answer"] += record.get("without_final", 0)
    case = cell.case(question, answers)
    for judge in run.judges:
        verdict = run.verdict(judge, case) or {"correct": None, "reason": NOT_JUDGED}
        results.correct[judge.settings.title][row] = verdict["correct"]
        if verdict.get("rating"):
            results.ratings[judge.settings.title].add(verdict["rating"])
        if verdict["correct"] is None:
            results.unjudged[judge.settings.title][verdict["reason"]] += 1


def scores_table(run: Run, results: list[CellTable], judge: Judge) -> pd.DataFrame:
    def of_cell(each: CellTable) -> pd.DataFrame:
        correct = pd.array(each.correct[judge.settings.title], dtype="Int64")
        names = {"model": each.cell.model, "dataset": each.cell.dataset, "id": each.ids, "correct": correct}
        scores = pd.DataFrame(each.scores, columns=list(run.scores), copy=False)
        return pd.concat([pd.DataFrame(names), scores], axis="columns")

    return pd.concat(map(of_cell, results), ignore_index=True)


def select_labelled(cell: CellTable, judge: Judge) -> LabelledScores:
    correct = cell.correct[judge.settings.title]
    judged = ~np.isnan(correct)
    return LabelledScores(correct[judged] == 0, cell.scores[judged], cell.units[judged])
