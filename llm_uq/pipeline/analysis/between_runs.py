"""Set runs side by side, on the questions that they share."""

import math
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from llm_uq.arrays import Floats, Ints
from llm_uq.errors import UsageError, excerpt
from llm_uq.hashing import digest
from llm_uq.pipeline.analysis.audit import find_judge
from llm_uq.pipeline.analysis.cell_tables import CellTable, read_cell_tables
from llm_uq.pipeline.analysis.comparing import INTERVAL, ROUGH
from llm_uq.pipeline.analysis.learned_scores import with_learned
from llm_uq.pipeline.storage.run_folder import Run
from llm_uq.recipe.comparison import Difference, recipe_differences
from llm_uq.stats.metrics.best_set import SIGNIFICANT
from llm_uq.stats.metrics.joint import JointAurocs, LabelledScores
from llm_uq.stats.metrics.paired_means import mean_difference
from llm_uq.stats.metrics.pooling import holm
from llm_uq.stats.metrics.resampled import resampled_difference

_COLUMNS = ["run", "method", "n", "auroc", "baseline_auroc", "difference", *INTERVAL, "p", "note"]
_MEANS = ["run", "method", "n", "mean", "baseline_mean", "difference", *INTERVAL, "p"]
ACCURACY = "accuracy"
_MOST_LISTED = 5


@dataclass(frozen=True)
class _Side:
    """One cell's rows, each with its label and digests of its question and its answers."""

    table: CellTable
    questions: list[str]
    answers: list[str]
    correct: Floats
    # The labels that say how accurate it is: all of them, or those of a random sample, or none.
    fair_labels: Floats
    texts: list[str]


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
    # Each score's mean in both runs, and the accuracy's if both have labels that are a fair sample.
    means: pd.DataFrame
    # The score that the gate reads, and the questions on which that rose most, with both values.
    score: str
    changed_most: list[tuple[str, float, float]]
    # How many of the first run's answers this one has no counterpart of.
    missing: int
    # Whether its samples are identical for nearly every question.
    has_copies: bool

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
        questions, answers, texts, seen = [], [], [], Counter[str]()
        for question, found in run.items(table.cell):
            # The id may be a position, and the prompts may be what is compared, so neither counts.
            asked = digest(question.bare_text, sorted(question.choices), question.context)
            seen[asked] += 1
            texts.append(excerpt(question.bare_text, 80))
            questions.append(f"{asked} {seen[asked]}")
            answers.append(digest([each.text for each in (found.judged, *found.samples)] if found else None))
        fair = correct = table.correct[judge.settings.title]
        if table.is_drawn.any():
            fair = np.where(table.is_drawn, np.nan_to_num(table.labels), np.nan)
        elif judge.settings.kind == "given" and run.has_unexplained_labels(table.cell):
            fair = np.full_like(correct, np.nan)
        sides.append(_Side(table, questions, answers, correct, fair, texts))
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
            "If a log has each one inside a prompt, give it a column 'question' beside 'messages'. "
            "If either has several models, those that are compared need the same label."
        )
    keys = [key for key in first.scores if key in run.scores]
    if not keys:
        raise UsageError(f"{first.folder} and {run.folder} share no score. Give both the same --scores.")
    pairs = [(m, a, b) for m in matches for a, b in zip(m.base_rows, m.other_rows, strict=True)]
    other_answers = sum(m.base.answers[a] != m.other.answers[b] for m, a, b in pairs)
    other_labels = sum(abs(m.base.correct[a] - m.other.correct[b]) == 1 for m, a, b in pairs)
    settings = _list_differences(first, run, matches)
    values = {key: _paired(matches, first.scores.index(key), run.scores.index(key)) for key in keys}
    counts = {key: int((~np.isnan(each.sum(axis=0))).sum()) for key, each in values.items()}
    if 2 * max(counts.values()) < len(pairs):
        raise UsageError(
            f"Only {max(counts.values()):,} of the {len(pairs):,} questions that {first.folder} and "
            f"{run.folder} share have a score in both. 'llm-uq status' shows what each lacks."
        )
    score = first.checking_score([key for key in keys if counts[key] >= 0.9 * max(counts.values())])
    units = np.concatenate([m.base.table.units[m.base_rows] for m in matches])
    means = [[name, key, *_means(values[key], units)] for key in keys if counts[key]]
    means += [[name, ACCURACY, *figures] for figures in _accuracies(matches, units)]
    rises = np.nan_to_num(values[score][1] - values[score][0])
    direction = 1 if rises.sum() >= 0 else -1
    most = [place for place in np.argsort(-direction * rises, kind="stable")[:_MOST_LISTED] if rises[place]]
    changed = [(pairs[place][0].base.texts[pairs[place][1]], *values[score][:, place]) for place in most]
    paired = {(m.base.table.cell, a) for m, a, _ in pairs}
    found = Comparison(
        name,
        settings,
        len(pairs),
        other_answers,
        int(other_labels),
        pd.DataFrame(),
        pd.DataFrame(means, columns=_MEANS),
        score,
        changed,
        missing=sum(len(side.questions) for side in base) - len(paired),
        has_copies=any(m.other.table.answers.are_copies for m in matches),
    )
    rows = [
        [name, key, *_rate(matches, first.scores.index(key), run.scores.index(key), found.is_resampled)]
        for key in keys
    ]
    return replace(found, table=pd.DataFrame(rows, columns=_COLUMNS))


