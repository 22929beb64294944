"""What a second opinion caught, and how often the second model is itself right. It costs no request."""

from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import bdtrc

from llm_uq.judging.judges import JUDGES, Judge
from llm_uq.kinds.answer_parser import AnswerParser
from llm_uq.kinds.table import CODE
from llm_uq.methods.part_scores import DOUBTFUL
from llm_uq.methods.table import reads_second, unfitted_scores
from llm_uq.pipeline.analysis.cell_tables import CellTable
from llm_uq.pipeline.storage.run_folder import Run
from llm_uq.records import SECOND, Answer, Answers

_CAUGHT = ["own_score", "confident_errors", "caught", "confident_right", "false_alarms"]
_ACCURACY = ["second_model", "n", "accuracy", "second_accuracy", "p_second_is_better"]


def second_table(run: Run, results: Sequence[CellTable], judge: Judge) -> pd.DataFrame:
    """Return a row per model, set and second model."""
    rows = [
        {"model": cell.cell.model, "dataset": cell.cell.dataset} | _caught(run, cell, judge) | accuracy
        for cell in results
        if any(cell.answers.source_sizes[SECOND]) and reads_second(run.scores)
        for accuracy in list(_accuracies(run, cell)) or [{}]
    ]
    return pd.DataFrame(rows, columns=["model", "dataset", *_CAUGHT, *_ACCURACY])


def _caught(run: Run, cell: CellTable, judge: Judge) -> dict[str, Any]:
    """Count the confident errors that the second opinion caught.

    An answer is confident if the model's own score puts it in the most certain third, ties included.
    """
    own = [
        key for key in unfitted_scores([run.config.baseline_score, *run.scores]) if not reads_second([key])
    ]
    values = dict(zip(run.scores, cell.scores.T, strict=True))
    key = next((key for key in own if not np.isnan(values[key]).all()), None)
    if key is None or "second_opinion" not in values:
        return {}
    correct, second = cell.correct[judge.settings.title], values["second_opinion"]
    is_confident = (values[key] <= np.nanquantile(values[key], 1 / 3, method="lower")) & ~np.isnan(second)
    wrong = is_confident & (correct == 0)
    right = is_confident & (correct == 1)
    doubted = second > DOUBTFUL
    counts = (int(each.sum()) for each in (wrong, wrong & doubted, right, right & doubted))
    return dict(zip(_CAUGHT, (key, *counts), strict=True))


def _accuracies(run: Run, cell: CellTable) -> Iterator[dict[str, Any]]:
    """Compare each second model's accuracy with the first's.

    Both models are judged by `match`, which asks nothing. The second's answer is its commonest sample.
    """
    verdicts: dict[str, list[tuple[int, bool, bool]]] = defaultdict(list)
    for unit, (question, answers) in zip(cell.units, run.items(cell.cell), strict=True):
        if answers is None or (reading := cell.cell.recipe.reading(question, answers)).kind.by_sentence:
            continue
        if reading.kind is CODE or (first := _matches(reading, answers.judged)) is None:
            continue
        for name, samples in answers.replies(SECOND).by_model().items():
            verdicts[name].append((unit, first, bool(_matches(reading, _commonest(reading, samples)))))
    for name, rows in verdicts.items():
        units, first_right, second_right = np.array(rows).T
        gains = np.bincount(np.unique(units, return_inverse=True)[1], second_right - first_right)
        # The sign test: if neither is better, each question on which they differ is a coin toss.
        p = float(bdtrc((gains > 0).sum() - 1, (gains != 0).sum(), 0.5))
        yield dict(zip(_ACCURACY, (name, len(rows), first_right.mean(), second_right.mean(), p), strict=True))


def _commonest(reading: AnswerParser, samples: Sequence[Answer]) -> Answer:
    said = [(reading.final(each) or each.text).casefold().rstrip(".") for each in samples]
    return samples[said.index(Counter(said).most_common(1)[0][0])]


def _matches(reading: AnswerParser, answer: Answer) -> bool | None:
    decide = JUDGES["match"].decide
    assert decide is not None
    return decide(reading.case(Answers([answer]))).correct
