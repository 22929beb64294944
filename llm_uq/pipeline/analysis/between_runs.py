"""Set runs side by side, on the questions that they share."""

import math
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from llm_uq.arrays import Floats, Ints
from llm_uq.errors import UsageError
from llm_uq.hashing import digest
from llm_uq.pipeline.analysis.audit import find_judge
from llm_uq.pipeline.analysis.cell_tables import CellTable, read_cell_tables
from llm_uq.pipeline.analysis.comparing import INTERVAL, ROUGH
from llm_uq.pipeline.analysis.learned_scores import with_learned
from llm_uq.pipeline.storage.run_folder import Run
from llm_uq.recipe.comparison import Difference, recipe_differences
from llm_uq.stats.metrics.joint import JointAurocs, LabelledScores
from llm_uq.stats.metrics.pooling import holm
from llm_uq.stats.metrics.resampled import resampled_difference

_COLUMNS = ["run", "method", "n", "auroc", "baseline_auroc", "difference", *INTERVAL, "p", "note"]


@dataclass(frozen=True)
class _Side:
    """One cell's rows, each with its label and digests of its question and its answers."""

    table: CellTable
    questions: list[str]
    answers: list[str]
    correct: Floats


@dataclass(frozen=True)
class _Match:
    """The rows of two cells that have the same questions."""

    base: _Side
    other: _Side
    base_rows: Ints
    other_rows: Ints


@dataclass(frozen=True)
class Comparison:
    """One run against the first. The counts are of the questions that the two share."""

    name: str
    settings: list[Difference]
    shared: int
    other_answers: int
    other_labels: int
    table: pd.DataFrame

    @property
    def is_resampled(self) -> bool:
        return bool(self.other_answers or self.other_labels)


def compare_runs(runs: Sequence[Run], names: Sequence[str]) -> list[Comparison]:
    """Compare each later run with the first, each under its first judge."""
    base = _read_sides(runs[0])
    return [_compare(runs[0], base, run, name) for run, name in zip(runs[1:], names[1:], strict=True)]


def join_tables(comparisons: Sequence[Comparison]) -> pd.DataFrame:
    table = pd.concat([each.table for each in comparisons], ignore_index=True)
    table.insert(table.columns.get_loc("note"), "p_holm", holm(table.p))
    return table


def _read_sides(run: Run) -> list[_Side]:
    judge = find_judge(run, None)
    if failure := run.failed_audits.get(judge.settings.title):
        raise UsageError(f"{run.folder} cannot be compared. {failure}")
    sides = []
    for table in with_learned(run, read_cell_tables(run), judge):
        questions, answers, seen = [], [], Counter[str]()
        for question, found in run.items(table.cell):
            # The id may be a position, and the prompts may be what is compared, so neither counts.
            asked = digest(question.text, sorted(question.choices), question.context)
            seen[asked] += 1
            questions.append(f"{asked} {seen[asked]}")
            answers.append(digest([each.text for each in (found.judged, *found.samples)] if found else None))
        sides.append(_Side(table, questions, answers, table.correct[judge.settings.title]))
    return sides


def _match_cells(base: Sequence[_Side], others: Sequence[_Side]) -> Iterator[_Match]:
    """Pair the cells that share questions. A model meets its namesake, unless each run has only one."""
    has_one_model = all(len({side.table.cell.model for side in each}) == 1 for each in (base, others))
    for ours in base:
        found = []
        for theirs in others:
            if has_one_model or ours.table.cell.model == theirs.table.cell.model:
                shared, a, b = np.intersect1d(ours.questions, theirs.questions, return_indices=True)
                found += [_Match(ours, theirs, a, b)] if len(shared) else []
        namesakes = [each for each in found if each.other.table.cell.dataset == ours.table.cell.dataset]
        yield from namesakes or found


def _compare(first: Run, base: Sequence[_Side], run: Run, name: str) -> Comparison:
    matches = list(_match_cells(base, _read_sides(run)))
    if not matches:
        raise UsageError(
            f"{first.folder} and {run.folder} share no question. Run both on the same questions. "
            "If either has several models, those that are compared need the same label."
        )
    keys = [key for key in first.scores if key in run.scores]
    if not keys:
        raise UsageError(f"{first.folder} and {run.folder} share no score. Give both the same --scores.")
    pairs = [(m, a, b) for m in matches for a, b in zip(m.base_rows, m.other_rows, strict=True)]
    other_answers = sum(m.base.answers[a] != m.other.answers[b] for m, a, b in pairs)
    other_labels = sum(abs(m.base.correct[a] - m.other.correct[b]) == 1 for m, a, b in pairs)
    settings = _list_differences(first, run, matches)
    found = Comparison(name, settings, len(pairs), other_answers, int(other_labels), pd.DataFrame())
    rows = [
        [name, key, *_rate(matches, first.scores.index(key), run.scores.index(key), found.is_resampled)]
        for key in keys
    ]
    table = pd.DataFrame(rows, columns=_COLUMNS)
    if table.auroc.isna().all():
        raise UsageError(
            f"No AUROC can be had on the {len(pairs):,} questions that {first.folder} and {run.folder} "
            "share: each run needs at least two right and two wrong answers there. Finish both runs, or add "
            "questions."
        )
    return replace(found, table=table)


def _list_differences(first: Run, run: Run, matches: Sequence[_Match]) -> list[Difference]:
    pairs = ((match.base.table.cell.recipe, match.other.table.cell.recipe) for match in matches)
    listed = [each for pair in pairs for each in recipe_differences(*pair) if each.setting != "scores"]
    ours, theirs = find_judge(first, None), find_judge(run, None)
    if ours.settings.description != theirs.settings.description:
        listed.append(Difference("the judge", ours.settings.description, theirs.settings.description))
    elif ours.identity != theirs.identity:
        listed.append(Difference("the judge's prompt or settings", None, None))
    return list(dict.fromkeys(listed))


def _rate(matches: Sequence[_Match], base_column: int, column: int, is_resampled: bool) -> list[object]:
    """Rate one score in both runs, on the questions that are judged and scored in both."""
    ours, theirs = [], []
    for match in matches:
        sides = ((match.base, match.base_rows, base_column), (match.other, match.other_rows, column))
        labels = np.array([side.correct[rows] for side, rows, _ in sides])
        values = np.array([side.table.scores[rows, place] for side, rows, place in sides])
        kept = ~np.isnan(labels + values).any(axis=0)
        wrong = labels[:, kept] == 0
        if min(*wrong.sum(axis=1), *(~wrong).sum(axis=1)) >= 2:
            units = match.base.table.units[match.base_rows][kept]
            theirs.append(LabelledScores(wrong[0], values[:, kept].T, units))
            ours.append(LabelledScores(wrong[1], values[::-1, kept].T, units))
    if not ours:
        return [0, *[math.nan] * 6, "it is empty, or the answers that have it are nearly all of one class"]
    found = resampled_difference(ours, theirs, seed=0) if is_resampled else JointAurocs(ours).difference(0, 1)
    areas = [JointAurocs(side).auroc(0).estimate for side in (ours, theirs)]
    note = ROUGH if found.is_rough and found.estimate else ""
    return [
        sum(len(cell.units) for cell in ours),
        *areas,
        found.estimate,
        *np.clip(found.ci, -1, 1),
        found.p,
        note,
    ]
