"""Score the questions again from only the first few of their stored samples. It costs no request."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from llm_uq.arrays import Floats
from llm_uq.methods import table
from llm_uq.methods.calculator import Calculator
from llm_uq.methods.evidence import Evidence
from llm_uq.pipeline.analysis.cell_tables import CellTable
from llm_uq.pipeline.analysis.evaluation import Evaluation
from llm_uq.stats.metrics.joint import LabelledScores

# A larger run gives a subset of about this size, by a hash of the question, to keep the report quick.
MOST_QUESTIONS = 8_000
_PAIRS_AT_ONCE = 25_000
# The fields of Evidence that have an entry per sample.
_PER_SAMPLE: tuple[str, ...] = ("samples", "clusters", "answer_entailment", "final_answers", "absences")
_PER_SAMPLE += ("token_logprobs", "tokens", "sample_relevance")
_PER_PAIR = ("entailment", "state_products")
_PER_PREMISE = ("sample_support", "sample_overlap", "field_support")
_PER_SECOND = ("second_samples", "second_absences", "second_entailment", "second_support", "second_overlap")


@dataclass(frozen=True)
class Setting:
    """A setting is a score from so many of the model's `own` samples, and so many `second` ones."""

    key: str
    own: int = 0
    second: int = 0


def scored_at(evaluation: Evaluation, settings: Sequence[Setting]) -> list[LabelledScores]:
    """Score each cell's judged questions that have enough samples for all settings, a column for each."""
    judge = evaluation.judge.settings.title
    return [
        LabelledScores(cell.correct[judge][rows] == 0, scores, cell.units[rows])
        for cell, (rows, scores) in zip(evaluation.results, rescore(evaluation, settings), strict=True)
    ]


def rescore(evaluation: Evaluation, settings: Sequence[Setting]) -> list[tuple[list[int], Floats]]:
    """Do as `scored_at`, and give each cell's rows with their scores."""
    step = -(-sum(cell.answers.questions for cell in evaluation.results) // MOST_QUESTIONS)
    return [_Rescorer(evaluation, settings).scored(cell, step) for cell in evaluation.results]


class _Rescorer:
    def __init__(self, evaluation: Evaluation, settings: Sequence[Setting]) -> None:
        self._run = evaluation.run
        self._judge = evaluation.judge.settings.title
        self._settings = settings
        keys: dict[tuple[int, int], list[str]] = defaultdict(list)
        for each in settings:
            keys[each.own, each.second].append(each.key)
        self._calculators = {
            sizes: Calculator(k, self._run.config.kle_t, Path(self._run.manifest.config_folder))
            for sizes, k in keys.items()
        }
        self._own, self._second = map(max, zip(*keys, strict=True))

    def scored(self, cell: CellTable, step: int) -> tuple[list[int], Floats]:
        rows, waiting, blocks = [], [], []
        for row, evidence in self._evidence(cell, step):
            rows.append(row)
            waiting.append(evidence)
            if len(waiting) * max(self._own, 5) ** 2 > _PAIRS_AT_ONCE:
                blocks.append(self._values(waiting))
                waiting = []
        scores = np.vstack([*blocks, self._values(waiting)])
        for place, setting in enumerate(self._settings):
            if setting.key in table.FITTED:
                scores[:, place] = cell.scores[rows, self._run.scores.index(setting.key)]
        return rows, scores

    def _evidence(self, cell: CellTable, step: int) -> Iterator[tuple[int, Evidence]]:
        run, recipe = self._run, cell.cell.recipe
        reads = table.inputs_read([each.key for each in self._settings], recipe.has_parts)
        for row, question in enumerate(run.questions(cell.cell)):
            is_wanted = cell.units[row] % step == 0 and not np.isnan(cell.correct[self._judge][row])
            answers = cell.cell.answers(question) if is_wanted else None
            if answers and len(answers.samples) >= self._own and len(answers.second_samples) >= self._second:
                yield row, recipe.evidence(question, answers, run.relations(recipe, question), reads)

    def _values(self, items: Sequence[Evidence]) -> np.ndarray:
        found = {
            sizes: calculator.compute([_first(evidence, *sizes) for evidence in items])
            for sizes, calculator in self._calculators.items()
        }
        columns = [
            [each.values.get(s.key, np.nan) for each in found[s.own, s.second]] for s in self._settings
        ]
        return np.array(columns, dtype=float).T


def _first(evidence: Evidence, own: int, second: int) -> Evidence:
    """Return the evidence of the first samples alone. Clusters are formed in order, so theirs stand."""
    counts = dict.fromkeys((*_PER_SAMPLE, *_PER_PREMISE), own) | dict.fromkeys(_PER_SECOND, second)
    cut = {
        name: value[:count]
        for name, count in counts.items()
        if (value := getattr(evidence, name)) is not None
    }
    cut |= {name: pairs[:own, :own] for name in _PER_PAIR if (pairs := getattr(evidence, name)) is not None}
    if spent := evidence.spent_tokens:
        # Where the samples have only shares of one total, that would tell of the samples that are left out.
        is_shared = own + 1 < len(spent) and len(set(spent[1:])) == 1
        cut["spent_tokens"] = spent[: 1 if is_shared else max(own + len(spent) - len(evidence.samples), 1)]
    return replace(evidence, **cut)