def _paired(matches: Sequence[_Match], base_column: int, column: int) -> Floats:
    """Give a score's values on the shared questions: a row for the first run, and one for the other."""
    return np.hstack(
        [
            [m.base.table.scores[m.base_rows, base_column], m.other.table.scores[m.other_rows, column]]
            for m in matches
        ]
    )


def _means(values: Floats, units: Ints) -> list[float]:
    kept = ~np.isnan(values.sum(axis=0))
    before, after = values[:, kept]
    return [int(kept.sum()), after.mean(), before.mean(), *mean_difference(after - before, units[kept])]


def _accuracies(matches: Sequence[_Match], units: Ints) -> Iterator[list[float]]:
    """Compare the accuracies, if both runs have labels: paired, unless each has its own random sample."""
    from scipy.stats import fisher_exact

    labels = np.hstack(
        [[m.base.fair_labels[m.base_rows], m.other.fair_labels[m.other_rows]] for m in matches]
    )
    before, after = (row[~np.isnan(row)] for row in labels)
    if not (len(before) and len(after)):
        return
    if 2 * (~np.isnan(labels.sum(axis=0))).sum() > max(len(before), len(after)):
        yield _means(labels, units)
        return
    p = fisher_exact([[int(each.sum()), int((1 - each).sum())] for each in (before, after)]).pvalue
    yield [len(after), after.mean(), before.mean(), after.mean() - before.mean(), math.nan, math.nan, p]


def find_worse(comparisons: Sequence[Comparison]) -> pd.DataFrame:
    """Give the rows of means in which a later run is significantly less certain, or less accurate.

    Each test is one-sided at 2.5%, shared among the later runs. So unchanged runs fail at most 5% of the
    time.
    """
    gated = pd.concat([each.means[each.means.method.isin([each.score, ACCURACY])] for each in comparisons])
    is_worse = np.where(gated.method == ACCURACY, gated.difference < 0, gated.difference > 0)
    return gated[is_worse & (gated.p < SIGNIFICANT / len(comparisons))]


def _list_differences(first: Run, run: Run, matches: Sequence[_Match]) -> list[Difference]:
    pairs = ((match.base.table.cell.recipe, match.other.table.cell.recipe) for match in matches)
    listed = [each for pair in pairs for each in recipe_differences(*pair) if each.setting != "scores"]
    if all(np.isnan(m.base.correct).all() or np.isnan(m.other.correct).all() for m in matches):
        return list(dict.fromkeys(listed))  # no figure rests on the judges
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
